"""Regular random allocation: k copies' worth of every video, shuffled over all storage slots.

An allocation is an array [video, stripe, copy] of boxes. The number `boxes` pads it, and stands
for a box that is never online. Coded stripes fill the very same slots, named by the tracker.
"""

import numpy as np

from boxnet.limits import MAX_STRIPES
from tracker.planning.model import BoxProfile, Demand, Title
from tracker.planning.solver.problem import Holdings, Ints, Problem
from tracker.planning.solver.which_stripes import name_stripes


def plain_copies(boxes: int, storage_videos: int, blocks: int, copies: int, seed: int) -> Ints:
    videos = boxes * storage_videos // copies
    slots = np.random.default_rng(seed).permutation(boxes * storage_videos * blocks) % boxes
    return slots[: videos * blocks * copies].reshape(videos, blocks, copies)


def coded_stripes(plain: Ints, boxes: int) -> Ints:
    videos, blocks, copies = plain.shape
    problem = Problem(
        [Title(video.to_bytes(4), blocks, 1.0, blocks) for video in range(videos)],
        [BoxProfile(box.to_bytes(4), "", 0, 0.0) for box in range(boxes)],
        Demand({}, 1.0),
    )
    of_slot = np.repeat(np.arange(videos), blocks * copies)
    video, box, count = Holdings.merged(
        problem, [(of_slot, plain.ravel(), np.ones_like(of_slot))]
    ).columns
    holdings = Holdings(video, box, np.minimum(count, blocks))
    masks = name_stripes(problem, holdings, Holdings.of(problem, {})).masks
    assert masks is not None
    entry, stripe = np.nonzero(masks[:, None] >> np.arange(MAX_STRIPES, dtype=np.uint64) & 1)
    place = video[entry] * MAX_STRIPES + stripe
    order = np.argsort(place, kind="stable")
    place = place[order]
    copy = np.arange(len(place)) - np.searchsorted(place, place)
    holders = np.full((videos * MAX_STRIPES, int(copy.max()) + 1), boxes)
    holders[place, copy] = box[entry[order]]
    return holders.reshape(videos, MAX_STRIPES, -1)
