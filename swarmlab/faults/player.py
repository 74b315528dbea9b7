"""A player with the habits of real ones: it resumes, pauses, reads in ranges, or walks away."""

import asyncio
import math
from dataclasses import dataclass

from boxnet.box.api import Chooser
from boxnet.box.box import Box
from boxnet.box.playback.adaptive.tracks import PROBED_FRAGMENTS
from boxnet.errors import BoxnetError
from swarmlab.faults.screens import Screen
from swarmlab.viewer import WrongBytesError
from swarmlab.virtual.hollow import FRAGMENT_SECONDS, HollowLibrary


@dataclass
class Player:
    """Times are seconds of video, except those of the outcome."""

    start: float = 0.0
    stop: float = math.inf
    speed: float = 1.0
    buffer_seconds: float = math.inf  # it reads no further ahead of its playhead
    range_bytes: int = 1 << 62
    pause: tuple[float, float] = (math.inf, 0.0)  # where, and for how long
    download: bool = False
    screen: type[Screen] | None = None  # plays the renditions, by habits of its own
    # The outcome
    startup_seconds: float = math.inf
    stall_seconds: float = 0.0
    bytes_read: int = 0
    failure: str = ""

    async def play(self, box: Box, library: HollowLibrary, video: bytes) -> "Player":
        try:
            await (self._play_renditions if self.screen else self._play_file)(box, library, video)
        except* BoxnetError as errors:
            self.failure = str(errors.exceptions[0])
        return self

    async def _play_renditions(self, box: Box, library: HollowLibrary, video: bytes) -> None:
        assert self.screen
        title = library.entries[video]
        screen = self.screen(box, library, title, f"{self.screen.__name__} from {self.start}")
        start = int(min(self.start, title.duration - FRAGMENT_SECONDS))
        start -= start % FRAGMENT_SECONDS
        if screen.chooser is Chooser.SPLICER and start <= PROBED_FRAGMENTS * FRAGMENT_SECONDS:
            start = 0  # no box can tell such a jump from reading ahead
        try:
            await screen.play(start, max(self.stop, start + FRAGMENT_SECONDS))
        finally:
            self.startup_seconds, self.stall_seconds = screen.startup_seconds, screen.stall_seconds
            self.bytes_read = screen.bytes_read

    async def _play_file(self, box: Box, library: HollowLibrary, video: bytes) -> None:
        manifest, loop = library.manifests[video], asyncio.get_running_loop()
        index, geometry = manifest.time_index, manifest.geometry
        offset = index.offset_at(self.start)
        end = index.offset_at(self.stop) if self.stop < manifest.duration else geometry.size
        asked_at, (pause_at, pause_seconds) = loop.time(), self.pause
        zero_at = math.inf  # when the playhead was, or would have been, at 0
        while offset < end:
            stop = min(offset + self.range_bytes, end)
            reading = box.read(video, offset, stop, speed=self.speed, download=self.download)
            with reading as chunks:
                async for chunk in chunks:
                    _check(library, video, offset, chunk)
                    now = loop.time()
                    if (late := now - zero_at - index.time_at(offset) / self.speed) > 0:
                        self.stall_seconds += late
                        zero_at += late
                    offset += len(chunk)
                    self.bytes_read += len(chunk)
                    ready = index.time_at(offset)
                    if math.isinf(zero_at):
                        if ready < self.start + self.speed and offset < end:
                            continue
                        self.startup_seconds = now - asked_at
                        zero_at = now - self.start / self.speed
                    if ready >= pause_at:
                        pause_at, zero_at = math.inf, zero_at + pause_seconds
                        await asyncio.sleep(pause_seconds)
                    rest = zero_at + (ready - self.buffer_seconds) / self.speed - loop.time()
                    if rest > 0:
                        await asyncio.sleep(rest)
            if offset != stop:
                raise WrongBytesError(f"a range to {stop} ended at {offset}")


def _check(library: HollowLibrary, video: bytes, offset: int, chunk: bytes) -> None:
    content = library.contents[video]
    segment, skipped = divmod(offset, content.geometry.segment_bytes)
    if not chunk or not b"".join(content.segment(segment)).startswith(chunk, skipped):
        raise WrongBytesError(f"wrong bytes at {offset}")
