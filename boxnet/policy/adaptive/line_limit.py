"""What a box's line can carry inwards, as playback finds it.

A line shows its limit only while it is strained, so until then it counts as unlimited. A moment's
strain proves nothing: TCP's slow start and a busy processor look the same.
"""

import math
from collections import deque
from typing import NamedTuple

_WINDOW_SECONDS = 1.2
_SAME_LINE_RATIO = 1.5  # rates closer than this differ by chance, as when a loss holds TCP up
_WEIGHT = 0.25


class _Sample(NamedTuple):
    at: float
    received_bytes: int
    strained: bool


class LineLimit:
    def __init__(self) -> None:
        self.bytes_per_second = math.inf
        self.most_bytes_per_second = 0.0  # that it ever carried
        self.filled_at = -math.inf
        self.is_known = False
        self._samples: deque[_Sample] = deque()

    def note(self, now: float, received_bytes: int, *, strained: bool) -> None:
        """Called a few times a second, with all that the box has received so far."""
        samples, limit = self._samples, self.bytes_per_second
        samples.append(_Sample(now, received_bytes, strained))
        while len(samples) > 1 and now - samples[1].at >= _WINDOW_SECONDS:
            samples.popleft()
        if (seconds := now - samples[0].at) < _WINDOW_SECONDS:
            return
        rate = (received_bytes - samples[0].received_bytes) / seconds
        self.most_bytes_per_second = max(self.most_bytes_per_second, rate)
        if rate and all(each.strained for each in samples):
            is_alike = limit / _SAME_LINE_RATIO < rate < limit * _SAME_LINE_RATIO
            self.bytes_per_second = limit + _WEIGHT * (rate - limit) if is_alike else rate
            self.filled_at, self.is_known = now, True
        elif rate > limit * _SAME_LINE_RATIO:
            self.bytes_per_second = rate

    def note_passed_trial(self, bytes_per_second: float) -> None:
        """A rung has come without strain, so the line is taken to carry this much."""
        self.bytes_per_second, self.is_known = max(self.bytes_per_second, bytes_per_second), True
