"""What one fetch expects of the server. `Fallback` keeps it current."""

import math

from boxnet.media.geometry import SEGMENT_SECONDS
from boxnet.policy import deadlines, tuning
from boxnet.policy.paths import DownlinkRate


class ServerEstimate:
    def __init__(self, downlink: DownlinkRate) -> None:
        self.downlink = downlink  # the box's, which outlasts the fetch
        self.usable = True
        self.usable_at = 0.0  # when it last was
        self.refuses = False  # it answers, but not with this video
        self.busy = False  # requests have lately had to queue there
        self.margin_seconds = 0.0  # see `deadlines.margin`
        self._delay_seconds = tuning.UNTRIED_SERVER_SECONDS
        self._most_delay_seconds = math.inf
        self._starting = True
        self._noted_at = 0.0
        self._queued_at = -math.inf

    @property
    def boxes_margin_seconds(self) -> float:
        """How long before a segment is due that boxes should have sent it."""
        return self.margin_seconds if self.usable and not self.busy else 0.0

    def is_narrow(self, now: float) -> bool:
        """Whether the box's downlink has lately been full."""
        return now < self.downlink.full_at + tuning.NARROW_MEMORY_SECONDS

    def refresh(self, playing_seconds: float | None, now: float, *, reachable: bool) -> None:
        self._starting = playing_seconds is None
        self.usable = reachable and not self.refuses
        if self.usable:
            self.usable_at = now
        self.busy = now < self._queued_at + tuning.BUSY_MEMORY_SECONDS
        self.margin_seconds = deadlines.margin(self._delay_seconds, playing_seconds)

    def note_link(self, round_trip_seconds: float, segment_bytes: int) -> None:
        rate = self.downlink.bytes_per_second
        self._delay_seconds = deadlines.first_server_delay(round_trip_seconds, segment_bytes, rate)
        self._most_delay_seconds = deadlines.most_server_delay(round_trip_seconds)

    def note_crowded(self, now: float) -> None:
        self._queued_at, self.busy = now, True

    def note_decline(self, *, lacking: bool) -> None:
        self.refuses = lacking

    def note_blocks(self, seconds: float, waited_seconds: float, due: float, now: float) -> None:
        """A queue at the server does not widen the margin, which would only lengthen the queue."""
        if waited_seconds > tuning.BUSY_WAIT_SECONDS:
            self._queued_at = now
            seconds -= waited_seconds - tuning.BUSY_WAIT_SECONDS
        if self._starting:  # a rescue is of one segment, and a start of several
            seconds *= SEGMENT_SECONDS / tuning.OPENING_SECONDS
        if due - (now - seconds) > self.margin_seconds + tuning.OPENING_SECONDS:
            seconds = min(seconds, self._delay_seconds)  # a rescue would have overtaken it
        elapsed, self._noted_at, self.refuses = now - self._noted_at, now, False
        self._delay_seconds = deadlines.server_delay(
            self._delay_seconds, min(seconds, self._most_delay_seconds), elapsed
        )
