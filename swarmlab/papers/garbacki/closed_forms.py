"""Equations 1 and 2, and simulations of the model of section 2.2 to hold them against."""

import math
from itertools import combinations
from random import Random
from typing import NamedTuple

import numpy as np

from swarmlab.papers.garbacki.strategies import biased_random

_BUFFER_PIECES = 1  # "negligible compared to the length of the video"
_SNAPSHOTS = 4


class Entropy(NamedTuple):
    of_pairs: float  # the chance that two viewers cannot trade anything
    of_requests: float  # the chance that the one behind lacks what the one ahead wants next


def entropy(ratio: float) -> float:
    """Equation 1 for many pieces. `ratio` is upload over bitrate."""
    return 1 - (ratio - 1) * math.log(ratio / (ratio - 1)) if ratio > 1 else 1.0


def bartering_upload(upload: float, download: float, helpers: int) -> float:
    """Equation 2."""
    return upload + helpers * upload - min(download, helpers * upload / 2)


def simulate_entropy(ratio: float, pieces: int, viewers: int, random: Random) -> Entropy:
    """Viewers are evenly staggered, and each is replaced by a new one when it has everything."""
    have = np.zeros((viewers, pieces), bool)
    copies = np.zeros(pieces, np.int64)
    found: list[tuple[bool, bool]] = []

    def next_piece(viewer: int) -> int:
        missing = np.flatnonzero(~have[viewer])
        playhead = (pieces - len(missing)) / ratio
        if missing[0] < playhead + _BUFFER_PIECES:
            return int(missing[0])
        return biased_random(missing, copies, random)

    for step in range(3 * pieces):
        for viewer in range(min(viewers, step * viewers // pieces + 1)):
            piece = next_piece(viewer)
            have[viewer, piece] = True
            copies[piece] += 1
            if have[viewer].all():
                have[viewer] = False
                copies -= 1
        if step >= 2 * pieces and step % (pieces // _SNAPSHOTS) == 0:
            wanted = [next_piece(viewer) for viewer in range(viewers)]
            for behind, ahead in combinations(np.argsort(have.sum(axis=1)).tolist(), 2):
                trade = (have[behind] > have[ahead]).any() and (have[ahead] > have[behind]).any()
                found.append((not trade, not have[behind, wanted[ahead]]))
    return Entropy(*np.mean(found, axis=0).tolist())


def simulate_bartering_upload(upload: float, download: float, helpers: int) -> float:
    """What a viewer and its helpers spend on bartering, when partners always have something.

    Rates are in pieces for each step, below 1. A helper forwards first, and otherwise barters.
    As in the equation, only what helpers forward counts against the viewer's downlink.
    """
    steps, bartered = 4000, 0
    credit, waiting, room = [0.0] * (helpers + 1), [0] * (helpers + 1), 0.0
    for _ in range(steps):
        room = min(room, helpers + 1) + download
        for member in range(helpers + 1):  # the viewer is member 0
            credit[member] += upload
            if credit[member] < 1:
                continue
            credit[member] -= 1
            if waiting[member] and room >= 1:
                waiting[member] -= 1
                room -= 1
            else:
                bartered += 1
                waiting[member] += member > 0
    return bartered / steps
