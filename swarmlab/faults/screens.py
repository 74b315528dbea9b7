"""Players of a title's renditions, which ask for it as real ones do and check every byte."""

import asyncio
import math
from collections.abc import AsyncIterator

from boxnet.box.api import Chooser
from boxnet.box.box import Box
from boxnet.errors import UnavailableError
from boxnet.media.catalog import Entry
from boxnet.media.renditions import Rendition
from swarmlab.viewer import WrongBytesError
from swarmlab.virtual.hollow import FRAGMENT_SECONDS, HollowLibrary

_STEP_SECONDS = 0.05
_RETRY_SECONDS = 0.25
_MOST_RETRIES = 8
_PICTURE, _SOUND = 0, 1


class Screen:
    """Plays what both of its tracks have."""

    chooser: Chooser
    buffer_seconds = 12.0

    def __init__(
        self, box: Box, library: HollowLibrary, title: Entry, name: str = "screen"
    ) -> None:
        assert title.renditions
        self.rungs: list[int] = []  # of each fragment of the picture
        self.startup_seconds, self.stall_seconds, self.bytes_read = math.inf, 0.0, 0
        self.playhead = 0.0
        self.player = box.player(title.id, name, self.chooser)
        self._library, self._renditions = library, title.renditions
        self._loop = asyncio.get_running_loop()
        self._ready = [0.0, 0.0]  # up to which second each track can be played

    async def play(self, start: int = 0, stop: float = math.inf) -> "Screen":
        """`start` is at a fragment. A failure comes in an exception group."""
        began, stop = self._loop.time(), min(stop, self._renditions.rungs[0].duration)
        self.playhead, self._ready, self.startup_seconds = start, [start, start], math.inf
        fragments = range(start // FRAGMENT_SECONDS, math.ceil(stop / FRAGMENT_SECONDS))
        async with asyncio.TaskGroup() as tasks:
            await self._open(start)
            for track in (_PICTURE, _SOUND):
                tasks.create_task(self._load(track, fragments))
            while min(self._ready) < start + 1:
                await asyncio.sleep(_STEP_SECONDS)
            self.startup_seconds = self._loop.time() - began
            while self.playhead < stop:
                await self._each_step()
                await asyncio.sleep(_STEP_SECONDS)
                is_stalled = self.playhead + _STEP_SECONDS > min(self._ready) < stop
                self.stall_seconds += _STEP_SECONDS * is_stalled
                self.playhead += _STEP_SECONDS * (not is_stalled)
        return self

    async def _open(self, start: float) -> None:
        raise NotImplementedError

    def _picture(self, fragment: int) -> Rendition:
        raise NotImplementedError

    def _usable(self, seconds: float) -> float:
        return seconds

    async def _each_step(self) -> None:
        pass

    async def _load(self, track: int, fragments: range) -> None:
        for fragment in fragments:
            while self._ready[track] - self.playhead >= self.buffer_seconds:
                await asyncio.sleep(_STEP_SECONDS)
            rendition = await self._take(track, fragment)
            if track == _PICTURE:
                self.rungs.append(self._renditions.all.index(rendition))

    async def _take(self, track: int, fragment: int) -> Rendition:
        rendition = self._picture(fragment) if track == _PICTURE else self._renditions.sound[0]
        async for seconds in self._read(rendition, fragment):
            self._ready[track] = self._usable(seconds)
        return rendition

    async def _read(self, rendition: Rendition, fragment: int) -> AsyncIterator[float]:
        span = (await self.player.layout(rendition)).span(fragment)
        content, offset = self._library.contents[rendition.id], span.start
        with self.player.read(rendition, span) as chunks:
            async for chunk in chunks:
                segment, skipped = divmod(offset, content.geometry.segment_bytes)
                if not content.joined(segment).startswith(chunk, skipped):
                    raise WrongBytesError(f"wrong bytes at {offset} of a rendition")
                offset += len(chunk)
                self.bytes_read += len(chunk)
                yield (fragment + (offset - span.start) / len(span)) * FRAGMENT_SECONDS
        if offset != span.stop:
            raise WrongBytesError(f"a fragment to {span.stop} ended at {offset}")


class Page(Screen):
    """Uses only whole fragments, reports every second, and takes the rung that it is told."""

    chooser = Chooser.BOX

    async def _open(self, start: float) -> None:
        self._reported_at = self._loop.time()
        self.player.report(start, 1.0, self.chooser)
        self._rung = (await self.player.offer(start)).rung

    async def _each_step(self) -> None:
        if self._loop.time() >= self._reported_at + 1:
            await self._open(self.playhead)

    async def _take(self, track: int, fragment: int) -> Rendition:
        for _ in range(_MOST_RETRIES):
            try:
                return await super()._take(track, fragment)
            except UnavailableError:  # the box may have broken it off
                await self._open(self.playhead)
                await asyncio.sleep(_RETRY_SECONDS)
        return await super()._take(track, fragment)

    def _picture(self, fragment: int) -> Rendition:
        return self._renditions.rungs[self._rung]

    def _usable(self, seconds: float) -> float:
        return seconds // FRAGMENT_SECONDS * FRAGMENT_SECONDS


class Ffmpeg(Screen):
    """Probes every rendition in turn, and then asks for the top rung whatever happens."""

    chooser = Chooser.SPLICER
    buffer_seconds = 2.0

    async def _open(self, start: float) -> None:
        await self.player.offer()
        async with asyncio.TaskGroup() as tasks:
            unread = []
            for rendition in self._renditions.all[::-1]:
                await self._probe(rendition, 0)
                unread.append(tasks.create_task(self._probe(rendition, 1)))
            await asyncio.sleep(_STEP_SECONDS)
            for task in unread:
                task.cancel()

    async def _probe(self, rendition: Rendition, fragment: int) -> None:
        async for _ in self._read(self.player.substitute(rendition, fragment), fragment):
            pass

    def _picture(self, fragment: int) -> Rendition:
        return self.player.substitute(self._renditions.rungs[-1], fragment)


class Mpv(Ffmpeg):
    buffer_seconds = math.inf
