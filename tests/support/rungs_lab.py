"""A simulated title with renditions, and players that ask for it as real ones do."""

import asyncio
import math

from blake3 import blake3
from msgspec import structs

from boxnet.box.api import Chooser
from boxnet.errors import UnavailableError
from boxnet.media.catalog import Catalog
from boxnet.media.geometry import geometry_for
from boxnet.media.manifest import Attachment, Manifest, sign_manifest
from boxnet.media.renditions import FRAGMENTS, Fragments, Renditions, Rung, Sound
from boxnet.media.time_index import TimeIndex
from swarmlab.faults.stage import Stage
from swarmlab.scenario import load
from swarmlab.virtual.hollow import Content, HollowLibrary

MBIT = 1e6 / 8  # bytes a second
FRAGMENT_SECONDS = 2
_HEADER = bytes(800)
_STEP_SECONDS = 0.05
_RETRY_SECONDS = 0.25


class AdaptiveLibrary(HollowLibrary):
    """One title. Its original is as large as its top rung and its sound together."""

    def __init__(self, key, videos, lower_mbit=(0.5, 1.5), sound_mbit=0.128):
        super().__init__(key, 1, videos.size, videos.seconds, swing=False)
        self._key, self._attachments = key, {}
        [title] = self._catalog.entries.values()
        rates = [*lower_mbit, videos.bitrate / MBIT - sound_mbit]
        rungs = tuple(Rung(*self._add(title, rate), 640, 360, 25) for rate in rates)
        sound = Sound(*self._add(title, sound_mbit), 2, "en", "English")
        self.title = structs.replace(title, renditions=Renditions(rungs, (sound,)))
        self._catalog = Catalog.build([self.title], 2, key)

    def attachment(self, video, name, /):
        return self._attachments[video]

    def _add(self, title, mbit):
        video, seconds = blake3(f"{mbit}".encode()).digest(), title.duration
        sizes = [round(mbit * MBIT * FRAGMENT_SECONDS)] * int(seconds / FRAGMENT_SECONDS)
        listed = Fragments(_HEADER, sizes, [FRAGMENT_SECONDS * 10**6] * len(sizes)).to_bytes()
        size = len(_HEADER) + sum(sizes)
        geometry = geometry_for(size, seconds)
        content = self.contents[video] = Content(geometry, len(self.contents))
        index = TimeIndex([(0, 0), (len(_HEADER), 0), (size, seconds)])
        named = (video, 1, title.title, title.file_name, title.media_type, seconds)
        attachments = (Attachment.describe(listed, FRAGMENTS, FRAGMENTS),)
        manifest = Manifest(*named, geometry, index, content.tree.root, attachments)
        self.manifests[video], self._attachments[video] = manifest, listed
        self._signed[video] = sign_manifest(manifest, self._key)
        return video, 1, size, seconds, "codec", round(mbit * 1e6)


def adaptive_stage(boxes, seconds, mbit, *changes, seed=0, planner=None):
    """Open homes as on the test bed, not yet started. `changes` are to the scenario `homes`."""
    sizes = [f"boxes.0.count={boxes}", f"videos.seconds={seconds}", f"videos.bitrate='{mbit}Mbit'"]
    scenario = load("homes", [*sizes, "boxes.0.routers=['open']", *changes])
    stage = Stage(asyncio.get_running_loop(), scenario, seed, planner)
    stage.library = AdaptiveLibrary(stage.key, scenario.videos)
    stage.title = stage.library.title
    return stage


def set_downlink(home, mbit):
    home.host.line.down.rate = mbit * MBIT


