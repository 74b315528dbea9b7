"""The whole-title problem of Dyaberi et al., "Storage Optimization for a Peer-to-Peer
Video-on-Demand Network": equations 1, 5 and 8.

A request scans the boxes in order, and the first free holder serves it. A placement lists each
box's titles in that order, as indices into `popularity`, which sums to 1.

Equation 1 multiplies chances of events that exclude each other, so it overstates the model's own
chance of reaching the server. It is here to reproduce the paper; the product does not use it.
"""

import math
from collections.abc import Sequence
from random import Random

from boxnet import limits
from boxnet.errors import BoxnetError

Placement = Sequence[Sequence[int]]
_Boxes = list[tuple[int, ...]]

_WORK_SLOTS = 8_000_000  # evaluated by one solve: bounded by count, so the clock cannot change it
_RESTARTS = 4  # at most; small problems settle early, and not always in the same valley
_HOT, _COLD = 0.0012, 0.0001  # temperatures, as shares of one box's part in the objective
_QUENCH = 0.93  # the point in a run after which only improvements are taken


def free_chance(offered: float) -> float:
    """Solve F = exp(-offered * F), which is equation 8 with equation 5 put in."""
    if offered < 1e-9:
        return 1 - offered
    busy = math.log1p(offered)
    for _ in range(6):  # Newton's method for Lambert's W
        busy *= (1 + math.log(offered / busy)) / (1 + busy)
    return busy / offered


def objective(popularity: Sequence[float], placement: Placement, load: float) -> float:
    """Equation 1, which the paper minimises."""
    unserved, product = list(popularity), list(popularity)
    for box in placement:
        free = free_chance(load * sum(unserved[title] for title in box))
        for title in box:
            product[title] -= product[title] * free * unserved[title] / (popularity[title] or 1)
            unserved[title] *= 1 - free
    return sum(product)


def solve(
    popularity: Sequence[float], boxes: int, capacity: int, load: float, seed: int = 0
) -> list[list[int]]:
    """Minimise `objective` by simulated annealing."""
    if boxes < 1 or capacity < 1 or not 0 <= load <= limits.MAX_DYABERI_LOAD:
        raise BoxnetError(
            f"The dyaberi model needs at least one box, room for at least one title, "
            f"and a load from 0 to {limits.MAX_DYABERI_LOAD:.0f}."
        )
    capacity = min(capacity, len(popularity))
    slots = boxes * capacity
    if slots > limits.MAX_DYABERI_SLOTS:
        raise BoxnetError(
            f"The dyaberi model places at most {limits.MAX_DYABERI_SLOTS} copies, "
            f"and this asks for {slots}. "
            "Use fewer boxes, or plan coded stripes, which is the default model."
        )
    ranked = sorted(range(len(popularity)), key=lambda title: -popularity[title])[:slots]
    search = _Search([popularity[title] for title in ranked], boxes, capacity, load, Random(seed))
    steps = min(_WORK_SLOTS // slots, 100 * slots**2)
    restarts = min(_RESTARTS, _WORK_SLOTS // (slots * steps))
    best = min((search.anneal(steps) for _ in range(restarts)), key=search.cost)
    return [[ranked[title] for title in sorted(box)] for box in best]


class _Search:
    """Titles are numbered by falling popularity."""

    def __init__(
        self, popularity: list[float], boxes: int, capacity: int, load: float, random: Random
    ) -> None:
        self._popularity = popularity
        self._boxes = boxes
        self._capacity = capacity
        self._random = random
        self._points = 1000 + int(20 * load)
        self._weights = [chance * self._points for chance in popularity]
        self._free = [free_chance(load * at / self._points) for at in range(self._points + 2)]

    def cost(self, placement: _Boxes) -> float:
        """`objective`, less a constant, with the free chance interpolated from a table."""
        weights, table = self._weights, self._free
        unserved, product = [1.0] * len(weights), self._popularity[:]
        for box in placement:
            offered = 0.0
            for title in box:
                offered += weights[title] * unserved[title]
            below = int(offered)
            free = table[below]
            free += (table[below + 1] - free) * (offered - below)
            for title in box:
                served = free * unserved[title]
                unserved[title] -= served
                product[title] *= 1.0 - served
        return sum(product)

    def anneal(self, steps: int) -> _Boxes:
        best = current = [self._random_box() for _ in range(self._boxes)]
        best_cost = cost = self.cost(current)
        for step in range(steps):
            progress = step / steps
            trial = current[:]
            if not self._change(trial):
                continue
            heat = _HOT * (_COLD / _HOT) ** progress / self._boxes if progress < _QUENCH else 0.0
            trial_cost = self.cost(trial)
            if trial_cost <= cost + heat * self._random.expovariate(1):
                current, cost = trial, trial_cost
                if cost < best_cost:
                    best, best_cost = current, cost
        return best

    def _random_box(self) -> tuple[int, ...]:
        """A weighted draw without replacement."""
        keys = [chance / self._random.expovariate(1) for chance in self._popularity]
        return tuple(sorted(range(len(keys)), key=lambda title: -keys[title])[: self._capacity])

    def _change(self, placement: _Boxes) -> bool:
        """Move a box in the scan order, or drop, trade or replace one of its titles."""
        draw = self._random.random
        kind, here, there = draw(), int(draw() * self._boxes), int(draw() * self._boxes)
        if kind < 0.15:
            placement.insert(there, placement.pop(here))
            return here != there
        # A slot past the end of a box is an empty one: the paper allows boxes that are not full.
        box, slot = placement[here], int(draw() * self._capacity)
        old, new = box[slot : slot + 1], tuple[int, ...]()
        if kind < 0.65:
            other, other_slot = placement[there], int(draw() * self._capacity)
            new = other[other_slot : other_slot + 1]
            if old and old[0] in other:
                return False
            placement[there] = other[:other_slot] + old + other[other_slot + 1 :]
        elif kind < 0.85:
            new = (int((len(self._weights) + 1) ** draw()) - 1,)
        elif kind < 0.99:
            held = set[int]().union(*placement)
            new = (next((title for title in range(len(self._weights)) if title not in held), 0),)
        placement[here] = box[:slot] + new + box[slot + 1 :]
        return not (new and new[0] in box)
