"""The one limiter that all of a daemon's upload passes."""

import math

BURST_SECONDS = 0.02  # makes up for late timers, and is too short to fill a modem's queue


class Limiter:
    """Everything sent is charged. Blocks wait their turn; control messages only delay them."""

    def __init__(self, bytes_per_second: float) -> None:
        self.bytes_per_second = bytes_per_second
        self.total_bytes = 0
        self._free_at = -math.inf

    def charge(self, size_bytes: int, now: float) -> None:
        self.total_bytes += size_bytes
        if self.bytes_per_second > 0:
            start = max(self._free_at, now - BURST_SECONDS)
            self._free_at = start + size_bytes / self.bytes_per_second

    def wait_seconds(self, now: float) -> float:
        return max(0.0, self._free_at - now)