class _Screen:
    """Plays what both of its tracks have, and checks every byte."""

    buffer_seconds = 12.0

    def __init__(self, stage, home, name="screen"):
        self.rungs = []  # of each fragment of the picture
        self.startup_seconds, self.stall_seconds, self.bytes_watched = None, 0.0, 0
        self._library, self._title, self._loop = stage.library, stage.title, stage.loop
        self._renditions = stage.title.renditions
        self.player = home.box.player(stage.title.id, name, self.chooser)

    async def play(self, start=0, stop=None):
        began, stop = self._loop.now, stop or self._title.duration
        self.playhead, self._ready, self.startup_seconds = start, [start, start], None
        await self._open(start)
        fragments = range(start // FRAGMENT_SECONDS, math.ceil(stop / FRAGMENT_SECONDS))
        async with asyncio.TaskGroup() as tasks:
            for track in (0, 1):
                tasks.create_task(self._load(track, fragments))
            while min(self._ready) < start + 1:
                await asyncio.sleep(_STEP_SECONDS)
            self.startup_seconds = self._loop.now - began
            while self.playhead < stop:
                await self._each_step()
                await asyncio.sleep(_STEP_SECONDS)
                is_stalled = self.playhead + _STEP_SECONDS > min(self._ready) < stop
                self.stall_seconds += _STEP_SECONDS * is_stalled
                self.playhead += _STEP_SECONDS * (not is_stalled)
        return self

    async def _each_step(self):
        pass

    async def _load(self, track, fragments):
        for fragment in fragments:
            while self._ready[track] - self.playhead >= self.buffer_seconds:
                await asyncio.sleep(_STEP_SECONDS)
            rendition = await self._take(track, fragment)
            self.bytes_watched += rendition.size * FRAGMENT_SECONDS / rendition.duration
            if not track:
                self.rungs.append(self._renditions.rungs.index(rendition))

    async def _take(self, track, fragment):
        rendition = self._renditions.sound[0] if track else self._picture(fragment)
        async for seconds in self._read(rendition, fragment):
            self._ready[track] = self._usable(seconds)
        return rendition

    async def _read(self, rendition, fragment):
        span = (await self.player.layout(rendition)).span(fragment)
        content, offset = self._library.contents[rendition.id], span.start
        with self.player.read(rendition, span) as chunks:
            async for chunk in chunks:
                segment, skipped = divmod(offset, content.geometry.segment_bytes)
                assert content.joined(segment).startswith(chunk, skipped)
                offset += len(chunk)
                yield (fragment + (offset - span.start) / len(span)) * FRAGMENT_SECONDS


class Page(_Screen):
    """Uses only whole fragments, reports every second, and takes the rung that it is told."""

    chooser = Chooser.BOX

    async def _open(self, start):
        self._reported_at = self._loop.now
        self.player.report(start, 1.0, self.chooser)
        self._rung = (await self.player.offer(start)).rung

    async def _each_step(self):
        if self._loop.now >= self._reported_at + 1:
            await self._open(self.playhead)

    async def _take(self, track, fragment):
        try:
            return await super()._take(track, fragment)
        except UnavailableError:  # the box has broken it off
            await self._open(self.playhead)
            await asyncio.sleep(_RETRY_SECONDS)
            return await self._take(track, fragment)

    def _picture(self, fragment):
        return self._renditions.rungs[self._rung]

    def _usable(self, seconds):
        return seconds // FRAGMENT_SECONDS * FRAGMENT_SECONDS


class Ffmpeg(_Screen):
    """Probes every rendition in turn, and then asks for the top rung whatever happens."""

    chooser = Chooser.SPLICER
    buffer_seconds = 2.0

    async def _open(self, start):
        await self.player.offer()
        self._unread = []
        for rendition in self._renditions.all[::-1]:
            await self._probe(rendition, 0)
            self._unread.append(asyncio.create_task(self._probe(rendition, 1)))
        await asyncio.sleep(_STEP_SECONDS)
        for task in self._unread:
            task.cancel()

    async def _probe(self, rendition, fragment):
        async for _ in self._read(self.player.substitute(rendition, fragment), fragment):
            pass

    def _picture(self, fragment):
        return self.player.substitute(self._renditions.rungs[-1], fragment)

    def _usable(self, seconds):
        return seconds


class Mpv(Ffmpeg):
    buffer_seconds = math.inf


async def arriving(stage, kind, gap_seconds=1.0):
    """A viewer in each home, one after another. Returns them once all have finished."""

    async def watch(number, home):
        await asyncio.sleep(number * gap_seconds)
        return await kind(stage, home).play()

    return await asyncio.gather(*(watch(*each) for each in enumerate(stage.homes)))


def server_bytes(stage):
    return sum(box.meter.bytes_from_server for box in stage.boxes)
