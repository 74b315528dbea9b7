"""The playback-cache-first scheduler of section 5.2, with boxnet's granting, probing and rank.

Time is in start-up delays, and upload in slots of one stripe. Videos never end.
"""

from collections.abc import Sequence
from random import Random

import numpy as np

from boxnet.coding import Decoder
from boxnet.policy import granting, sourcing
from boxnet.policy.granting import Grant, Rule
from tracker.planning.problem import Ints


class Network:
    """Connections are never renegotiated, as in section 6: rules 5 and 6 count as refusals."""

    def __init__(self, holders: Ints, blocks: int, slots: Sequence[int], random: Random) -> None:
        self.holders = holders.copy()  # those that rule 1 would refuse are struck out
        self.blocks = blocks
        self.free = [*slots, 0]
        self.now = 0.0
        self.given: list[list[Grant]] = [[] for _ in slots]
        self._slots = slots
        self._random = random
        self._cached: dict[int, int] = {}  # box -> the one video in its playback cache
        self.swarms: dict[int, dict[int, float]] = {}  # video -> viewer -> when it started

    def ahead(self, video: int) -> list[int]:
        """The viewers that have spare upload, and have played long enough to be sources."""
        started = self.swarms.get(video, {})
        return [box for box in started if self.now - started[box] >= 1 and self.free[box]]

    def request(self, box: int, video: int) -> bool:
        if box in self._cached:
            del self.swarms[self._cached[box]][box]
        decoder, viewers = Decoder(self.blocks), self.ahead(video)
        # The paper compares connections for this video. Spare upload settles ties.
        loads = [0.0] * len(self.free)
        for each in {*viewers, *self.holders[video].ravel().tolist()} - {len(self.given)}:
            same = sum(grant.video == video for grant in self.given[each])
            loads[each] = same + 1 / (1 + self.free[each])
        # Searches run side by side. In a fixed order, the last stripe's holders would bear
        # everything that the swarm cannot.
        for stripe in self._random.sample(range(self.blocks), self.blocks):
            if self._search(box, video, viewers, [stripe] * len(viewers), loads) is not None:
                decoder.add_stripe(stripe, b"")
        self._draw_on_allocation(box, video, decoder, loads)
        self._cached[box] = video
        self.swarms.setdefault(video, {})[box] = self.now
        return decoder.rank == self.blocks

    def _draw_on_allocation(
        self, box: int, video: int, decoder: Decoder, loads: list[float]
    ) -> None:
        holders, nobody = self.holders[video], len(self.given)
        # Plain stripes are sought one by one. Of coded ones, whichever a probed holder has will do.
        rows = holders.tolist()
        offers = [
            [(each, stripe) for each in row if self.free[each]]
            for stripe, row in enumerate(rows)
            if stripe not in decoder.stripes
        ]
        if len(rows) > self.blocks:
            offers = [[offer for row in offers for offer in row]] * (self.blocks - decoder.rank)
        for choices in offers:
            usable = [offer for offer in choices if offer[1] not in decoder.stripes]
            sources, stripes = [each for each, _ in usable], [stripe for _, stripe in usable]
            if not (found := self._search(box, video, sources, stripes, loads)):
                return
            source, stripe = found
            decoder.add_stripe(stripe, b"")
            holders[stripe, holders[stripe] == source] = nobody

    def _search(
        self, box: int, video: int, sources: list[int], stripes: list[int], loads: list[float]
    ) -> tuple[int, int] | None:
        """Probe until a source accepts, and return it with its stripe. Those that refuse go."""
        swarm = self.swarms.get(video, {})
        while sources:
            at = sourcing.least_loaded([loads[each] for each in sources], self._random)
            source, asked = sources[at], Grant(box, video, stripes[at], 0.0, 1.0)
            position = self.now - swarm[source] if source in swarm else None
            given, slots = self.given[source], self._slots[source]
            decision = granting.decide(asked, given, slots, position, self._random)
            if decision.rule is Rule.HAS_CAPACITY:
                given.append(asked)
                self.free[source] -= 1
                loads[source] = int(loads[source] - 1e-9) + 1 + 1 / (1 + self.free[source])
                return source, asked.stripe
            del sources[at], stripes[at]
        return None

    def weakest_video(self) -> int:
        """The greedy adversary's choice: the video whose last needed source has the least left."""
        spare = np.array(self.free)[self.holders].max(axis=2)
        least = np.sort(spare, axis=1)[:, -self.blocks]
        for video in self.swarms:
            least[video] = max([least[video], *(self.free[box] for box in self.ahead(video))])
        return int(self._random.choice(np.flatnonzero(least == least.min()).tolist()))
