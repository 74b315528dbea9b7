"""The scheduler of section 5.2, with the daemon's stripe search and granting, and its rank.

Time is in start-up delays, and upload in slots of one stripe. Videos never end, and all play at
the same speed, so a viewer's position can stay fixed: it is minus the time at which it started.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from random import Random

import numpy as np

from boxnet.coding import Decoder
from boxnet.policy import granting, sourcing, tuning
from boxnet.policy.granting import Decision, Grant, Rule
from tracker.planning.solver.problem import Ints


@dataclass(eq=False)
class _Viewing:
    video: int
    position: float
    stripes: set[int] = field(default_factory=set)


class Network:
    """Without `renegotiate`, as in section 6, rules 5 and 6 count as refusals."""

    def __init__(
        self,
        holders: Ints,
        blocks: int,
        slots: Sequence[int],
        random: Random,
        *,
        renegotiate: bool = False,
    ) -> None:
        self.given: list[list[Grant]] = [[] for _ in slots]
        self._holders = holders
        self._held: Counter[int] = Counter()  # video -> stripes that its holders send
        self._blocks = blocks
        self._slots = slots
        self._free = [*slots, 0]
        self._random = random
        self._renegotiate = renegotiate
        self._cached: dict[int, int] = {}  # box -> the one video in its playback cache
        self._swarms: dict[int, dict[int, float]] = {}  # video -> viewer -> position
        self._short: list[_Viewing] = []

    def request(self, box: int, video: int, now: float) -> bool:
        """Whether this viewer, and every one that it displaces, finds all that it needs."""
        if box in self._cached:
            del self._swarms[self._cached[box]][box]
        self._cached[box] = video
        self._swarms.setdefault(video, {})[box] = -now
        self._short = [_Viewing(video, -now)]
        while self._short:
            if not self._complete(self._short.pop()):
                return False
        return True

    def weakest_video(self, now: float) -> int:
        """The greedy adversary's choice: the video whose last needed source has the least left."""
        spare = np.array(self._free)[self._holders].max(axis=2)
        least = np.sort(spare, axis=1)[:, -self._blocks]
        for video in self._swarms:
            least[video] = max([least[video], *(self._free[b] for b in self._ahead(video, -now))])
        return int(self._random.choice(np.flatnonzero(least == least.min()).tolist()))

    def _ahead(self, video: int, position: float) -> list[int]:
        return [box for box, at in self._swarms[video].items() if at - position >= 1]

    def _complete(self, viewing: _Viewing) -> bool:
        blocks, have = self._blocks, viewing.stripes
        caches = self._ahead(viewing.video, viewing.position)
        rows = self._holders[viewing.video].tolist()
        if len(rows) > blocks:
            # Of coded stripes any will do, and a playback cache can make any.
            searches = [range(len(rows))] * (blocks - len(have))
        else:
            # In a fixed order, the last stripe's holders would bear all that the swarm cannot.
            order = self._random.sample(range(blocks), blocks)
            searches = [range(each, each + 1) for each in order if each not in have]
        for stripes in searches:
            lacking = [each for each in stripes if each not in have]
            holders = {box: each for each in lacking for box in rows[each] if self._free[box]}
            able = [box for box in caches if self._renegotiate or self._free[box]]
            if not self._search(viewing, able, holders, lacking):
                return False
        decoder = Decoder(blocks)
        for stripe in have:
            decoder.add_stripe(stripe, b"")
        return decoder.rank == blocks

    def _search(
        self, viewing: _Viewing, caches: list[int], holders: dict[int, int], lacking: list[int]
    ) -> bool:
        """Probe until a source accepts. `holders` has a stripe of use for each."""
        video, swarm = viewing.video, self._swarms[viewing.video]
        others = [box for box in holders if box not in caches]
        while caches or others:
            box = self._choose(video, caches, others)
            cached = box in caches
            (caches if cached else others).remove(box)
            stripe = self._random.choice(lacking) if cached else holders[box]
            asked = Grant(viewing, video, stripe, viewing.position, 1.0)
            decision = self._decide(asked, box, swarm.get(box))
            if decision.rule.accepts and (self._renegotiate or not decision.displaced):
                if decision.displaced:
                    self._close(box, decision.displaced)
                self.given[box].append(asked)
                self._free[box] -= 1
                self._held[video] += not cached
                viewing.stripes.add(stripe)
                return True
        return False

    def _choose(self, video: int, caches: list[int], holders: list[int]) -> int:
        held_streams = self._held[video] / self._blocks
        return sourcing.choose_granter(
            caches, holders, self._free.__getitem__, held_streams, self._blocks, self._random
        )

    def _decide(self, asked: Grant, box: int, position: float | None) -> Decision:
        return granting.decide(asked, self.given[box], self._slots[box], position, self._random)

    def _close(self, box: int, grant: Grant) -> None:
        loser = grant.box
        assert isinstance(loser, _Viewing)
        self.given[box].remove(grant)
        self._free[box] += 1
        self._held[loser.video] -= self._cached.get(box) != loser.video
        loser.stripes.remove(grant.stripe)
        self._short.append(loser)


class AsWritten(Network):
    """The baseline: section 5.2 without the daemon's departures from it."""

    def _choose(self, video: int, caches: list[int], holders: list[int]) -> int:
        def connections(box: int) -> int:
            return [grant.video for grant in self.given[box]].count(video)

        young = min(len(caches), self._held[video] / self._blocks) < tuning.YOUNG_SWARM_VIEWERS
        probed = [
            box
            for boxes in (caches, holders if young or not caches else [])
            for box in self._random.sample(boxes, min(tuning.GRANT_PROBES, len(boxes)))
        ]
        return min(probed, key=connections)

    def _decide(self, asked: Grant, box: int, position: float | None) -> Decision:
        sent = [(grant.video, grant.stripe) for grant in self.given[box]]
        if position is None and (asked.video, asked.stripe) in sent:
            return Decision(Rule.STRIPE_ALREADY_GIVEN)
        return super()._decide(asked, box, position)
