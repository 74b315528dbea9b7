"""A viewer that reads as fast as its box allows, and plays at normal speed."""

import asyncio
import math
from random import Random

from boxnet.box.box import Box
from boxnet.errors import BoxnetError
from boxnet.media.manifest import Manifest
from swarmlab.scenario import Viewers
from swarmlab.virtual.hollow import Content

_OPENING_SECONDS = 1.0


class WrongBytesError(AssertionError):
    pass


class Viewer:
    def __init__(self, box: Box, manifest: Manifest, content: Content) -> None:
        self.startups_seconds: list[float] = []
        self.stall_seconds = 0.0
        self.bytes_watched = 0  # that the playhead passed
        self.finished = False
        self.failure = ""
        self._loop = asyncio.get_running_loop()
        self._box = box
        self._manifest = manifest
        self._index = manifest.time_index
        self._content = content
        self._reading: asyncio.Task[None] | None = None
        self._started = self._paused = False
        self._from_seconds = self._playhead = self._ready_seconds = 0.0
        self._played_at = 0.0

    def lead_seconds(self) -> float | None:
        """None unless it is playing and still has more to get."""
        self._play()
        fetching = self._reading and self._ready_seconds < self._manifest.duration
        return self._ready_seconds - self._playhead if fetching and self._started else None

    async def watch(self, habits: Viewers, random: Random) -> None:
        leave_at = self._loop.time() + (habits.leave_after_seconds or math.inf)
        every = habits.restless_every_seconds
        try:
            self._seek(0.0)
            while every and not self.failure:
                await self._sleep(random.uniform(0.5, 1.5) * every, leave_at)
                ended = not habits.leave_after_seconds and self._has_ended()
                if self._loop.time() >= leave_at or ended:
                    break
                if random.random() < 0.5:
                    await self._stop_reading()
                    self._seek(random.uniform(0, self._manifest.duration - _OPENING_SECONDS))
                else:
                    await self._pause(random.uniform(*habits.pause_seconds), leave_at)
            while self._loop.time() < leave_at and not (self._has_ended() or self.failure):
                await self._sleep(
                    min(1.0, self._manifest.duration - self._playhead + 1e-6), leave_at
                )
            self.finished = not self.failure
        finally:
            await self._stop_reading()

    async def watch_until(self, seconds: float) -> None:
        """Play from the start, and stop when the playhead is there."""
        try:
            self._seek(0.0)
            while self._playhead < seconds and not self.failure:
                await asyncio.sleep(min(1.0, seconds - self._playhead + 1e-6))
                self._play()
            self.finished = not self.failure
        finally:
            await self._stop_reading()

    def position(self) -> int:
        """The playhead, in bytes."""
        self._play()
        return self._index.offset_at(self._playhead)

    def _has_ended(self) -> bool:
        self._play()
        return self._playhead >= self._manifest.duration

    async def _sleep(self, seconds: float, until: float) -> None:
        await asyncio.sleep(min(seconds, until - self._loop.time() + 1e-9))

    async def _pause(self, seconds: float, until: float) -> None:
        self._play()
        self._paused = True
        await self._sleep(seconds, until)
        self._play()
        self._paused = False

    def _seek(self, seconds: float) -> None:
        self._started = False
        self._from_seconds = self._playhead = self._ready_seconds = seconds
        self._reading = self._loop.create_task(self._read(self._index.offset_at(seconds)))

    async def _stop_reading(self) -> None:
        reading, self._reading = self._reading, None
        if reading:
            self._play()
            self._started = False
            offset_at = self._index.offset_at
            self.bytes_watched += offset_at(self._playhead) - offset_at(self._from_seconds)
            reading.cancel()
            await asyncio.wait([reading])
            if not reading.cancelled():
                reading.result()

    def _play(self) -> None:
        """Bring the playhead up to the present."""
        now = self._loop.time()
        elapsed, self._played_at = now - self._played_at, now
        if self._started and not self._paused:
            ready = self._ready_seconds - self._playhead
            self._playhead += min(elapsed, ready)
            if elapsed > ready and self._ready_seconds < self._manifest.duration:
                self.stall_seconds += elapsed - ready
            elif elapsed >= ready:
                self._playhead = self._ready_seconds

    async def _read(self, offset: int) -> None:
        manifest, asked_at = self._manifest, self._loop.time()
        size, opening_end = manifest.geometry.size, self._from_seconds + _OPENING_SECONDS
        try:
            with self._box.read(manifest.id, offset, size) as chunks:
                async for chunk in chunks:
                    self._check(offset, chunk)
                    self._play()
                    offset += len(chunk)
                    ready = manifest.duration if offset == size else self._index.time_at(offset)
                    self._ready_seconds = max(self._ready_seconds, ready)
                    if not self._started and (ready >= opening_end or offset == size):
                        self._started = True
                        self.startups_seconds.append(self._loop.time() - asked_at)
        except BoxnetError as error:
            self.failure = str(error)

    def _check(self, offset: int, chunk: bytes) -> None:
        segment, skipped = divmod(offset, self._manifest.geometry.segment_bytes)
        if not self._content.joined(segment).startswith(chunk, skipped):
            self.failure = f"wrong bytes at {offset}"
            raise WrongBytesError(self.failure)
