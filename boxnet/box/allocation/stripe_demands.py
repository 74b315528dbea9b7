"""The pace at which a box fetches stripes that it does not play: to keep, or to help."""

from collections.abc import Callable

from boxnet.box.allocation.collector import Collector
from boxnet.box.content.video import Video
from boxnet.box.fetch.demand import Need, Purpose, Reach
from boxnet.media.hashes import PAGE_SEGMENTS
from boxnet.policy import tuning

WINDOW_SEGMENTS = 2 * PAGE_SEGMENTS
_GRACE_SECONDS = 30.0  # boxes get this long to send a stripe to be kept, before the server does
_HELP_START_SECONDS = 3.0


class KeepNeed(Need):
    """As fast as the pre-seeding rate allows, and only while playback here is safe."""

    def __init__(
        self,
        video: Video,
        collector: Collector,
        bytes_per_second: float,
        may_fetch: Callable[[float], bool],
        now: float,
    ) -> None:
        super().__init__(video, collector, Purpose.KEEP)
        block_bytes = video.geometry.block_bytes
        self._segments_per_second = bytes_per_second / collector.stripes.bit_count() / block_bytes
        self._may_fetch = may_fetch
        self._allowed = 0.0
        self._allowed_at = now
        self._due: dict[int, float] = {}

    def reach(self, now: float, *, alone: bool) -> Reach:
        first = self.goal.first_lacking(self.first)
        seconds, self._allowed_at = now - self._allowed_at, now
        if not self._may_fetch(now):
            self._due.clear()
            self._allowed = first
            return Reach(first, first, first, first)
        self._allowed = min(
            max(self._allowed, first) + self._segments_per_second * max(seconds, 1e-6),
            first + WINDOW_SEGMENTS,
        )
        stop = min(int(self._allowed), self.video.geometry.segments)
        self._due = {n: self._due.get(n, now + _GRACE_SECONDS) for n in range(first, stop)}
        return Reach(first, stop, stop, stop)

    def due(self, segment: int, now: float) -> float:
        return self._due.get(segment, now + _GRACE_SECONDS)

    def playhead(self, now: float) -> float:
        return self.video.seconds_at(self.first)


class HelpNeed(Need):
    """From the rearmost viewer's place, catching up with the foremost and then staying ahead."""

    def __init__(self, video: Video, collector: Collector, start: int, now: float) -> None:
        super().__init__(video, collector, Purpose.HELP)
        self.start = start // video.geometry.segment_bytes // PAGE_SEGMENTS * PAGE_SEGMENTS
        self._start_seconds = video.seconds_at(self.start)
        self._started_at = now + _HELP_START_SECONDS
        self._front_offset = self._start_seconds - now

    def move_front(self, front: int, now: float) -> None:
        self._front_offset = self.video.manifest.time_index.time_at(front) - now

    def reach(self, now: float, *, alone: bool) -> Reach:
        first = self.goal.first_lacking(max(self.start, self.first))
        stop = min(
            self.video.segment_after(self.playhead(now) + tuning.FRESH_LEAD_SECONDS),
            first + WINDOW_SEGMENTS,
        )
        return Reach(first, stop, stop, stop)

    def due(self, segment: int, now: float) -> float:
        seconds = self.video.seconds_at(segment)
        catching_up = (seconds - self._start_seconds) / tuning.HELP_CATCH_UP_SPEED
        ahead_of_front = seconds - tuning.HELP_LEAD_SECONDS - self._front_offset
        return max(self._started_at + catching_up, ahead_of_front)

    def playhead(self, now: float) -> float:
        caught_up = self._start_seconds + (now - self._started_at) * tuning.HELP_CATCH_UP_SPEED
        return max(0.0, min(caught_up, now + self._front_offset + tuning.HELP_LEAD_SECONDS))
