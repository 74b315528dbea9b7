"""The playback cache: whole segments, readable at once and written behind the reader's back."""

import asyncio
from collections.abc import Awaitable, Callable
from functools import partial

from boxnet import limits
from boxnet.errors import FormatError
from boxnet.media.geometry import PAGE_SEGMENTS
from boxnet.media.manifest import Manifest
from boxnet.runtime import Runtime
from boxnet.store import formats
from boxnet.store.disk import Disk
from boxnet.store.shelf import Shelf
from boxnet.store.space import RETRY_SECONDS, Content, Space
from boxnet.store.trips import Trips
from boxnet.tasks import Tasks

Blocks = list[bytes]
_Key = tuple[Shelf, int]
_Prepare = Callable[[], Awaitable[bool]]
_LEAST_RECENT_SEGMENTS = 4
_WRITTEN_AT_ONCE_BYTES = 2 * limits.MIB
_GATHER_SECONDS = 0.01  # a fast download fills a trip to the disk in this time


class Cache:
    def __init__(
        self,
        runtime: Runtime,
        disk: Disk,
        space: Space,
        tasks: Tasks,
        changed: Callable[[Shelf], None],
    ) -> None:
        self.page_watchers: list[Callable[[Shelf], None]] = []  # told when a page is whole
        self._runtime = runtime
        self._disk = disk
        self._space = space
        self._tasks = tasks
        self._changed = changed
        self._trips: Trips[bytes] = Trips(runtime.offload, tasks)
        self._recent: dict[_Key, Blocks] = {}
        self._recent_bytes = 0
        self._unwritten: dict[_Key, tuple[Blocks, _Prepare, bytes]] = {}
        self._unwritten_bytes = 0
        self._writing = False

    @property
    def strained(self) -> bool:
        """Whether segments are piling up in memory, as the disk is slow, full or too small."""
        return self._unwritten_bytes > limits.MAX_UNWRITTEN_BYTES // 2

    @property
    def is_stuck(self) -> bool:
        """Whether segments wait that the disk has refused."""
        return bool(self._unwritten) and (self._space.resting or not self._writing)

    @property
    def spare_bytes(self) -> int:
        """How much more may be put at once, if a disk that works is to get all of it."""
        working = self._writing and not self._space.problem
        return max(0, limits.MAX_UNWRITTEN_BYTES - (self._unwritten_bytes if working else 0))

    def peek(self, shelf: Shelf, segment: int) -> Blocks | None:
        unwritten = self._unwritten.get((shelf, segment))
        return unwritten[0] if unwritten else self._recent.get((shelf, segment))

    def read_at_once(self, shelf: Shelf, segment: int) -> Blocks | None:
        """Like `peek`, but also from the system's memory. It leaves damage for `read` to find."""
        geometry = shelf.geometry
        if (blocks := self.peek(shelf, segment)) or not shelf.on_disk >> segment & 1:
            return blocks
        if geometry.segment_bytes > limits.MAX_PROMPT_SEGMENT_BYTES:
            return None
        path = shelf.path(formats.segment_name(segment))
        if parts := self._disk.read_at_once(path, formats.segment_part_sizes(geometry)):
            try:
                blocks = formats.unpack_segment_parts(
                    shelf.video, segment, parts, self._runtime.digest
                )
            except FormatError:
                return None
            self._remember((shelf, segment), blocks)
        return blocks

    async def read(self, shelf: Shelf, manifest: Manifest, segment: int) -> Blocks | None:
        """The segment, or None if it is gone. A damaged one is dropped, to be fetched again."""
        if (blocks := self.peek(shelf, segment)) or not shelf.cached >> segment & 1:
            return blocks
        name, size = formats.segment_name(segment), formats.segment_file_bytes(shelf.geometry)

        def load() -> bytes:
            try:
                return self._disk.read(shelf.path(name), 0, size + 1)  # to see if it has grown
            except OSError:
                return b""

        def check() -> Blocks | None:
            try:
                return formats.unpack_segment(manifest, segment, data, self._runtime.digest)
            except FormatError:
                return None

        data = await self._trips.read(load, shelf.geometry.segment_bytes)
        is_small = shelf.geometry.segment_bytes <= limits.MAX_PROMPT_SEGMENT_BYTES
        if blocks := check() if is_small else await self._runtime.offload(check):
            self._remember((shelf, segment), blocks)
        elif (blocks := self.peek(shelf, segment)) is None:
            self._space.delete(shelf, [name])
        return blocks

    def put(
        self, shelf: Shelf, segment: int, blocks: Blocks, prepare: _Prepare, hashes: bytes = b""
    ) -> None:
        """`prepare` writes what must be on the disk before the segment is of any use there."""
        key = (shelf, segment)
        if shelf.cached >> segment & 1 or not self._space.has(shelf):
            return
        shelf.cached |= 1 << segment
        self._remember(key, blocks)
        self._unwritten[key] = blocks, prepare, hashes
        self._unwritten_bytes += shelf.geometry.segment_bytes
        self._trim()
        if shelf.caches_whole(segment // PAGE_SEGMENTS):
            for watcher in self.page_watchers:
                watcher(shelf)
        if not self._writing:
            self._writing = True
            self._tasks.spawn(self._write_behind())

    def drop(self, shelf: Shelf) -> None:
        for key in [key for key in self._unwritten if key[0] is shelf]:
            self._release(key)

    async def _write_behind(self) -> None:
        try:
            while self._unwritten:
                if self._unwritten_bytes < _WRITTEN_AT_ONCE_BYTES:
                    await asyncio.sleep(_GATHER_SECONDS)
                    if not self._unwritten:
                        return
                key = next(iter(self._unwritten))
                _, prepare, _ = self._unwritten[key]
                if await prepare() and await self._write_page(*key):
                    continue
                if self._space.resting:
                    await asyncio.sleep(RETRY_SECONDS)
                elif key in self._unwritten:
                    return  # there is no room until a reader has moved on
        finally:
            self._writing = False

    async def _write_page(self, shelf: Shelf, first: int) -> bool:
        """Write what waits of one hash page. A trip for each segment would not keep up."""
        segments: dict[str, int] = {}
        files: dict[str, Content] = {}
        digest = self._runtime.digest
        for segment in shelf.geometry.page_segments(first // PAGE_SEGMENTS):
            if len(files) * shelf.geometry.segment_bytes >= _WRITTEN_AT_ONCE_BYTES:
                break
            if waiting := self._unwritten.get((shelf, segment)):
                name, (blocks, _, hashes) = formats.segment_name(segment), waiting
                segments[name] = segment
                files[name] = partial(
                    formats.pack_segment, shelf.video, segment, blocks, digest, hashes
                )
        size = formats.segment_file_bytes(shelf.geometry)
        written = await self._space.write_some(shelf, size, files)
        for name in written:
            self._release((shelf, segments[name]))
        return bool(written)

    def _trim(self) -> None:
        if self._unwritten_bytes <= limits.MAX_UNWRITTEN_BYTES:
            return
        for key in list(self._unwritten):
            shelf, segment = key
            if not any(segment in window for window in shelf.wanted.values()):
                self._release(key)
                shelf.cached &= ~(1 << segment) | shelf.on_disk
                self._changed(shelf)
                if self._unwritten_bytes <= limits.MAX_UNWRITTEN_BYTES:
                    return

    def _release(self, key: _Key) -> None:
        if self._unwritten.pop(key, None):
            self._unwritten_bytes -= key[0].geometry.segment_bytes

    def _remember(self, key: _Key, blocks: Blocks) -> None:
        if self._recent.pop(key, None) is None:
            self._recent_bytes += key[0].geometry.segment_bytes
        self._recent[key] = blocks
        while (
            self._recent_bytes > limits.RECENT_SEGMENT_BYTES
            and len(self._recent) > _LEAST_RECENT_SEGMENTS
        ):
            oldest = next(iter(self._recent))
            del self._recent[oldest]
            self._recent_bytes -= oldest[0].geometry.segment_bytes
