"""How many stripes of each title the network keeps for boxes to serve to each other.

The floor comes first where there is space for it. Other stripes are bought in tiers, by the
upload that they are expected to replace for each byte stored, until the budget is spent. A title
gets no stripes that would cost more to move than they save.
"""

import numpy as np

from tracker.planning.solver import moves
from tracker.planning.solver.problem import Floats, Holdings, Ints, Problem

INCUMBENT_BONUS = 1.3  # how much better a title must be to take the place of one that is held
FLOOR_COPIES = 2  # 32 holders: as many as a viewer pulls from
FLOOR_STORAGE_SHARE = 0.75  # the most that the full floor may take
# Storage, over the size of the least floor, at which no title and every title gets the floor.
# Between the two, the likeliest get it, so that one more title never upsets the plan.
_FLOOR_RAMP = (0.9, 1.25)
# A tier's holders, as a multiple of the uplinks that the title's viewers would fill, and the
# share of what such a holder could send that would otherwise have come from the server.
_SPREAD_TIERS = ((1.0, 0.6), (2.0, 0.2), (5.0, 0.05))


class Targets:
    def __init__(self, problem: Problem, previous: Holdings) -> None:
        self._problem = problem
        # To a viewer, a holder that it cannot meet is as good as offline.
        available = problem.uptime * problem.met
        serves = (problem.upload > 0) & (available > 0) & (problem.storage > 0)
        # One very fast uplink must not draw every stripe to a single box.
        most = 8 * float(problem.bitrate.max())
        self.weight: Floats = serves * np.minimum(problem.upload, most) * available
        self.storage_bytes = int(problem.storage[serves].sum())
        self._holders = int(serves.sum())
        self._uptime = float(available[serves].mean()) if self._holders else 1.0
        held = previous.title_stripes(problem)
        self._full = self._full_floor(held) * moves.worth_placing(problem, held)
        self._floor = self._guaranteed(held)
        self._tiers, self._order = self._ranked_tiers(held)

    def within(self, storage_share: float) -> Ints:
        """Stripes of each title, in this share of the storage that the floor leaves."""
        cost = self._problem.stripe_bytes
        budget = storage_share * (self.storage_bytes - int(self._floor @ cost))
        title = self._order % len(cost)
        stripes = self._tiers.ravel()[self._order]
        spent = np.cumsum(stripes * cost[title].astype(float)) - stripes * cost[title]
        bought = np.clip((budget - spent) // cost[title], 0, stripes)
        return self._floor + np.bincount(title, bought, len(cost)).astype(np.int64)

    def _full_floor(self, held: Ints) -> Ints:
        """Equal parts on many boxes, which decode with any one gone and the usual share offline."""
        blocks = self._problem.blocks
        paying = (moves.LEAST_MARGIN * blocks + moves.spare_stripes(self._problem)) / self._uptime
        holders = np.minimum(np.maximum(paying, held), FLOOR_COPIES * blocks / self._uptime)
        holders = np.minimum(np.ceil(holders), self._holders)
        left = np.clip(np.ceil(holders * self._uptime), 1, np.maximum(holders - 1, 1))
        floor: Ints = (holders * np.ceil(blocks / left)).astype(np.int64)
        # Among few boxes, one that is absent takes too much with it.
        waits = moves.margin_waits(self._problem, held, self._uptime) & (self._holders > blocks)
        return np.where(waits, blocks, floor)

    def _guaranteed(self, held: Ints) -> Ints:
        problem, full = self._problem, self._full
        cost = problem.stripe_bytes.astype(float)
        least = np.minimum(np.ceil(problem.blocks * moves.LEAST_MARGIN / self._uptime), full)
        if not least.any():
            return full
        room = FLOOR_STORAGE_SHARE * self.storage_bytes - least @ cost
        floor = least + np.floor((full - least) * np.clip(room / ((full - least) @ cost + 1), 0, 1))
        covered = np.interp(self.storage_bytes / (least @ cost), _FLOOR_RAMP, (0, 1))
        worth = problem.viewers / problem.duration * np.where(held >= least, INCUMBENT_BONUS, 1)
        order = np.lexsort((-worth, ~problem.pinned))
        spent = np.cumsum((floor * cost)[order])
        budget = max(covered * spent[-1], (floor * cost)[problem.pinned].sum())
        floor[order[spent > min(budget, self.storage_bytes)]] = 0
        guaranteed: Ints = floor.astype(np.int64)
        return guaranteed

    def _ranked_tiers(self, held: Ints) -> tuple[Ints, Ints]:
        """Stripes by tier and title, and the flat indices of those in the order of buying."""
        problem, full = self._problem, self._full
        stripe_rate = problem.bitrate / problem.blocks
        uplink = max(float(self.weight.sum()) / max(self._holders, 1), 1.0)
        watched = -np.expm1(-problem.viewers)  # the chance that anyone is watching
        totals = [np.minimum(np.ceil(problem.blocks / self._uptime), full)]
        worths = [watched * stripe_rate * self._uptime]
        for multiple, useful in _SPREAD_TIERS:
            holders = np.ceil(multiple * problem.viewers * problem.bitrate / uplink)
            totals.append(np.minimum(holders, self._holders) * (full > 0))
            worths.append(useful * np.minimum(problem.viewers * stripe_rate, uplink))
        totals.append(full)
        worths.append(moves.MARGIN_WORTH * worths[0])

        total = np.maximum.accumulate([self._floor, *totals]).astype(np.int64)
        tiers = np.diff(total, axis=0)
        worth = np.array(worths) / problem.stripe_bytes
        worth *= np.where(held >= total[1:] - tiers / 2, INCUMBENT_BONUS, 1)
        # A title's tiers are bought in order, so each is worth at least the next.
        worth = np.maximum.accumulate(np.where(tiers > 0, worth, 0)[::-1])[::-1]
        return tiers, np.argsort(-worth.ravel(), kind="stable")
