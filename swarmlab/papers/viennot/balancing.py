"""A baseline with no granting rules: each stripe comes from the idlest box that has it.

The paper calls its simulated scheduler only similar to that of section 5. This is the other
natural reading, and shows how much of a miss is due to the rules.
"""

from collections.abc import Sequence
from random import Random

import numpy as np

from tracker.planning.solver.problem import Ints


class Balancer:
    """For plain copies. It has the methods of `Network`."""

    def __init__(self, holders: Ints, slots: Sequence[int], random: Random) -> None:
        self._holders, self._free, self._random = holders, [*slots, 0], random
        self._cached: dict[int, tuple[int, float]] = {}  # box -> its video, and when it started

    def request(self, box: int, video: int, now: float) -> bool:
        self._cached[box] = video, now
        viewers = [each for each, watched in self._ahead(now) if watched == video]
        for holders in self._holders[video].tolist():
            source = max([*viewers, *holders], key=self._free.__getitem__)
            if not self._free[source]:
                return False
            self._free[source] -= 1
        return True

    def weakest_video(self, now: float) -> int:
        least = np.array(self._free)[self._holders].max(axis=2).min(axis=1)
        for box, video in self._ahead(now):
            least[video] = max(least[video], self._free[box])
        return int(self._random.choice(np.flatnonzero(least == least.min()).tolist()))

    def _ahead(self, now: float) -> list[tuple[int, int]]:
        return [(box, video) for box, (video, since) in self._cached.items() if now - since >= 1]
