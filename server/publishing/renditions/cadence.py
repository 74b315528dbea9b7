"""Finding one steady frame rate for a picture, from the times of its packets."""

import heapq
from collections import Counter
from fractions import Fraction
from math import ceil, inf

_USUAL = [Fraction(n) for n in (24, 25, 30, 48, 50, 60)]
_USUAL += [Fraction(n * 1000, 1001) for n in (24, 30, 48, 60)]
_HIGHEST = 60  # that phones and televisions decode
_LOWEST_VARYING = 20  # so that what happens now and then on a still screen is shown on time
_REORDERED_FRAMES = 32
_COMMON_SHARE = 0.1


class Cadence:
    def __init__(self) -> None:
        self.frames = 0
        self.first, self.last = inf, -inf
        self._waiting: list[float] = []
        self._gaps: Counter[int] = Counter()  # by milliseconds

    def add(self, seconds: float) -> None:
        """In the order of decoding."""
        heapq.heappush(self._waiting, seconds)
        if len(self._waiting) > _REORDERED_FRAMES:
            self._show(heapq.heappop(self._waiting))

    def finish(self) -> None:
        while self._waiting:
            self._show(heapq.heappop(self._waiting))

    def rate(self, stated: Fraction | None) -> Fraction:
        """Where it varies, the highest at which a fair part of the frames come."""
        gaps = sorted(self._gaps)
        if not gaps:
            return Fraction(25)
        seen = 0
        for short in gaps:
            seen += self._gaps[short]
            if seen >= _COMMON_SHARE * self._gaps.total():
                break
        # Rounded timestamps and the pulldown of film make gaps uneven, but none twice as long.
        alike = {gap: self._gaps[gap] for gap in gaps if 0.6 * short <= gap <= 1.6 * short}
        found = 1000 * sum(alike.values()) / sum(gap * count for gap, count in alike.items())
        if len(alike) == len(gaps):
            found = self._gaps.total() / (self.last - self.first)
        elif found < _LOWEST_VARYING:
            return stated if stated and _LOWEST_VARYING < stated <= _HIGHEST else Fraction(30)
        rate = min(_USUAL, key=lambda usual: abs(usual - found))
        if stated and abs(stated - found) < 0.02 * found and abs(rate - found) > 0.0003 * found:
            rate = stated.limit_denominator(1001)
        elif abs(rate - found) > 0.03 * found:
            rate = max(Fraction(round(found * 10), 10), Fraction(1))
        return max(rate / ceil(rate / _HIGHEST), Fraction(1))

    def _show(self, seconds: float) -> None:
        if self.frames and (gap := round(1000 * min(seconds - self.last, 10))) > 0:
            self._gaps[gap] += 1
        self.frames += 1
        self.first, self.last = min(self.first, seconds), max(self.last, seconds)
