"""Having the server send a crowd each segment once, as different stripes to different boxes."""

import math
from collections.abc import Sequence
from random import Random

from boxnet import bits
from boxnet.policy import tuning


def share(blocks: int, upload: float, other_uploads: Sequence[float], random: Random) -> int:
    """How many of a segment's blocks a box takes from the server, to pass on to its crowd.

    Shares follow upload, so a poor box takes few, and rich boxes relay the rest to it.
    """
    total = upload + sum(other_uploads)
    exact = blocks * upload / total if total else blocks
    return math.floor(exact + random.random())


def takes_rest(due_seconds: float, reach_seconds: float, upload: float, best_upload: float) -> bool:
    """Whether a box has waited long enough for others' shares. The richest wait least."""
    richness = min(1.0, upload / best_upload) if best_upload else 1.0
    return due_seconds < reach_seconds * (0.3 + 0.3 * richness)


def hand_out(blocks: int, given: int, among: int, known: int, count: int) -> int:
    """The server's side: stripes that no box has been given, until the swarm has full rank."""
    in_swarm = given | known
    return bits.lowest(among & ~in_swarm, min(count, blocks - in_swarm.bit_count()))


def near(playhead_seconds: float, other_seconds: float) -> bool:
    return abs(playhead_seconds - other_seconds) <= tuning.CROWD_SECONDS
