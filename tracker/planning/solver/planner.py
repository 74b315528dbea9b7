"""Who keeps which stripes ahead of demand.

Storage has two uses. Thin stripes on many boxes let uplinks replace the server. Whole titles on
a viewer's own disk replace it with no uplink at all. The planner tries a few splits between the
two, predicts each on the same sampled peaks, and takes the one with the least server share after
charges for the bytes that it stores and moves.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from tracker.planning.model import Allocations, BoxProfile, Demand, Plan, Title
from tracker.planning.solver import moves
from tracker.planning.solver.own_disk import fill
from tracker.planning.solver.prediction import Peaks
from tracker.planning.solver.problem import Holdings, Problem, popcount
from tracker.planning.solver.targets import Targets
from tracker.planning.solver.which_boxes import spread
from tracker.planning.solver.which_stripes import name_stripes

STORAGE_CHARGE = 0.01  # the fall in server share for which it is worth filling every disk
CHURN_CHARGE = 0.05  # and for replacing everything that is stored, so that noise moves nothing
_SERVING_SHARES = (0.85, 0.7, 0.55, 0.4, 0.25, 0.1)  # of storage, where not all is for serving
_FILL_SHARES = (0.125, 0.25, 0.5, 1.0)  # of what is left, where serving needs little


def plan(
    titles: Iterable[Title],
    boxes: Iterable[BoxProfile],
    demand: Demand,
    previous: Allocations | None = None,
    seed: int = 0,
) -> Plan:
    """The same arguments give the same plan, in whatever order titles and boxes are listed."""
    problem = Problem(titles, boxes, demand)
    if not problem.title_ids or not problem.box_ids:
        return Plan({box: {} for box in problem.box_ids}, 1.0, dict.fromkeys(problem.title_ids, 0))
    seed %= 1 << 64
    before, peaks = Holdings.of(problem, previous or {}), Peaks(problem, seed)
    chosen = name_stripes(problem, _best(problem, before, peaks, seed), before)
    assert chosen.masks is not None
    fetched = popcount(chosen.masks & ~before.masks_at(chosen.title, chosen.box))
    copies = chosen.title_stripes(problem) / problem.blocks
    return Plan(
        allocations=_allocations(problem, chosen),
        predicted_server_share=peaks.server_share(chosen),
        copies=dict(zip(problem.title_ids, copies.tolist(), strict=True)),
        stored_bytes=int(chosen.box_bytes(problem).sum()),
        moved_bytes=int(fetched @ problem.stripe_bytes[chosen.title]),
    )


def _best(problem: Problem, before: Holdings, peaks: Peaks, seed: int) -> Holdings:
    cost = problem.stripe_bytes
    usable_bytes = max(1, int(np.minimum(problem.storage, problem.blocks @ cost).sum()))
    held_bytes = int(before.box_bytes(problem).sum())
    best, least = before, np.inf
    for holdings in _candidates(problem, before, seed):
        share, stored_bytes = peaks.server_share(holdings), holdings.box_bytes(problem).sum()
        kept = np.minimum(holdings.count, before.counts_at(holdings.title, holdings.box))
        kept_bytes = kept @ cost[holdings.title]
        replaced_bytes = min(held_bytes, stored_bytes) - kept_bytes
        score = share + STORAGE_CHARGE * stored_bytes / usable_bytes
        score += CHURN_CHARGE * replaced_bytes / max(1, held_bytes)
        score += moves.charge(problem, before, holdings, stored_bytes - kept_bytes)
        if score < least:
            best, least = holdings, score
        if share < STORAGE_CHARGE * _FILL_SHARES[0]:
            break
    return best


def _candidates(problem: Problem, before: Holdings, seed: int) -> Iterator[Holdings]:
    """From the plan that stores least to the one that gives most to the boxes' own households."""
    targets = Targets(problem, before)
    stripes = targets.within(1.0)
    served = spread(problem, stripes, targets.weight, before, seed)
    yield served
    if served.box_bytes(problem).sum() < 0.9 * problem.storage.sum():
        yield from (fill(problem, served, before, share) for share in _FILL_SHARES)
    else:
        yield fill(problem, served, before, 1.0)
    for share in _SERVING_SHARES:
        fewer = targets.within(share)
        if (stripes - fewer) @ problem.stripe_bytes > 0.02 * targets.storage_bytes:
            stripes = fewer
            yield fill(problem, spread(problem, stripes, targets.weight, before, seed), before, 1.0)


def _allocations(problem: Problem, holdings: Holdings) -> Allocations:
    assert holdings.masks is not None
    order = np.argsort(holdings.box, kind="stable")
    # Equal masks share one object, which matters with millions of them.
    distinct, which = np.unique(holdings.masks[order], return_inverse=True)
    masks = distinct.astype(object)[which]
    titles = np.array(problem.title_ids, dtype=object)[holdings.title[order]]
    starts = np.searchsorted(holdings.box[order], np.arange(len(problem.box_ids) + 1))
    return {
        box: dict(zip(titles[start:end], masks[start:end], strict=True))
        for box, start, end in zip(problem.box_ids, starts, starts[1:], strict=False)
    }
