"""The three ways to choose among pieces beyond the buffer."""

from collections.abc import Callable
from random import Random

from swarmlab.mechanisms.rarity import by_rarity
from tracker.planning.solver.problem import Ints

Strategy = Callable[[Ints, Ints, Random], int]  # pieces on offer, and the copies of every piece


def biased_random(offered: Ints, copies: Ints, random: Random) -> int:
    return int(offered[by_rarity(copies[offered].tolist(), random)])


def rarest_first(offered: Ints, copies: Ints, random: Random) -> int:
    counts = copies[offered]
    rarest = offered[counts == counts.min()]
    return int(rarest[random.randrange(len(rarest))])


def earliest_first(offered: Ints, copies: Ints, random: Random) -> int:
    return int(offered[0])


STRATEGIES: dict[str, Strategy] = {
    "biased-random": biased_random,
    "rarest-first": rarest_first,
    "earliest-first": earliest_first,
}
