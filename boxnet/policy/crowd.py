"""Having the server send a crowd each segment once, as different stripes to different boxes."""

import math
from collections.abc import Sequence
from random import Random

from boxnet import bits
from boxnet.policy import tuning

_LEVEL_SECONDS = 1.0


def share(blocks: int, upload: float, other_uploads: Sequence[float], random: Random) -> int:
    """How many of a segment's blocks a box takes from the server, to pass on to its crowd.

    Shares follow upload, so a poor box takes few, and rich boxes relay the rest to it.
    """
    total = upload + sum(other_uploads)
    exact = blocks * upload / total if total else blocks
    return math.floor(exact + random.random())


def rest_after(due_seconds: float, upload: float, other_uploads: Sequence[float]) -> float:
    """How long a box waits for others to take their shares. The richest wait least.

    It waits while there is time, since all that one box takes must leave by its one uplink.
    """
    best = max(other_uploads, default=0)
    poverty = 1 - min(1.0, upload / best) if best else 0
    least = min(due_seconds / 4, tuning.CROWD_SECONDS) * (1 + poverty)
    passing_on = tuning.PASS_ON_SECONDS * (1 - poverty / 4)
    return max(least, due_seconds - passing_on) if other_uploads else least


def hand_out(blocks: int, given: int, among: int, known: int, count: int) -> int:
    """The server's side: stripes that no box has been given, until the swarm has full rank."""
    in_swarm = given | known
    return bits.lowest(among & ~in_swarm, min(count, blocks - in_swarm.bit_count()))


def members(offsets_seconds: Sequence[float]) -> list[int]:
    """Which viewers share out fresh stripes with this box, given how far ahead of it each is.

    They are all those level with it, and then the foremost of those near, up to a handful.
    """
    near = [i for i, offset in enumerate(offsets_seconds) if abs(offset) <= tuning.CROWD_SECONDS]
    near.sort(key=lambda index: -offsets_seconds[index])
    return [
        index
        for place, index in enumerate(near)
        if place < tuning.CROWD_BOXES - 1 or offsets_seconds[index] >= -_LEVEL_SECONDS
    ]


def unmet(offsets_seconds: Sequence[float], uploads: Sequence[float], others: int) -> list[float]:
    """The likely uploads of the other viewers, who started with this box if all that it met did.

    Left out, they would find no stripes to take, and the first boxes would carry double.
    """
    if not uploads or any(abs(offset) > _LEVEL_SECONDS for offset in offsets_seconds):
        return []
    return [sum(uploads) / len(uploads)] * (others - len(uploads))


def others_go_first(offsets_seconds: Sequence[float], due_seconds: float) -> bool:
    """Whether neighbours will need a segment enough sooner that fetching it is left to them."""
    sooner = [offset for offset in offsets_seconds if _LEVEL_SECONDS < offset <= due_seconds + 1]
    return len(sooner) >= tuning.CROWD_BOXES or max(sooner, default=0) > tuning.CROWD_SECONDS
