"""Keeping one player on the rung that `policy/adaptive/rungs.py` chooses.

Playback that is on time shows nothing of what a line could carry. So the box tries the line, by
hurrying a few seconds of video: at its first film, and before it moves up.
"""

import asyncio
import math
from collections.abc import Awaitable, Callable

from boxnet import bits
from boxnet.box.api import Chooser
from boxnet.box.content.open_videos import OpenVideos
from boxnet.box.playback.adaptive.track import Track
from boxnet.box.playback.adaptive.tracks import Tracks
from boxnet.media.renditions import Renditions
from boxnet.policy import tuning
from boxnet.policy.adaptive import rungs
from boxnet.policy.adaptive.fragment_clock import opening_allowance
from boxnet.policy.adaptive.line_limit import LineLimit

TOO_HIGH = "The line has become too slow for this rung. Ask for a lower one."
_MOST_SOUNDING_SECONDS = 3.0
_SOUNDING_CHECK_SECONDS = 0.02
_TRIAL_FRAGMENTS, _TRIAL_SECONDS = 2, 4.0
_PROBED_SOUNDS = 3  # that are fetched before FFmpeg asks for them
_TRIAL_LEAD_SECONDS = 6.0  # so that playback outlasts a trial that fills the line
_SETTLING_SECONDS = 8.0  # after a fall, for the line to drain and a lead to grow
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
        self._probed_sounds = renditions.sound[:_PROBED_SOUNDS]
        self._tracks = tracks
        self._videos = videos
        self._line = line
        self._is_held = is_held
        self._former = (0, range(0))  # the rung before, and its fragments that the box already has
        self._held: set[int] = set()
        self._held_at = self._tried_at = self._fell_at = -math.inf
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

    @property
    def is_settling(self) -> bool:
        return self._loop.time() < self._fell_at + _SETTLING_SECONDS

    @property
    def is_short(self) -> bool:
        """Whether its lead is small enough that the line is worth watching."""
        picture, now = self._tracks.picture, self._loop.time()
        return bool(self.rung and picture and picture.lead_seconds(now) < tuning.SAFE_LEAD_SECONDS)

    @property
    def is_starved(self) -> bool:
        """And there is a lower rung to turn to."""
        picture = self._tracks.picture
        if not (self.rung and picture and picture.runs_ahead) or self.is_settling:
            return False
        lead_seconds, rate = picture.lead_seconds(self._loop.time()), self._mean_rate(self.rung)
        return rungs.is_starved(lead_seconds, self._line.inflow / self.screens, rate)

    def highest_carried(self) -> int:
        """A rung above this has never fitted the line."""
        if math.isinf(self._line.bytes_per_second):
            return len(self.rungs) - 1
        most = self._line.most_bytes_per_second
        fitting = [rung for rung in range(len(self.rungs)) if self._mean_rate(rung) <= most]
        return max([self.rung, *fitting])

    async def start(self, seconds: float) -> None:
        tracks = self._tracks
        layouts = await asyncio.gather(*map(tracks.layout, (*self.rungs, *self._sound)))
        fragment = min(layouts[0].at_seconds(seconds), len(layouts[0]) - 1)
        self.rung = await self._choose(fragment, None)
        is_new_line = not self._line.is_known and self._ready_stop(self.rung, fragment) <= fragment
        # FFmpeg probes every rendition in turn, and would wait for the sources of each.
        if tracks.chooser is Chooser.SPLICER:
            opening = (*self.rungs[self.rung :: -1], *self._probed_sounds)
        elif is_new_line and self.rung:
            opening = (self.rungs[self.rung], *self._sound)
        else:
            return
        prepared = await asyncio.gather(*(tracks.prepare(each, fragment, 1) for each in opening))
        best = prepared[0]
        if tracks.chooser is Chooser.SPLICER:  # its clock starts only when it has had them all
            seconds = best.layout.duration(fragment)
            for track in prepared:
                track.hurry(seconds, self._loop.time() + opening_allowance(seconds))
        if is_new_line and self.rung:
            await self._sound_out(best)
            self.rung = await self._choose(fragment, None)
            if best.rendition != self.rungs[self.rung]:
                tracks.end(best)

    async def step(self) -> None:
        tracks, picture, fragment = self._tracks, self._tracks.picture, self.next_fragment
        if picture is None or fragment is None or fragment >= len(picture.layout):
            return
        await asyncio.gather(*map(tracks.layout, self.rungs))
        now = self._loop.time()
        if tracks.trial:
            self._judge(tracks.trial)
        rung = await self._choose(fragment, picture)
        if picture is not tracks.picture or fragment != self.next_fragment:
            return  # it has moved on meanwhile
        if rung < self.rung:
            self._fell_at = now
            await self._fall(rung, picture, fragment)
        elif self.is_settling:
            return
        elif rung > self.rung:
            await self._move(rung, fragment)
        elif self._may_try(picture, fragment):
            self._tried_at, higher = now, self.rungs[rung + 1]
            tracks.trial = await tracks.prepare(higher, fragment + 1, _TRIAL_FRAGMENTS)
            tracks.trial.hurry(_TRIAL_SECONDS, self._loop.time() + tuning.START_WITHIN_SECONDS)

    async def _sound_out(self, trial: Track) -> None:
        """Try the line on the opening of the best rung, which a fast home needs anyway."""
        line, began = self._line, self._loop.time()
        while line.filled_at < began and self._loop.time() < began + _MOST_SOUNDING_SECONDS:
            if trial.has_wanted:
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
            self._mean_rate(rung) + excess,
            math.inf if stop >= len(layout) else layout.seconds(stop) - from_seconds,
        )

    def _mean_rate(self, rung: int) -> float:
        return sum(each.size / each.duration for each in (self.rungs[rung], *self._sound))

    def _ready_stop(self, rung: int, fragment: int) -> int:
        """The first fragment from this one on that the box does not have whole."""
        rendition = self.rungs[rung]
        if (video := self._videos.get(rendition.id)) is None:
            return fragment
        layout, size = self._tracks.layouts[rendition.id], video.geometry.segment_bytes
        lacking = bits.first_absent(video.shelf.cached, layout.offset(fragment) // size)
        return max(fragment, layout.at_offset(lacking * size))

    async def _fall(self, rung: int, picture: Track, fragment: int) -> None:
        """A fragment on its way is broken off, if that of the lower rung is less to fetch."""
        awaited = picture.layout.at_offset(picture.position)
        lower = self._tracks.layouts[self.rungs[rung].id]
        may_break = self._tracks.chooser is Chooser.BOX and picture.waiting and awaited < fragment
        if may_break and picture.asked_stop - picture.position > len(lower.span(awaited)):
            picture.fail(TOO_HIGH)
            fragment = awaited
        await self._move(rung, fragment)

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

    def _judge(self, trial: Track) -> None:
        now = self._loop.time()
        is_overdue = now > self._tried_at + _TRIAL_LEAD_SECONDS
        if self._line.filled_at > self._tried_at or is_overdue:
            self._failures += 1
        elif trial.has_wanted:
            self._failures = 0
            rung = [each.id for each in self.rungs].index(trial.rendition.id)
            rate = rungs.PIONEER_HEADROOM * self.screens * self._mean_rate(rung)
            self._line.note_passed_trial(math.inf if rung == len(self.rungs) - 1 else rate)
        else:
            return
        self._tracks.end(trial)
        self._tracks.trial = None
