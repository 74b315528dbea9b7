"""One player's tracks, and the playback clock that they share.

A player asks for one fragment at a time. A request that continues a track joins it, and one that
is in step with playback opens another on the same clock. Any other is a start or a seek. Between
requests, the picture and the sound that were last asked for go on being fetched.
"""

import asyncio
from collections.abc import AsyncGenerator, AsyncIterator, Callable, Iterator
from contextlib import ExitStack, contextmanager

from boxnet.box.api import Chooser
from boxnet.box.content.open_videos import OpenVideos
from boxnet.box.playback.adaptive.track import Track
from boxnet.box.playback.readers import Readers
from boxnet.media.catalog import Entry
from boxnet.media.layout import Layout
from boxnet.media.renditions import FRAGMENTS, Fragments, Rendition
from boxnet.policy.adaptive.fragment_clock import FragmentClock
from boxnet.policy.clock import PlaybackClock

PROBED_FRAGMENTS = 2  # FFmpeg opens so many of every rendition before it chooses
_BEHIND_SECONDS = 6.0  # a request further than this behind the playhead is a seek
_SKEW_SECONDS = 0.25  # fragments of different tracks that start this close start together
_LINGER_SECONDS = 3.0  # for a track that the player may have left
_QUIET_SECONDS = 12.0  # without a request or a report, the player itself may have left
_MOST_IDLE = 6


