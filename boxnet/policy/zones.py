"""Having a title enter each zone about once.

A zone's foremost viewers import it, each some of the stripes, and the others wait for them. Only
what is nearly due comes from wherever it can, since the server would cost more than a crossing.
"""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from random import Random
from typing import NamedTuple, TypeVar

from boxnet import bits, limits
from boxnet.policy import tuning

T = TypeVar("T")
_LEVEL_SECONDS = 1.0


class Importer(NamedTuple):
    """A viewer in the own zone."""

    box: bytes
    upload: float
    ahead_seconds: float = 0.0


def own_first(drawn: Sequence[T], is_near: Callable[[T], bool], most: int) -> list[T]:
    """The order in which to name boxes: `most` from the own zone, and then others."""
    near = [each for each in drawn if is_near(each)]
    if not near:
        return list(drawn)
    return near[:most] + [each for each in drawn if not is_near(each)] + near[most:]


def most_near(count: int, *, short: bool) -> int:
    """Of `count` new neighbours. The rest are for what the zone lacks, or cannot carry."""
    return math.ceil(count * (0.5 if short else tuning.OWN_ZONE_SHARE))


def imported(own: Importer, others: Sequence[Importer], rate: float, blocks: int) -> int:
    """The stripes that this box brings into its zone.

    Each stripe goes to whoever draws the lowest lot for it, weighted by upload. Every box works out
    the same lots, so viewers that are level agree without a message.
    """
    rivals = [each for each in others if each.ahead_seconds >= -_LEVEL_SECONDS]
    if not rivals:
        return bits.EVERY
    if sum(each.upload for each in rivals if each.ahead_seconds > _LEVEL_SECONDS) >= rate:
        return 0
    lots = [(_lots(each.box), each.upload) for each in rivals]
    own_lots, stripes = _lots(own.box), 0
    for stripe in range(blocks):
        if all(own_lots[stripe] * upload < lot[stripe] * own.upload for lot, upload in lots):
            stripes |= sum(1 << alike for alike in range(stripe, limits.MAX_STRIPES, blocks))
    return stripes


@lru_cache(256)
def _lots(box: bytes) -> tuple[float, ...]:
    # Unlike Random's distributions, `random` stays the same in every version of Python.
    uniform = Random(int.from_bytes(box)).random
    return tuple(-math.log(1 - uniform()) for _ in range(limits.MAX_STRIPES))
