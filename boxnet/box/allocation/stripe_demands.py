"""The pace at which a box fetches what it does not play: to keep, or to help."""

from collections.abc import Callable

from boxnet.box.allocation.collector import WINDOW_SEGMENTS, Collector
from boxnet.box.allocation.downlink_pace import DownlinkPace
from boxnet.box.content.block_sink import BlockSink
from boxnet.box.content.video import Video
from boxnet.box.fetch.demand import Demand, Purpose, Window
from boxnet.media.hashes import PAGE_SEGMENTS
from boxnet.policy import tuning


class PreseedDemand(Demand):
    """As fast as the pace allows, and only while playback here is safe."""

    def __init__(
        self,
        video: Video,
        sink: BlockSink,
        segments: range,
        span: int,
        pace: DownlinkPace,
        may_fetch: Callable[[float], bool],
        now: float,
    ) -> None:
        """`span` is how many segments may be under way."""
        super().__init__(video, sink, Purpose.PRESEED)
        self.spares_server = False  # which is then asked only for hashes
        self.window = Window(*[segments.start] * 4)
        blocks = sink.stripes.bit_count() or video.geometry.segment_blocks
        self._segment_bytes = blocks * video.geometry.block_bytes
        self._stop = segments.stop
        self._span = span
        self._pace = pace
        self._may_fetch = may_fetch
        self._allowed = 0.0
        self._allowed_at = now
        self._due: dict[int, float] = {}

    def advance(self, now: float, *, alone: bool) -> None:
        first = self._first_lacking(self.window.first)
        seconds, self._allowed_at = now - self._allowed_at, now
        if not self._may_fetch(now):
            self._due.clear()
            self._allowed = first
            self.window = Window(first, first, first, first)
            return
        rate, block_bytes = self._pace.bytes_per_second, self.video.geometry.block_bytes
        earned_bytes = rate * max(seconds, 1e-6)
        # The window alone would let a backlog come at full speed after the pace is cut.
        self.most_rest_seconds = max(self._pace.burst_seconds, block_bytes / rate)
        most_blocks = 1 + 2 * rate * self._pace.burst_seconds / block_bytes
        self.allowed_blocks = min(self.allowed_blocks + earned_bytes / block_bytes, most_blocks)
        more = earned_bytes / self._segment_bytes
        self._allowed = min(max(self._allowed, first) + more, first + self._span)
        stop = min(int(self._allowed), self._stop)
        self._due = (
            {}
            if self.spares_server
            else {
                n: self._due.get(n, now + tuning.PRESEED_GRACE_SECONDS) for n in range(first, stop)
            }
        )
        self.window = Window(first, stop, stop, stop)

    def due(self, segment: int, now: float) -> float:
        return self._due.get(segment, now + tuning.PRESEED_GRACE_SECONDS)

    def playhead(self, now: float) -> float:
        return self.video.seconds_at(self.window.first)


class HelpDemand(Demand):
    """From the rearmost viewer's place, catching up with the foremost and then staying ahead."""

    def __init__(self, video: Video, collector: Collector, start: int, now: float) -> None:
        super().__init__(video, collector, Purpose.HELP)
        self.start = start // video.geometry.segment_bytes // PAGE_SEGMENTS * PAGE_SEGMENTS
        self._start_seconds = video.seconds_at(self.start)
        self._started_at = now + tuning.HELP_START_SECONDS
        self._front_offset = self._start_seconds - now

    def move_front(self, front: int, now: float) -> None:
        self._front_offset = self.video.manifest.time_index.time_at(front) - now

    def advance(self, now: float, *, alone: bool) -> None:
        first = self._first_lacking(max(self.start, self.window.first))
        stop = min(
            self.video.segment_after(self.playhead(now) + tuning.FRESH_LEAD_SECONDS),
            first + WINDOW_SEGMENTS,
        )
        self.window = Window(first, stop, stop, stop)

    def due(self, segment: int, now: float) -> float:
        seconds = self.video.seconds_at(segment)
        catching_up = (seconds - self._start_seconds) / tuning.HELP_CATCH_UP_SPEED
        ahead_of_front = seconds - tuning.HELP_LEAD_SECONDS - self._front_offset
        return max(self._started_at + catching_up, ahead_of_front)

    def playhead(self, now: float) -> float:
        caught_up = self._start_seconds + (now - self._started_at) * tuning.HELP_CATCH_UP_SPEED
        return max(0.0, min(caught_up, now + self._front_offset + tuning.HELP_LEAD_SECONDS))
