"""Telling a standing queue from jitter.

Any delay that can be measured is the own line's queue plus something else, such as the queues of
the other end. So the least is the best, over links and over a little time.
"""

import math
from collections import deque

STANDING_SECONDS = 0.25  # a queue counts after this long, by when a second opinion has come

_JITTER_FACTOR = 2.5
_JITTER_WEIGHT = 0.08  # of each sample
_MOST_JITTER_SECONDS = 0.012  # more is a queue that comes and goes
_STALE_SECONDS = 1.2  # without a sample, after which a queue must stand afresh


class QueueWatch:
    def __init__(self, tolerated_seconds: float) -> None:
        self.is_doubtful = False  # whether the last sample was high, even if overruled
        self._cleared_until = -math.inf
        self._tolerated_seconds = tolerated_seconds
        self._jitter_seconds = self._exact_seconds = 0.0
        self._samples: deque[tuple[float, float]] = deque(maxlen=16)
        self._high_since: float | None = None

    def note(self, now: float, queue_seconds: float, *, exact: bool = True) -> None:
        """`exact` samples leave out the way back. They teach jitter, and overrule others."""
        jitter_seconds = min(self._jitter_seconds, _MOST_JITTER_SECONDS)
        tolerated = max(self._tolerated_seconds, _JITTER_FACTOR * jitter_seconds)
        if not self.is_fresh(now, _STALE_SECONDS):
            self._high_since = None
        self.is_doubtful = queue_seconds > tolerated
        if not exact and self.is_doubtful and now < self._cleared_until:
            return
        if exact:
            self._cleared_until = -math.inf if self.is_doubtful else now + STANDING_SECONDS
            last, self._exact_seconds = self._exact_seconds, queue_seconds
            if min(last, queue_seconds) <= tolerated:
                change = min(abs(queue_seconds - last), 2 * tolerated)
                self._jitter_seconds += _JITTER_WEIGHT * (change - self._jitter_seconds)
        self._samples.append((now, queue_seconds))
        if queue_seconds <= tolerated:
            self._high_since = None
        elif self._high_since is None:
            self._high_since = now

    @property
    def latest_seconds(self) -> float:
        return self._samples[-1][1] if self._samples else 0.0

    @property
    def is_suspect(self) -> bool:
        return self._high_since is not None

    def is_calm(self, now: float) -> bool:
        return self._high_since is None and self.is_fresh(now, 1.5 * STANDING_SECONDS)

    def standing_seconds(self, now: float) -> float:
        """The queue, or 0 unless one has stood for a while."""
        since = now - STANDING_SECONDS
        if self._high_since is None or self._high_since > since:
            return 0.0
        return min((seconds for at, seconds in self._samples if at > since), default=0.0)

    def is_fresh(self, now: float, seconds: float) -> bool:
        return bool(self._samples) and now - self._samples[-1][0] <= seconds
