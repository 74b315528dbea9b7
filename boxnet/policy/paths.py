"""What a receiver learns of the paths to it, from how long its requests take."""

import math
from collections import deque

from boxnet.policy import rates, tuning

_SLOWEST_UPLINK = 16_000  # bytes per second; a box that promises less still has a line
_LONGEST_FIRST_ROUND_TRIP_SECONDS = 0.1  # a handshake that took longer probably met a queue
_RISE, _FALL = 0.5, 0.1  # of each error; bad news is believed sooner
_CREEP_SECONDS = 0.001  # for each block, in case the least was below what the path can do
_SLACK_FACTOR, _SLACK_SECONDS = 1.3, 0.03  # for jitter, and for late timers
_LATE_FACTOR, _LATE_SECONDS = 1.2, 0.02
_MOST_TRANSIT_SECONDS = 3.0
_QUEUE_SAMPLES = 8
_RATE_SECONDS = 0.25


class Transit:
    """The time that a request and its block spend on the way, without the wait at the source."""

    def __init__(self, round_trip_seconds: float, upload: float, block_bytes: int) -> None:
        sending_seconds = block_bytes / max(upload, _SLOWEST_UPLINK)
        self.seconds = round_trip_seconds + 2 * sending_seconds  # behind one other block
        distance_seconds = min(round_trip_seconds, _LONGEST_FIRST_ROUND_TRIP_SECONDS)
        self.least_seconds = distance_seconds + sending_seconds

    @property
    def slack_seconds(self) -> float:
        """How long after its patience has run out a block may still be on its way."""
        return _SLACK_FACTOR * self.seconds + _SLACK_SECONDS

    def observe(self, seconds: float) -> float:
        """Returns how much of that was spent in queues."""
        self.seconds += (_RISE if seconds > self.seconds else _FALL) * (seconds - self.seconds)
        self.least_seconds = min(self.least_seconds + _CREEP_SECONDS, seconds)
        return seconds - self.least_seconds

    def note_late_block(self) -> None:
        """It came after its request was given up, so how long it took is not known."""
        self.seconds = min(self.seconds * _LATE_FACTOR + _LATE_SECONDS, _MOST_TRANSIT_SECONDS)


class DownlinkAllowance:
    """How many blocks a fetch keeps asked of all its sources together."""

    def __init__(self) -> None:
        self.blocks = float(tuning.MIN_ALLOWANCE_BLOCKS)
        self._queue_seconds = 0.0
        self._samples = deque([0.0], maxlen=_QUEUE_SAMPLES)

    @property
    def is_full(self) -> bool:
        return self._queue_seconds > 2 * tuning.DOWNLINK_QUEUE_SECONDS

    def observe(self, arrived: int, in_flight: int, queue_seconds: float) -> None:
        """A full downlink holds up every block. A lost packet or a busy source holds up some."""
        self._samples.append(queue_seconds)
        self._queue_seconds = min(self._samples)
        self.blocks = rates.allowance_after_blocks(
            self.blocks, arrived, in_flight, self._queue_seconds
        )


class DownlinkRate:
    """The most that a box's line has carried, in bytes a second, or what it carries when full."""

    def __init__(self) -> None:
        self.bytes_per_second = 0.0
        self.full_at = -math.inf
        self._since = 0.0
        self._bytes = 0

    def observe(self, size_bytes: int, now: float, *, full: bool) -> None:
        self._bytes += size_bytes
        if full:
            self.full_at = now
        if (seconds := now - self._since) >= _RATE_SECONDS:
            if seconds < 2 * _RATE_SECONDS:  # or it was idle in between
                rate = self._bytes / seconds
                self.bytes_per_second = rate if full else max(rate, self.bytes_per_second)
            self._since, self._bytes = now, 0


def spare_blocks(due_seconds: float, blocks_per_second: float, lacking: int, later: int) -> int:
    """How many more blocks of later segments a line can carry, and still bring this one in time.

    `lacking` counts this segment and all before it. `later` blocks are on their way already.
    """
    carried = (due_seconds - tuning.SPARE_SAFETY_SECONDS) * blocks_per_second
    return int(tuning.DOWNLINK_PAYLOAD_SHARE * carried) - lacking - later
