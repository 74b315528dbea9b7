"""The playback-cache-first scheduler of section 5.2, with boxnet's granting, probing and rank.

Time is in start-up delays, and upload in slots of one stripe. Videos never end, and all play at
the same speed, so a viewer's position can stay fixed: it is minus the time at which it started.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from random import Random

import numpy as np

from boxnet.coding import Decoder
from boxnet.policy import granting, sourcing
from boxnet.policy.granting import Grant
from tracker.planning.solver.problem import Ints

_Offer = tuple[int, int]  # a box, and a stripe that it has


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
        self._unasked = holders.copy()  # less those that rule 1 would refuse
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
        spare = np.array(self._free)[self._unasked].max(axis=2)
        least = np.sort(spare, axis=1)[:, -self._blocks]
        for video in self._swarms:
            least[video] = max([least[video], *(self._free[b] for b in self._ahead(video, -now))])
        return int(self._random.choice(np.flatnonzero(least == least.min()).tolist()))

    def _ahead(self, video: int, position: float) -> list[int]:
        return [box for box, at in self._swarms[video].items() if at - position >= 1]

    def _complete(self, viewing: _Viewing) -> bool:
        blocks, have, loads = self._blocks, viewing.stripes, _Loads(self.given, self._free, viewing)
        viewers = self._ahead(viewing.video, viewing.position)
        # Searches run side by side. In a fixed order, the last stripe's holders would bear
        # everything that the swarm cannot.
        for stripe in self._random.sample(range(blocks), blocks) if viewers else ():
            if stripe not in have and len(have) < blocks:
                offers = [(box, stripe) for box in viewers if self._renegotiate or self._free[box]]
                self._search(viewing, offers, loads)
        rows = enumerate(self._unasked[viewing.video].tolist()) if len(have) < blocks else ()
        searches = [
            [(box, stripe) for box in row if self._free[box]]
            for stripe, row in rows
            if stripe not in have
        ]
        # Plain stripes are sought one by one. Of coded ones, whichever a probed holder has will do.
        if self._holders.shape[1] > blocks:
            searches = [[offer for row in searches for offer in row]] * (blocks - len(have))
        for offers in searches:
            if offer := self._search(viewing, [o for o in offers if o[1] not in have], loads):
                self._mark(viewing.video, offer, len(self.given))
        decoder = Decoder(blocks)
        for stripe in have:
            decoder.add_stripe(stripe, b"")
        return decoder.rank == blocks

    def _search(self, viewing: _Viewing, offers: list[_Offer], loads: "_Loads") -> _Offer | None:
        """Probe until a source accepts."""
        swarm = self._swarms[viewing.video]
        while offers:
            at = sourcing.least_loaded([loads[box] for box, _ in offers], self._random)
            box, stripe = offers.pop(at)
            asked = Grant(viewing, viewing.video, stripe, viewing.position, 1.0)
            decision = granting.decide(
                asked, self.given[box], self._slots[box], swarm.get(box), self._random
            )
            if decision.rule.accepts and (self._renegotiate or not decision.displaced):
                if decision.displaced:
                    self._close(box, decision.displaced)
                self.given[box].append(asked)
                self._free[box] -= 1
                del loads[box]
                viewing.stripes.add(stripe)
                return box, stripe
        return None

    def _close(self, box: int, grant: Grant) -> None:
        loser = grant.box
        assert isinstance(loser, _Viewing)
        self.given[box].remove(grant)
        self._free[box] += 1
        self._mark(loser.video, (box, grant.stripe), box)
        loser.stripes.remove(grant.stripe)
        self._short.append(loser)

    def _mark(self, video: int, offer: _Offer, value: int) -> None:
        box, stripe = offer
        self._unasked[video, stripe][self._holders[video, stripe] == box] = value


class _Loads(dict[int, float]):
    """The paper compares a box's connections for the requested video. Spare upload settles ties."""

    def __init__(self, given: list[list[Grant]], free: list[int], viewing: _Viewing) -> None:
        self._given, self._free, self._video = given, free, viewing.video

    def __missing__(self, box: int) -> float:
        same = [grant.video for grant in self._given[box]].count(self._video)
        load = self[box] = same + 1 / (2 + self._free[box])
        return load
