"""Turning blocks into whole segments, for all the readers of one video.

Stripes arrive verified. Recoded blocks cannot be, so a segment that used one is checked against
the source stripes' hashes. If it fails, it is fetched again from stripes alone, and re-encoding
then shows exactly which recoded blocks were false.
"""

from collections.abc import Callable, Mapping
from functools import partial

from boxnet import bits
from boxnet.box.content.block_sink import BlockSink
from boxnet.box.content.partial_segment import PartialSegment
from boxnet.box.content.video import Video
from boxnet.coding import Decoder
from boxnet.media.hashes import PAGE_SEGMENTS
from boxnet.runtime import Runtime
from boxnet.tasks import Tasks


class Assembly(BlockSink):
    def __init__(
        self, runtime: Runtime, video: Video, tasks: Tasks, ban: Callable[[bytes, str], None]
    ) -> None:
        super().__init__(tasks)
        self.bytes_from_disk = 0
        self._runtime = runtime
        self._video = video
        self._shelf = video.shelf
        self._blocks = video.geometry.segment_blocks
        self._ban = ban

    @classmethod
    def of(
        cls, runtime: Runtime, video: Video, tasks: Tasks, ban: Callable[[bytes, str], None]
    ) -> "Assembly":
        """The video's only one, made if need be."""
        assembly = next((sink for sink in video.sinks if isinstance(sink, cls)), None)
        if assembly is None:
            assembly = cls(runtime, video, tasks, ban)
            video.sinks.append(assembly)
        return assembly

    def first_lacking(self, start: int) -> int:
        return bits.first_absent(self._shelf.cached, start)

    def begin(self, segment: int) -> PartialSegment | None:
        arrived = self.unfinished.get(segment)
        if arrived is None and not self._shelf.cached >> segment & 1:
            own = bits.lowest(self._video.offer(segment), self._blocks)
            arrived = PartialSegment(self._blocks, self._video.all_stripes, self._blocks, own)
            return self._open(segment, arrived)
        return arrived

    def add(self, segment: int, blocks: Mapping[int, bytes]) -> int:
        arrived = self.unfinished.get(segment)
        if arrived is None or not (useful := arrived.add(blocks)):
            return 0
        if arrived.held == self._video.source_stripes and not arrived.suspects:
            self._finish(segment, arrived.decoder.solve(self._runtime.codec))
            return useful
        if arrived.decoder.rank == self._blocks:
            self._tasks.spawn(self._decode(segment, arrived))
        self._video.gained(segment)
        return useful

    def add_recoded(self, segment: int, row: bytes, payload: bytes, sender: bytes) -> bool:
        arrived = self.unfinished.get(segment)
        if arrived is None or arrived.suspects or not arrived.decoder.add_recoded(row, payload):
            return False
        arrived.recoded_from.append(sender)
        if arrived.decoder.rank == self._blocks:
            self._tasks.spawn(self._decode(segment, arrived))
        return True

    def prune(self) -> None:
        """Forget the unfinished segments that no reader wants any more."""
        windows = self._shelf.wanted.values()
        for segment in [n for n in self.unfinished if not any(n in window for window in windows)]:
            del self.unfinished[segment]

    async def _add_own(self, segment: int, stripes: int) -> None:
        useful = self.add(segment, await self._video.blocks(segment, stripes))
        self.bytes_from_disk += useful * self._video.geometry.block_bytes

    async def _decode(self, segment: int, arrived: PartialSegment) -> None:
        runtime, decoder = self._runtime, arrived.decoder
        blocks = await runtime.offload(partial(decoder.solve, runtime.codec))
        if decoder.recoded and not self._is_true(segment, blocks):
            arrived.suspects = [
                (sender, *block)
                for sender, block in zip(arrived.recoded_from, decoder.recoded, strict=True)
            ]
            arrived.decoder = Decoder(self._blocks)
            arrived.wanted = self._video.all_stripes & ~arrived.held
            for stripe, payload in decoder.stripes.items():
                arrived.decoder.add_stripe(stripe, payload)
            return
        self._finish(segment, blocks)
        for sender, row, payload in arrived.suspects:
            if await runtime.offload(partial(runtime.codec.combine, [row], blocks)) != [payload]:
                self._ban(sender, "it sent a false recoded block")

    def _is_true(self, segment: int, blocks: list[bytes]) -> bool:
        pages = self._video.pages[segment // PAGE_SEGMENTS].by_stripe
        return all(
            stripe in pages and pages[stripe].block_hash(segment) == self._runtime.digest(block)
            for stripe, block in enumerate(blocks)
        )

    def _finish(self, segment: int, blocks: list[bytes]) -> None:
        self.unfinished.pop(segment, None)
        self._video.cache(segment, blocks)
