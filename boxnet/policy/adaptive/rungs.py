"""Which rung of a title a player gets.

A player measures only the home's own network, so the box decides: the highest rung that its line
carries. Each rung is a swarm of its own, so where that one is a doubtful gain and no box holds it,
a lower one that boxes do hold comes first.
"""

from collections.abc import Sequence, Set
from typing import NamedTuple

from boxnet.policy import tuning

_KEEP_HEADROOM = 1.05  # a line this many times a rung's rate goes on carrying it
_CLIMB_HEADROOM = 1.25  # and it takes this to start on one, so that a lead can grow
PIONEER_HEADROOM = 2.0  # and this, to leave a swarm for a rung that only the server has
_STARVED_SHARE = 0.6  # of a rung's rate; what boxes send wanders by less
_FIRST_PAUSE_SECONDS = 8.0
_MOST_PAUSE_SECONDS = 128.0


class Option(NamedTuple):
    bytes_per_second: float  # with sound
    ready_seconds: float  # that the box has of it, from where it is needed


class Situation(NamedTuple):
    options: Sequence[Option]  # the lowest first
    current: int  # -1 before playback
    line_bytes_per_second: float  # this player's share; infinite until the line has been filled
    server_troubled: bool  # unreachable, or behind


def choose(situation: Situation, held: Set[int]) -> int:
    """`held` are the rungs that other boxes have at this place."""
    options, current, line, server_troubled = situation

    def is_here(rung: int) -> bool:
        return options[rung].ready_seconds >= tuning.SAFE_LEAD_SECONDS

    def fits(rung: int, headroom: float) -> bool:
        return is_here(rung) or line >= headroom * options[rung].bytes_per_second

    fitting = [
        rung
        for rung in range(len(options))
        if fits(rung, _KEEP_HEADROOM if rung <= current else _CLIMB_HEADROOM)
    ]
    highest = max(fitting, default=0)
    is_doubtful = server_troubled or (highest > current and not fits(highest, PIONEER_HEADROOM))
    if not is_doubtful or is_here(highest):
        return highest
    shared = max((rung for rung in fitting if rung in held), default=highest)
    return shared if server_troubled else max(shared, current)


def depends_on_holders(situation: Situation) -> bool:
    """Whether it is worth asking the tracker who holds what."""
    rungs = range(len(situation.options))
    return any(choose(situation, {rung}) != choose(situation, set()) for rung in rungs)


def is_starved(lead_seconds: float, inflow: float, bytes_per_second: float) -> bool:
    """Whether a rung of this rate comes so thinly that playback will soon run out of it."""
    return lead_seconds < tuning.SAFE_LEAD_SECONDS and inflow < _STARVED_SHARE * bytes_per_second


def trial_pause(failures: int) -> float:
    """How long after a line was last found full a higher rung is tried. A trial wastes bytes."""
    return min(_FIRST_PAUSE_SECONDS * 2.0 ** min(failures, 16), _MOST_PAUSE_SECONDS)
