"""How many boxes a tracker sends on to the others, so that all end with about as many."""

import math
from collections.abc import Mapping
from typing import TypeVar

T = TypeVar("T")
TOLERANCE = 0.1  # a tracker may have this much more than the mean
MOST_MOVES = 100  # at each beat; every move costs two TLS handshakes
_DAMPING = 3  # the figures are a beat old, and other trackers act on them too


def moves(own: int, others: Mapping[T, int]) -> dict[T, int]:
    mean = (own + sum(others.values())) / (1 + len(others))
    if own <= math.ceil(mean * (1 + TOLERANCE)):
        return {}
    room = {tracker: mean - boxes for tracker, boxes in others.items() if boxes < mean}
    left = budget = min(MOST_MOVES, math.ceil((own - mean) / _DAMPING))
    chosen = {}
    for tracker in sorted(room, key=room.__getitem__, reverse=True):
        if count := min(left, math.ceil(budget * room[tracker] / sum(room.values()))):
            chosen[tracker] = count
            left -= count
    return chosen
