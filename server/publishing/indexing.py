"""Building a time index from packets, in memory that does not grow with the video.

A player reads in order, so a byte is needed as soon as any packet at or after it is. That makes a
staircase. The index is a line with few points that stays at or below the staircase everywhere.
"""

from array import array
from collections.abc import Iterator
from math import inf

from boxnet.limits import MAX_TIME_INDEX_POINTS
from boxnet.media.time_index import TimeIndex

# The line is early by at most one bucket, one ramp and twice the tolerance: under 0.25 s, until
# a long video makes the buckets and the tolerance grow.
_BUCKET_SECONDS = 1 / 32
_RAMP_SECONDS = 0.1
_TOLERANCE_SECONDS = 0.05
_MAX_BUCKETS = 1 << 16

Point = tuple[int, float]


class IndexBuilder:
    def __init__(self, size: int) -> None:
        self._size = size
        self._bucket_seconds = _BUCKET_SECONDS
        self._ends = array("q", bytes(8 * _MAX_BUCKETS))  # the furthest byte needed in each bucket

    def need(self, seconds: float, end: int) -> None:
        """Playback at that time needs a packet that ends at that offset. Any order will do."""
        while seconds >= _MAX_BUCKETS * self._bucket_seconds:
            self._ends = array("q", map(max, self._ends[0::2], self._ends[1::2]))
            self._ends.frombytes(bytes(8 * len(self._ends)))
            self._bucket_seconds *= 2
        bucket = max(int(seconds / self._bucket_seconds), 0)
        if end > self._ends[bucket]:
            self._ends[bucket] = min(end, self._size)

    def finish(self) -> TimeIndex:
        corners, tolerance = list(self._corners()), _TOLERANCE_SECONDS
        while len(line := _thinned(corners, tolerance)) > MAX_TIME_INDEX_POINTS - 2:
            tolerance *= 1.3
        # Whatever follows the last packet is an index, which a player wants all at once.
        points = [(0, 0.0), *line, (self._size, line[-1][1])]
        return TimeIndex(dict.fromkeys(points))

    def _corners(self) -> Iterator[Point]:
        reached, reached_at = 0, 0.0
        yield reached, reached_at
        for bucket, end in enumerate(self._ends):
            if end > reached:
                seconds = bucket * self._bucket_seconds
                if seconds - reached_at > max(_RAMP_SECONDS, self._bucket_seconds):
                    yield reached, seconds - _RAMP_SECONDS
                reached, reached_at = end, seconds
                yield reached, reached_at


def _thinned(corners: list[Point], tolerance: float) -> list[Point]:
    """Fit a line within the tolerance of every corner, then lower it by the tolerance."""
    later = [corner for corner in corners if corner[1] > tolerance]
    start = (corners[len(corners) - len(later) - 1][0], tolerance)
    line, last = [start], start
    lowest, highest = -inf, inf  # the slopes from line[-1] that suit the corners since then
    for offset, seconds in later:
        run, rise = offset - line[-1][0], seconds - line[-1][1]
        if run and not lowest <= rise / run <= highest:
            line.append(last)
            lowest, highest = -inf, inf
            run, rise = offset - last[0], seconds - last[1]
        if run:
            lowest = max(lowest, (rise - tolerance) / run)
            highest = min(highest, (rise + tolerance) / run)
        elif rise > tolerance:
            line.append((offset, seconds))
        last = offset, seconds
    line.append(last)
    return [(offset, seconds - tolerance) for offset, seconds in line]
