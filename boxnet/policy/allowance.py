"""A bound on how often something may happen: a burst, and then a steady rate."""

import math


class Allowance:
    __slots__ = ("_burst_seconds", "_each_seconds", "_spent_until")

    def __init__(self, burst: int, per_second: float) -> None:
        self._each_seconds = 1 / per_second
        self._burst_seconds = burst / per_second
        self._spent_until = -math.inf

    def take(self, now: float) -> bool:
        spent_until = max(self._spent_until, now - self._burst_seconds) + self._each_seconds
        if spent_until > now:
            return False
        self._spent_until = spent_until
        return True
