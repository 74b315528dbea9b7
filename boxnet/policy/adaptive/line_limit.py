"""What a box's line can carry inwards, as playback finds it.

A line shows its limit only while it is strained, so until then it counts as unlimited. Strain alone
proves little: TCP's slow start, a busy processor and blocks that come just in time look the same.
So it must come with a queue on the line, or else last.
"""

import itertools
import math
from collections import deque
from enum import IntEnum
from typing import NamedTuple

_LEAST_SECONDS = 1.2
_MOST_SECONDS = 5.0  # after a loss TCP hands over nothing and then a burst, which this evens out
_UNQUEUED_SECONDS = 4.0  # of strain; a line that drops what it cannot carry shows no queue
_QUEUED_SHARE = 0.6  # of the looks at the line
_SAME_LINE_RATIO = 1.5  # rates closer than this differ by chance
_WEIGHT = 0.25


class Need(IntEnum):
    """How badly playback wants blocks of a picture."""

    NONE = 0
    WAITING = 1  # some are asked for
    TRYING = 2  # those of a higher rung are late, though the server is asked for all of them
    STRAINED = 3  # and so are those that it is to play


class _Sample(NamedTuple):
    at: float
    received_bytes: int
    need: Need
    queued: bool


class LineLimit:
    def __init__(self) -> None:
        self.bytes_per_second = math.inf
        self.most_bytes_per_second = 0.0  # that it ever carried
        self.filled_at = -math.inf
        self.is_known = False
        self._samples: deque[_Sample] = deque()

    @property
    def inflow(self) -> float:
        """The bytes a second that came just now. Infinite unless more were awaited all along."""
        rate = self._rate(Need.WAITING, _LEAST_SECONDS)
        return math.inf if rate is None else rate

    def note(self, now: float, received_bytes: int, need: Need, *, queued: bool) -> None:
        """Called a few times a second, with all that the box has received so far."""
        samples, limit = self._samples, self.bytes_per_second
        samples.append(_Sample(now, received_bytes, need, queued))
        while now - samples[0].at > _MOST_SECONDS:
            samples.popleft()
        carried = self._rate(Need.NONE, _MOST_SECONDS) or 0.0
        if rate := self._rate(Need.STRAINED, _MOST_SECONDS):
            is_alike = limit / _SAME_LINE_RATIO < rate < limit * _SAME_LINE_RATIO
            self.bytes_per_second = limit + _WEIGHT * (rate - limit) if is_alike else rate
            self.filled_at, self.is_known = now, True
        elif rate := self._rate(Need.TRYING, _MOST_SECONDS):
            self.bytes_per_second, self.filled_at = max(limit, rate), now
        elif carried > limit and samples[0].at >= self.filled_at:
            self.bytes_per_second = carried
        self.most_bytes_per_second = max(self.most_bytes_per_second, carried, rate or 0.0)

    def note_starved(self, now: float) -> None:
        """Blocks come thinly. If a queue stands on the line, it carries no more than that."""
        if len(self._samples) > 1 and self._samples[-1].queued and self._samples[-2].queued:
            self.bytes_per_second = min(self.bytes_per_second, self.inflow)
            self.filled_at, self.is_known = now, True

    def note_passed_trial(self, bytes_per_second: float) -> None:
        """A rung has come without strain, so the line is taken to carry this much."""
        self.bytes_per_second, self.is_known = max(self.bytes_per_second, bytes_per_second), True

    def _rate(self, need: Need, enough_seconds: float) -> float | None:
        """Since the need has been this great, if that is long enough to tell."""
        run = list(itertools.takewhile(lambda each: each.need >= need, reversed(self._samples)))
        if not run or run[0].at - run[-1].at < _LEAST_SECONDS:
            return None
        last = run[0]
        is_queued = sum(each.queued for each in run) >= _QUEUED_SHARE * len(run)
        if need >= Need.TRYING and not is_queued and last.at - run[-1].at < _UNQUEUED_SECONDS:
            return None
        first = next((each for each in run if last.at - each.at >= enough_seconds), run[-1])
        return (last.received_bytes - first.received_bytes) / (last.at - first.at)
