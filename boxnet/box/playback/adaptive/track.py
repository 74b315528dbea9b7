"""A viewing of one rendition, which lasts over a player's requests and shares its clock."""

import asyncio
from collections.abc import Sequence

from boxnet.box.content.video import Video
from boxnet.box.fetch.demand import Purpose
from boxnet.box.playback.readers import Readers
from boxnet.box.playback.viewing import Viewing
from boxnet.media.layout import Layout
from boxnet.media.renditions import Rendition, Rung
from boxnet.policy.clock import PlaybackClock


class Track(Viewing):
    def __init__(
        self,
        readers: Readers,
        video: Video,
        rendition: Rendition,
        layout: Layout,
        clock: PlaybackClock,
        start: int,
        fellows: Sequence["Track"],
    ) -> None:
        """`fellows` are all of the player's tracks."""
        super().__init__(*readers.parts(video), Purpose.WATCH, clock, start)
        self.rendition = rendition
        self.layout = layout
        self.is_picture = isinstance(rendition, Rung)
        self.runs_ahead = False  # it is fetched past what is wanted, as playback will go on here
        self.wanted_stop = start
        self.asked_stop = start  # where the player's next request would continue it
        self.requests = 0  # open ones, which take turns
        self.turn = asyncio.Lock()
        self.used_at = self._loop.time()
        self._fellows = fellows
        self._hurried_stop, self._hurried_due = 0, 0.0

    @property
    def was_asked(self) -> bool:
        """Otherwise the box has opened it ahead of the player."""
        return self.asked_stop > self.start

    @property
    def has_wanted(self) -> bool:
        size = self.video.geometry.segment_bytes
        return self.assembly.first_lacking(self.start // size) * size >= self.wanted_stop

    def hurry(self, seconds: float, due: float) -> None:
        """Make so much of what it lacks due early, so that the server fills the line."""
        first_seconds = self.video.seconds_at(self.window.first)
        self._hurried_stop = self.video.segment_after(first_seconds + seconds)
        self._hurried_due = due

    def due(self, segment: int, now: float) -> float:
        due = super().due(segment, now)
        return min(due, self._hurried_due) if segment < self._hurried_stop else due

    def _stops(self, start: int) -> tuple[int, int]:
        geometry = self.video.geometry
        wanted_stop = -(-self.wanted_stop // geometry.segment_bytes)
        stop = geometry.segments if self.runs_ahead else wanted_stop
        return stop, stop

    def _advance_clock(self, now: float) -> None:
        pacesetter = self._pacesetter()
        if pacesetter is self:
            super()._advance_clock(now)
        elif pacesetter:
            self._flowing_at = pacesetter._flowing_at

    def _pacesetter(self) -> "Track | None":
        """The track whose data playback would run out of. One that is no longer read is not it."""
        tracks = [each for each in self._fellows if each.clock is self.clock and each.was_asked]
        holding = [each for each in tracks if each.waiting]
        if not holding and self.clock.started_at is None:
            holding = [each for each in tracks if each.requests]
        if holding:
            return min(holding, key=Track._taken_seconds)
        return max(tracks, key=Track._taken_seconds, default=None)