class Tracks:
    def __init__(
        self,
        title: Entry,
        readers: Readers,
        videos: OpenVideos,
        chooser: Chooser,
        opened: Callable[[], None],
    ) -> None:
        self.title = title
        self.chooser = chooser
        self.all: list[Track] = []
        self.layouts: dict[bytes, Layout] = {}
        self.picture: Track | None = None  # that is being played
        self.successor: Track | None = None  # the picture that the box is moving the player to
        self.trial: Track | None = None
        # What the tracks that have ended took from the disk, the server and boxes.
        self.past_bytes = (0, 0, 0)
        self._loop = asyncio.get_running_loop()
        self._readers = readers
        self._videos = videos
        self._opened = opened
        self._entries = {entry.id: entry for entry in title.carried()}
        self._sound: Track | None = None
        self._clock: PlaybackClock | None = None
        self._speed = 1.0
        self._asked = {True: 0.0, False: 0.0}  # where the latest picture and sound end, in seconds
        self._heard_at = self._loop.time()

    @property
    def played_rung(self) -> int | None:
        rungs = self.title.renditions.rungs if self.title.renditions else ()
        return rungs.index(self.picture.rendition) if self.picture else None

    async def layout(self, rendition: Rendition) -> Layout:
        if rendition.id not in self.layouts:
            video = await self._videos.open(self._entries[rendition.id])
            data = await self._videos.attachment(video, FRAGMENTS, ask_others=True)
            self.layouts[rendition.id] = Layout(Fragments.from_bytes(data), rendition.size)
        return self.layouts[rendition.id]

    @contextmanager
    def read(self, rendition: Rendition, wanted: range) -> Iterator[AsyncIterator[bytes]]:
        async def chunks() -> AsyncGenerator[bytes, None]:
            track = await self._track_for(rendition, wanted)
            stack.enter_context(self._request(track, wanted))
            await track.turn.acquire()
            stack.callback(track.turn.release)
            track.position = wanted.start  # the request before it may have been dropped
            track.begin_range(wanted.stop, continued=True)
            async for chunk in self._readers.pour(track):
                yield chunk

        with self._readers.counted(), ExitStack() as stack:
            yield chunks()

    async def prepare(self, rendition: Rendition, first: int, count: int) -> Track:
        """Fetch fragments that the player has not asked for."""
        clock = self._clock if self.picture else None
        layout = await self.layout(rendition)
        wanted = layout.span(min(first, len(layout) - 1), count)
        track = await self._open(rendition, wanted.start, clock)
        track.wanted_stop = wanted.stop
        return track

    def follow_with(self, successor: Track | None) -> None:
        self.successor = successor if successor and successor.clock is self._clock else None
        self._mark_running()

    def steer(self, playhead_seconds: float, speed: float) -> None:
        """A report from outside what the player has asked for precedes a seek's first request."""
        now = self._heard_at = self._loop.time()
        self._speed, clock = speed, self._clock
        if clock and clock.started_at is not None and playhead_seconds <= max(self._asked.values()):
            clock.steer(now, playhead_seconds, speed)

    def tidy(self, now: float) -> None:
        is_quiet = now > self._heard_at + _QUIET_SECONDS
        idle = [each for each in self.all if not each.requests]
        for place, track in enumerate(reversed(idle)):
            is_needed = (track.runs_ahead or track is self.trial) and not is_quiet
            is_stale = now > track.used_at + _LINGER_SECONDS or place >= _MOST_IDLE
            if track not in self._readers.viewings or (is_stale and not is_needed):
                self.end(track)

    def end(self, track: Track) -> None:
        """Unless the player is reading it."""
        if track.requests or track not in self.all:
            return
        self.all.remove(track)
        self.picture, self._sound, self.successor, self.trial = (
            None if each is track else each
            for each in (self.picture, self._sound, self.successor, self.trial)
        )
        self._mark_running()
        if fetch := self._readers.viewings.get(track):
            disk, server, boxes = self.past_bytes
            self.past_bytes = (
                disk + track.bytes_from_disk,
                server + fetch.bytes_from_server,
                boxes + fetch.bytes_from_peers,
            )
            self._readers.end(track)

    async def _track_for(self, rendition: Rendition, wanted: range) -> Track:
        for track in self.all:
            continues = track.rendition.id == rendition.id and track.asked_stop == wanted.start
            if continues and track.clock is self._clock and track in self._readers.viewings:
                return track
        return await self._open(rendition, wanted.start, None)

    async def _open(self, rendition: Rendition, start: int, clock: PlaybackClock | None) -> Track:
        layout = await self.layout(rendition)
        video, scouted = await self._readers.open(self._entries[rendition.id], start)
        clock = clock or self._clock_for(layout, layout.at_offset(start))
        track = Track(self._readers, video, rendition, layout, clock, start, self.all)
        self._readers.begin(track).follow(scouted)
        self.all.append(track)
        self._opened()
        return track

    def _clock_for(self, layout: Layout, fragment: int) -> PlaybackClock:
        now, old, seconds = self._loop.time(), self._clock, layout.seconds(fragment)
        asked = max(self._asked.values())
        playhead = min(old.playhead(now), asked) if old else 0.0
        is_near = playhead - _BEHIND_SECONDS <= seconds <= asked + _SKEW_SECONDS
        if old and is_near and seconds > playhead + _SKEW_SECONDS:
            return old
        # Playback cannot go on without this, so boxes get the time that they get at any start.
        if self.chooser is Chooser.SPLICER:
            clock = PlaybackClock(now, seconds, self._speed)
        else:
            clock = FragmentClock(now, layout, fragment, self._speed)
        self._clock = clock
        if not is_near:
            self._asked = dict.fromkeys(self._asked, seconds)
            self.picture = self._sound = self.successor = self.trial = None
            self._mark_running()
        for track in list(self.all):
            if not is_near:
                self.end(track)
            elif track.clock is old:
                track.clock = clock
        return clock

    @contextmanager
    def _request(self, track: Track, wanted: range) -> Iterator[None]:
        track.requests += 1
        track.asked_stop, track.wanted_stop = wanted.stop, max(track.wanted_stop, wanted.stop)
        layout, fragment = track.layout, track.layout.at_offset(wanted.start)
        self._asked[track.is_picture] = layout.seconds(layout.at_offset(wanted.stop - 1) + 1)
        if self.chooser is not Chooser.SPLICER or fragment >= PROBED_FRAGMENTS:
            self._play(track, fragment)
        try:
            yield
        finally:
            track.requests -= 1
            track.used_at = self._heard_at = self._loop.time()
            is_dropped = track.position < track.asked_stop
            if is_dropped or track.position >= layout.offset(len(layout)):
                self.end(track)

    def _play(self, track: Track, fragment: int) -> None:
        successor = self.successor
        if track.is_picture:
            self.picture = track
            if successor and fragment >= successor.layout.at_offset(successor.start):
                self.successor = None  # it has been taken up, or passed by
        else:
            self._sound = track
        self._mark_running()

    def _mark_running(self) -> None:
        for track in self.all:
            track.runs_ahead = track in (self.successor or self.picture, self._sound)
