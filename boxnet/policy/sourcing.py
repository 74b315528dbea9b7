"""Whom a viewer asks: Zhao's random viewers just ahead, then holders of distinct stripes."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice
from random import Random
from typing import Generic, TypeVar

from boxnet.policy import tuning

T = TypeVar("T")
_ZONE_PREFERENCE = 20.0


@dataclass(frozen=True, slots=True)
class Candidate(Generic[T]):
    box: T
    upload: float
    same_zone: bool = True
    stripes: int = 0  # of a holder


def neighbour_count(viewers: int, alpha: float | None = None) -> int:
    """M = alpha ln N."""
    scale = tuning.NEIGHBOURS_ALPHA if alpha is None else alpha
    return max(tuning.MIN_NEIGHBOURS, math.ceil(scale * math.log(max(viewers, 1))))


def more_neighbours(have: int, viewers: int, *, short: bool) -> int:
    """The adaptive variant: start with M, and add more only while the rate falls short."""
    base = neighbour_count(viewers)
    wanted = min(2 * base, max(base, have + base // 2)) if short else base
    return max(0, min(wanted, tuning.MOST_NEIGHBOURS) - have)


def most_followers(upload: float, stripe_rate: float) -> float:
    return max(tuning.MIN_FOLLOWERS, tuning.FOLLOWERS_PER_SLOT * upload / stripe_rate)


def choice_set(ahead: Iterable[T], neighbours: int) -> list[T]:
    """The viewers to draw from, given those ahead with the nearest first."""
    return list(islice(ahead, math.ceil(tuning.CHOICE_SET_FACTOR * neighbours)))


def draw(candidates: Sequence[Candidate[T]], count: int, random: Random) -> list[Candidate[T]]:
    """A random few, in proportion to upload, and from the own zone where it has them."""

    def ticket(candidate: Candidate[T]) -> float:
        return random.expovariate(1) / weight(candidate)

    return sorted((each for each in candidates if each.upload > 0), key=ticket)[:count]


def weight(candidate: Candidate[T]) -> float:
    return candidate.upload * (_ZONE_PREFERENCE if candidate.same_zone else 1)


def choose_holders(
    candidates: Sequence[Candidate[T]], covered: int, blocks: int, count: int, random: Random
) -> list[Candidate[T]]:
    """Holders that add new stripes, until there are spare ones; then others, to share the load."""
    chosen: list[Candidate[T]] = []
    repeats = []
    enough = blocks + tuning.SPARE_STRIPES
    for candidate in draw(candidates, len(candidates), random):
        if len(chosen) == count or (covered.bit_count() >= enough and len(chosen) >= blocks):
            return chosen
        if candidate.stripes & ~covered:
            chosen.append(candidate)
            covered |= candidate.stripes
        else:
            repeats.append(candidate)
    return chosen + repeats[: max(0, min(count, enough) - len(chosen))]


def least_loaded(loads: Sequence[float], random: Random) -> int:
    """Viennot's probing: the index of the least loaded among a few sources tried at random."""
    probed = random.sample(range(len(loads)), min(tuning.GRANT_PROBES, len(loads)))
    return min(probed, key=loads.__getitem__)


def is_idle(quiet_seconds: float, *, wanted_more: bool) -> bool:
    """Whether a neighbour should make way. Giving nothing is no fault while nothing is wanted."""
    return wanted_more and quiet_seconds > tuning.IDLE_SECONDS
