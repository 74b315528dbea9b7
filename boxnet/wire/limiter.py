"""A limit on the rate at which a daemon sends."""

import math

BURST_SECONDS = 0.02  # makes up for late timers, and is too short to fill a modem's queue


class Limiter:
    """Everything sent is charged. Blocks wait their turn; control messages only delay them."""

    def __init__(self, bytes_per_second: float) -> None:
        self.bytes_per_second = bytes_per_second
        self._free_at = -math.inf
        self._charged_seconds = 0.0

    def charge(self, size_bytes: int, now: float) -> None:
        if self.bytes_per_second > 0:
            start = max(self._free_at, now - BURST_SECONDS)
            seconds = size_bytes / self.bytes_per_second
            self._free_at = start + seconds
            self._charged_seconds += seconds

    def wait_seconds(self, now: float) -> float:
        return self._free_at - now if self._free_at > now else 0.0

    def busy_seconds(self, now: float) -> float:
        """For how much of its life it would have made a block wait."""
        return self._charged_seconds - self.wait_seconds(now)

    def set_rate(self, bytes_per_second: float, now: float, most_owed_bytes: float) -> None:
        """What is owed is paid off at the new rate, and any more than the most is forgiven."""
        if wait_seconds := self.wait_seconds(now):
            owed_bytes = min(wait_seconds * self.bytes_per_second, most_owed_bytes)
            self._free_at = now + owed_bytes / bytes_per_second
            self._charged_seconds += self._free_at - now - wait_seconds
        self.bytes_per_second = bytes_per_second
