"""When playback needs each byte of a video: a line through points of (offset, seconds).

Neither coordinate ever falls. The line is flat where bytes are needed together, as in a header,
and upright where time passes with no new bytes. Times are kept in whole milliseconds.
"""

from bisect import bisect_right
from collections.abc import Iterable
from itertools import pairwise

from boxnet.errors import FormatError
from boxnet.limits import MAX_TIME_INDEX_POINTS


class TimeIndex:
    __slots__ = ("_offsets", "_seconds", "_seconds_per_byte")

    def __init__(self, points: Iterable[tuple[int, float]]) -> None:
        # Rounding down errs on the early side. The small term keeps 0.29 from becoming 0.289.
        rounded = [(offset, int(seconds * 1000 + 1e-4) / 1000) for offset, seconds in points]
        if not 2 <= len(rounded) <= MAX_TIME_INDEX_POINTS or rounded[0] != (0, 0):
            raise FormatError(
                f"A time index must start at zero and have 2 to {MAX_TIME_INDEX_POINTS} points."
            )
        steps = [(b[0] - a[0], b[1] - a[1]) for a, b in pairwise(rounded)]
        if any(length < 0 or seconds < 0 for length, seconds in steps):
            raise FormatError("A time index cannot go backwards.")
        self._offsets = [offset for offset, _ in rounded]
        self._seconds = [seconds for _, seconds in rounded]
        self._seconds_per_byte = [seconds / length if length else 0.0 for length, seconds in steps]
        self._seconds_per_byte.append(0.0)

    @classmethod
    def constant(cls, size: int, duration: float) -> "TimeIndex":
        return cls([(0, 0.0), (size, duration)])

    @property
    def points(self) -> list[tuple[int, float]]:
        return list(zip(self._offsets, self._seconds, strict=True))

    def time_at(self, offset: float) -> float:
        """The earliest time at which playback needs that byte. Clamped at both ends."""
        if offset <= 0:
            return 0.0
        point = bisect_right(self._offsets, offset) - 1
        beyond = offset - self._offsets[point]
        return self._seconds[point] + beyond * self._seconds_per_byte[point]

    def offset_at(self, seconds: float) -> int:
        """How many bytes playback has needed by then, from 0 up to the video's size."""
        point = bisect_right(self._seconds, seconds) - 1
        if point < 0:
            return 0
        slope = self._seconds_per_byte[point]
        if not slope:
            return self._offsets[point]
        return self._offsets[point] + round((seconds - self._seconds[point]) / slope)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, TimeIndex) and self.points == other.points

    def __hash__(self) -> int:
        return hash((self._offsets[-1], self._seconds[-1]))

    def __repr__(self) -> str:
        return f"<TimeIndex of {len(self._offsets)} points to {self._seconds[-1]} s>"
