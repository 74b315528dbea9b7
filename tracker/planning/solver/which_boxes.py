"""Which boxes hold the stripes that are kept for serving: thin, at random, by upload.

Each box has a quota of bytes in proportion to its upload. Previous holders stay unless they are
well over theirs. The rest is dealt from the likeliest title down, to the boxes furthest behind
their quota, so that every uplink gets its part of both the busy titles and the quiet ones.
"""

import numpy as np

from tracker.planning.solver.problem import Floats, Holdings, Ints, Problem, places_in_runs

_QUOTA_SLACK = 1.3  # before a box gives up stripes that it has
_CHOICES = 6  # boxes drawn for each stripe, where the network is too large to look at all
_NOISE_STRIPES = 2.0  # keeps two titles from landing on the same boxes
_ZONE_PULL_STRIPES = 1.5  # for each doubling of a title's popularity in a box's zone


def spread(
    problem: Problem, targets: Ints, weight: Floats, previous: Holdings, seed: int
) -> Holdings:
    if not targets.any():
        return Holdings.merged(problem, [])
    return _Dealer(problem, targets, weight, seed).deal(previous)


class _Dealer:
    def __init__(self, problem: Problem, targets: Ints, weight: Floats, seed: int) -> None:
        self._problem = problem
        self._targets = targets
        self._random = np.random.default_rng([seed, 3])
        self._serving = np.flatnonzero(weight)
        self._quota = _quotas(float(targets @ problem.stripe_bytes), weight, problem.storage)
        self._share = self._quota / self._quota.sum()
        self._free = problem.storage.copy()
        self._has = np.zeros(len(weight), np.int64)  # of the title being dealt
        views = problem.views + 1e-12
        self._liking = np.clip(np.log2(views / views.mean(axis=0)), -3, 3).T

    def deal(self, previous: Holdings) -> Holdings:
        problem, cost = self._problem, self._problem.stripe_bytes
        kept = self._kept(previous)
        used = kept.box_bytes(problem)
        self._free -= used
        missing = self._targets - kept.title_stripes(problem)
        room = np.maximum(self._quota - used, 0) + 1e-3 * self._quota
        room /= room.sum()
        wheel, starts = np.cumsum(room)[:-1], kept.starts(problem)
        dealt, dealt_bytes, parts = np.zeros(len(room)), 0.0, [kept.columns]
        for title in np.argsort(-problem.viewers, kind="stable").tolist():
            count = int(missing[title])
            if count <= 0:
                continue
            holders = slice(starts[title], starts[title + 1])
            self._has[kept.box[holders]] = kept.count[holders]
            dealt_bytes += count * cost[title]
            boxes, places = self._places(title, count, wheel)
            behind = (room[boxes] * dealt_bytes - dealt[boxes]) / cost[title] - places
            behind += _NOISE_STRIPES * self._random.random(len(boxes))
            behind += _ZONE_PULL_STRIPES * self._liking[title][problem.audience[boxes]]
            chosen = boxes[np.argsort(-behind)[:count]]
            np.add.at(dealt, chosen, cost[title])
            np.subtract.at(self._free, chosen, cost[title])
            self._has[kept.box[holders]] = 0
            parts.append((np.full_like(chosen, title), chosen, np.ones_like(chosen)))
        return Holdings.merged(problem, parts)

    def _most(self, title: Ints | int, box: Ints) -> Ints:
        """A box's fair part of a title, but never so much that its loss would leave too few."""
        target, blocks = self._targets[title], self._problem.blocks[title]
        even = -(-target // len(self._serving))
        fair = np.ceil(target * self._share[box] - 0.25).astype(np.int64)
        most: Ints = np.minimum(np.maximum(np.minimum(fair, target - blocks), even), blocks)
        return most

    def _places(self, title: int, count: int, wheel: Floats) -> tuple[Ints, Ints]:
        """A box for each stripe that it could take, and how many it would have taken before."""
        fits = self._problem.stripe_bytes[title]
        if count * _CHOICES < len(self._serving):
            boxes = np.unique(np.searchsorted(wheel, self._random.random(count * _CHOICES)))
            room = np.minimum(
                self._most(title, boxes) - self._has[boxes], self._free[boxes] // fits
            )
            room = np.maximum(room, 0) * (self._share[boxes] > 0)
            if room.sum() >= 2 * count:
                return np.repeat(boxes, room), places_in_runs(room)
        boxes, blocks = self._serving, self._problem.blocks[title]
        most, space = self._most(title, boxes), self._free[boxes] // fits
        boxes, most, space = boxes[space > 0], most[space > 0], space[space > 0]
        for thicker in range(blocks):  # only if too few boxes have space
            room = np.clip(np.minimum(most + thicker, blocks) - self._has[boxes], 0, space)
            if room.sum() >= count or not len(boxes):
                break
        return np.repeat(boxes, room), places_in_runs(room)

    def _kept(self, previous: Holdings) -> Holdings:
        problem = self._problem
        title, box, count = previous.columns
        count = np.minimum(count, self._most(title, box)) * (self._share[box] > 0)
        # Boxes that have more of a title keep it for their own household. They are the last to be
        # counted as its holders, and the first to be let go, since they are free to take back.
        thick = previous.count > count
        order = np.argsort(2 * title + thick + self._random.random(len(title)))
        title, box, count = title[order], box[order], count[order]
        count = np.clip(self._targets[title] - _sums_before(title, count), 0, count)
        order = np.lexsort((self._random.random(len(box)), thick[order], box))
        title, box, count = title[order], box[order], count[order]
        cost = problem.stripe_bytes[title]
        allowed = np.minimum(_QUOTA_SLACK * self._quota[box] + 3 * cost, problem.storage[box])
        left = allowed.astype(np.int64) - _sums_before(box, count * cost)
        return Holdings.merged(problem, [(title, box, np.clip(left // cost, 0, count))])


def _sums_before(group: Ints, values: Ints) -> Ints:
    """The sum of the earlier values in the same run of the sorted `group`."""
    before = np.cumsum(values) - values
    sums: Ints = before - before[np.searchsorted(group, group)]
    return sums


def _quotas(total: float, weight: Floats, storage: Ints) -> Floats:
    """Split `total` by weight. What a full disk cannot take goes to the others."""
    serving = np.flatnonzero(weight)
    order = serving[np.argsort(storage[serving] / weight[serving])]
    taken = np.cumsum(storage[order]) - storage[order]
    level = ((total - taken) / np.cumsum(weight[order][::-1])[::-1]).max()
    quotas: Floats = np.minimum(level * weight, storage)
    return quotas
