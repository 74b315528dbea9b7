"""Keeping one player on the rung that `policy/adaptive/rungs.py` chooses.

A line that carries a low rung shows nothing of what more it could. So the box now and then fetches
a little of the next rung, well ahead of playback, and moves up only once that has come easily.
"""

import asyncio
import math
from collections.abc import Awaitable, Callable

from boxnet import bits
from boxnet.box.api import Chooser
from boxnet.box.content.open_videos import OpenVideos
from boxnet.box.playback.adaptive.track import Track
from boxnet.box.playback.adaptive.tracks import Tracks
from boxnet.media.renditions import Rendition, Renditions
from boxnet.policy.adaptive import rungs
from boxnet.policy.adaptive.line_limit import LineLimit

_MOST_SOUNDING_SECONDS = 3.0
_SOUNDING_CHECK_SECONDS = 0.02
_TRIAL_FRAGMENTS = 2
_TRIAL_LEAD_SECONDS = 6.0  # so that playback outlasts a trial that fills the line
_UPCOMING_FRAGMENTS = 10  # a rung has to fit these, as well as its mean
_HOLDERS_SECONDS = 10.0  # for which the tracker's word is believed


class Steering:
    def __init__(
        self,
        renditions: Renditions,
        tracks: Tracks,
        videos: OpenVideos,
        line: LineLimit,
        is_held: Callable[[bytes, int], Awaitable[bool]],
    ) -> None:
        self.rung = self._ceiling = len(renditions.rungs) - 1
        self.screens = 1  # that share the line
        self.server_troubled = False
        self._loop = asyncio.get_running_loop()
        self.rungs = renditions.rungs
        self._sound = renditions.sound[:1]
        self._tracks = tracks
        self._videos = videos
        self._line = line
        self._is_held = is_held
        self._former = (0, range(0))  # the rung before, and its fragments that the box already has
        self._held: set[int] = set()
        self._held_at = self._tried_at = -math.inf
        self._failures = 0

    def cap(self, rung: int) -> None:
        """The player wants no more than this."""
        self._ceiling, self.rung = rung, min(self.rung, rung)

    def rung_for(self, fragment: int) -> int:
        former, fragments = self._former
        return former if fragment in fragments else self.rung

    @property
    def next_fragment(self) -> int | None:
        """That the player will ask for. None unless it is playing a picture."""
        picture = self._tracks.picture
        return picture.layout.at_offset(picture.asked_stop) if picture else None

    def highest_carried(self) -> int:
        """A rung above this has never fitted the line."""
        if math.isinf(self._line.bytes_per_second):
            return len(self.rungs) - 1
        most = self._line.most_bytes_per_second
        fitting = [n for n, rung in enumerate(self.rungs) if self._mean_rate(rung) <= most]
        return max([self.rung, *fitting])

    async def start(self, seconds: float) -> None:
        tracks = self._tracks
        layouts = await asyncio.gather(*map(tracks.layout, (*self.rungs, *self._sound)))
        fragment = min(layouts[0].at_seconds(seconds), len(layouts[0]) - 1)
        if self._ceiling and not self._line.is_known(self._loop.time()):
            await self._sound_out(fragment, seconds)
        self.rung = await self._choose(fragment, None)
        if (trial := tracks.trial) and trial.rendition != self.rungs[self.rung]:
            tracks.end(trial)
        tracks.trial = None

    async def step(self) -> None:
        tracks, picture, fragment = self._tracks, self._tracks.picture, self.next_fragment
        if picture is None or fragment is None or fragment >= len(picture.layout):
            return
        await asyncio.gather(*map(tracks.layout, self.rungs))
        if tracks.trial:
            self._judge(tracks.trial, picture)
        rung = await self._choose(fragment, picture)
        if picture is not tracks.picture or fragment != self.next_fragment:
            return  # it has moved on meanwhile
        if rung != self.rung:
            await self._move(rung, fragment)
        elif self._may_try(picture, fragment):
            self._tried_at = self._loop.time()
            higher = self.rungs[rung + 1]
            tracks.trial = await tracks.prepare(higher, fragment + 1, _TRIAL_FRAGMENTS)

    async def _sound_out(self, fragment: int, seconds: float) -> None:
        """Try the line on the opening of the top rung, which a fast home needs anyway."""
        tracks, line, began = self._tracks, self._line, self._loop.time()
        if self._ready_stop(self._ceiling, fragment) > fragment:
            return
        trial = tracks.trial = await tracks.prepare(self.rungs[-1], fragment, 1)
        for sound in self._sound:
            layout = tracks.layouts[sound.id]
            await tracks.prepare(sound, min(layout.at_seconds(seconds), len(layout) - 1), 1)
        while line.filled_at < began and self._loop.time() < began + _MOST_SOUNDING_SECONDS:
            if _has_come(trial):
                line.note_passed_trial(math.inf)
                return
            await asyncio.sleep(_SOUNDING_CHECK_SECONDS)

    async def _choose(self, fragment: int, picture: Track | None) -> int:
        situation = rungs.Situation(
            [self._option(rung, fragment, picture) for rung in range(self._ceiling + 1)],
            self.rung if picture else -1,
            self._line.bytes_per_second / self.screens,
            self.server_troubled,
        )
        now, layouts = self._loop.time(), self._tracks.layouts
        if now > self._held_at + _HOLDERS_SECONDS and rungs.depends_on_holders(situation):
            asked = (self._is_held(r.id, layouts[r.id].offset(fragment)) for r in self.rungs)
            self._held = {rung for rung, held in enumerate(await asyncio.gather(*asked)) if held}
            self._held_at = now
        return rungs.choose(situation, self._held)

    def _option(self, rung: int, fragment: int, picture: Track | None) -> rungs.Option:
        rendition = self.rungs[rung]
        layout, stop = self._tracks.layouts[rendition.id], self._ready_stop(rung, fragment)
        upcoming = layout.bytes_per_second(fragment, _UPCOMING_FRAGMENTS)
        excess = max(0.0, upcoming - rendition.size / rendition.duration)
        from_seconds = layout.seconds(fragment)
        if picture and rung == self.rung:
            from_seconds = picture.playhead(self._loop.time())
        return rungs.Option(
            self._mean_rate(rendition) + excess,
            math.inf if stop >= len(layout) else layout.seconds(stop) - from_seconds,
        )

    def _mean_rate(self, rung: Rendition) -> float:
        return sum(each.size / each.duration for each in (rung, *self._sound))

    def _ready_stop(self, rung: int, fragment: int) -> int:
        """The first fragment from this one on that the box does not have whole."""
        rendition = self.rungs[rung]
        if (video := self._videos.get(rendition.id)) is None:
            return fragment
        layout, size = self._tracks.layouts[rendition.id], video.geometry.segment_bytes
        lacking = bits.first_absent(video.shelf.cached, layout.offset(fragment) // size)
        return max(fragment, layout.at_offset(lacking * size))

    async def _move(self, rung: int, fragment: int) -> None:
        """On the way down, what the box has of the better picture is played first."""
        tracks, former = self._tracks, self.rung_for(fragment)
        first = self._ready_stop(former, fragment) if rung < former else fragment
        self.rung, self._former = rung, (former, range(fragment, first))
        if tracks.trial:
            tracks.end(tracks.trial)
        tracks.follow_with(None)
        rendition, is_led = self.rungs[rung], tracks.chooser in (Chooser.BOX, Chooser.SPLICER)
        if is_led and rung != former and first < len(tracks.layouts[rendition.id]):
            tracks.follow_with(await tracks.prepare(rendition, first, 1))

    def _may_try(self, picture: Track, fragment: int) -> bool:
        tracks, line, now = self._tracks, self._line, self._loop.time()
        if tracks.trial or tracks.successor or tracks.chooser is Chooser.VIEWER:
            return False
        return (
            self.rung < self._ceiling
            and math.isfinite(line.bytes_per_second)
            and not self.server_troubled
            and now > max(line.filled_at, self._tried_at) + rungs.trial_pause(self._failures)
            and picture.lead_seconds(now) >= _TRIAL_LEAD_SECONDS
            and fragment + 1 + _TRIAL_FRAGMENTS < len(picture.layout)
        )

    def _judge(self, trial: Track, picture: Track) -> None:
        now = self._loop.time()
        lead_seconds = min(picture.lead_seconds(now), trial.lead_seconds(now))
        if self._line.filled_at > self._tried_at or lead_seconds < _TRIAL_LEAD_SECONDS / 2:
            self._failures += 1
        elif _has_come(trial):
            self._failures = 0
            rendition = trial.rendition
            rate = rungs.PIONEER_HEADROOM * self.screens * self._mean_rate(rendition)
            self._line.note_passed_trial(math.inf if rendition == self.rungs[-1] else rate)
        else:
            return
        self._tracks.end(trial)
        self._tracks.trial = None


def _has_come(trial: Track) -> bool:
    size = trial.video.geometry.segment_bytes
    return trial.assembly.first_lacking(trial.start // size) * size >= trial.wanted_stop
