"""Collecting given stripes of a video, to keep or to forward, and storing them a page at a time."""

from collections.abc import Mapping

from boxnet import bits
from boxnet.box.content.block_sink import BlockSink
from boxnet.box.content.partial_segment import PartialSegment
from boxnet.box.content.video import Video
from boxnet.media.hashes import PAGE_SEGMENTS
from boxnet.store.store import Store
from boxnet.tasks import Tasks

WINDOW_SEGMENTS = 2 * PAGE_SEGMENTS
_UNWRITTEN_PAGES = 2  # a slow disk holds the collecting back


class Collector(BlockSink):
    def __init__(
        self, store: Store, video: Video, stripes: int, tasks: Tasks, made: int | None = None
    ) -> None:
        """`made` are the stripes that a source will make. Unless that is known, any coded one."""
        super().__init__(tasks)
        self.stripes = stripes
        self.hashes_first = stripes & (~video.source_stripes if made is None else made)
        self.abandoned = ""  # the reason, once it is
        self._store = store
        self._video = video
        self._writing: set[int] = set()
        self._loading: set[int] = set()

    @property
    def writing(self) -> bool:
        return bool(self._writing)

    def lacking(self, page: int) -> int:
        return self.stripes & ~self._video.shelf.kept(page)

    def first_lacking(self, start: int) -> int:
        segment = start
        while segment < self._video.geometry.segments:
            page = segment // PAGE_SEGMENTS
            if not self.lacking(page):
                segment = (page + 1) * PAGE_SEGMENTS
                if (
                    self.unfinished and page not in self._writing
                ):  # another collector stored it first
                    self._forget(page)
            elif self._is_full(segment):
                segment += 1
            else:
                break
        self._load_hashes(
            range(segment, min(segment + WINDOW_SEGMENTS, self._video.geometry.segments))
        )
        return segment

    def begin(self, segment: int) -> PartialSegment | None:
        arrived, page = self.unfinished.get(segment), segment // PAGE_SEGMENTS
        if (
            arrived is None
            and len(self._writing) < _UNWRITTEN_PAGES
            and (wanted := self.lacking(page))
        ):
            if wanted & self.hashes_first & ~self._video.pages[page].stripes:
                return None
            blocks = self._video.geometry.segment_blocks
            own = wanted & self._video.can_make(segment)
            return self._open(segment, PartialSegment(blocks, wanted, wanted.bit_count(), own))
        return arrived

    def add(self, segment: int, blocks: Mapping[int, bytes]) -> int:
        arrived = self.unfinished.get(segment)
        if arrived is None or not (useful := arrived.add(blocks)):
            return 0
        self._video.gained(segment)
        page = segment // PAGE_SEGMENTS
        if not arrived.wanted and all(map(self._is_full, self._video.geometry.page_segments(page))):
            self._writing.add(page)
            self._tasks.spawn(self._write(page))
        return useful

    def _is_full(self, segment: int) -> bool:
        return segment in self.unfinished and not self.unfinished[segment].wanted

    def _load_hashes(self, segments: range) -> None:
        """The server is asked for hashes only once it is known which the disk has."""
        for page in range(segments.start // PAGE_SEGMENTS, -(-segments.stop // PAGE_SEGMENTS)):
            if self.hashes_first and not (self._video.pages[page].loaded or page in self._loading):
                self._loading.add(page)
                self._tasks.spawn(self._load(page))

    async def _load(self, page: int) -> None:
        await self._video.pages.load(page)
        self._loading.remove(page)

    async def _add_own(self, segment: int, stripes: int) -> None:
        pages = await self._video.pages.load(segment // PAGE_SEGMENTS)
        self.add(segment, await self._video.blocks(segment, stripes & pages.stripes))

    async def _write(self, page: int) -> None:
        video, segments = self._video, self._video.geometry.page_segments(page)
        pages = video.pages[page].by_stripe
        for stripe in bits.members(self.lacking(page)):
            if self.abandoned:
                break
            blocks = [self.unfinished[segment].decoder.stripes.get(stripe) for segment in segments]
            whole = [block for block in blocks if block]
            if len(whole) < len(segments) or stripe not in pages:
                continue  # it was found damaged meanwhile, and is collected again
            if not (
                await video.save_manifest()
                and await self._store.write_run(video.shelf, stripe, page, pages[stripe], whole)
            ):
                self.abandoned = "The store has no room for more stripes."
        self._writing.remove(page)
        self._forget(page)

    def _forget(self, page: int) -> None:
        for segment in self._video.geometry.page_segments(page):
            self.unfinished.pop(segment, None)
