"""Filling spare storage with the titles that a box's own household is likeliest to watch.

A stripe on the viewer's own disk needs no uplink. That is worth the space only where uplinks are
short, which the planner finds out by trying.
"""

import numpy as np

from boxnet import limits
from tracker.planning.solver.problem import Holdings, Problem
from tracker.planning.solver.targets import INCUMBENT_BONUS


def fill(problem: Problem, served: Holdings, previous: Holdings, spare_share: float) -> Holdings:
    """Add to `served`, in this share of the space that each box has left and could use."""
    titles, cost = len(problem.title_ids), problem.stripe_bytes
    usable = np.minimum(problem.storage, int(problem.blocks @ cost)) - served.box_bytes(problem)
    spare = (spare_share * usable).astype(np.int64)
    most_titles = min(
        limits.MAX_HELD_VIDEOS // 2, max(1, limits.MAX_PLANNED_OWN_HOLDINGS // len(spare))
    )
    parts = [served.columns]
    for audience, views in enumerate(problem.views):
        boxes = np.flatnonzero(problem.audience == audience)
        theirs = problem.audience[previous.box] == audience
        held = np.bincount(previous.title[theirs], previous.count[theirs], titles)
        held_share = held / (problem.blocks * len(boxes))
        # Bytes saved for each byte stored is the chance of a view, whatever the title's size.
        order = np.argsort(-views * INCUMBENT_BONUS**held_share, kind="stable")[:most_titles]
        sizes = (problem.blocks * cost)[order]
        order = order[
            (np.cumsum(sizes) - sizes < problem.storage[boxes].max()) & (views[order] > 0)
        ]
        title, box = np.meshgrid(order, boxes)
        lacks = problem.blocks[title] - served.counts_at(title, box)
        wanted = lacks * cost[title]
        left = spare[box] - (np.cumsum(wanted, axis=1) - wanted)
        added = np.clip(left // cost[title], 0, lacks)
        parts.append((title[added > 0], box[added > 0], added[added > 0]))
    return Holdings.merged(problem, parts)
