"""What moving data costs, against what it saves in the evenings of the coming week.

Prices are in bytes that the server sends at the peak. A title that is not placed costs one copy
if anyone watches it, since boxes then make its stripes from that viewer's cache. So placing it
beforehand gains at most one copy, and only as far as somebody is likely to watch.
"""

import numpy as np
from numpy.typing import NDArray

from tracker.planning.solver.problem import Floats, Holdings, Ints, Problem

BOX_PRICE = 0.1  # of any byte that is moved: it takes a home's downlink, disk and another's uplink
SERVER_PRICE = 0.4  # more, if no box has it. Off the peak a byte is paid for, but sizes no uplink
LEAST_MARGIN = 1.125  # a floor under 18 stripes of 16 would rest on nearly every holder
MARGIN_WORTH = 0.05  # the share of views that a first spare stripe serves; the nth, an nth of that


def worth_placing(problem: Problem, held: Ints) -> NDArray[np.bool_]:
    """By title, given how many of its stripes are placed already."""
    unplaced = np.maximum(0, 1 - held / problem.blocks)
    price = unplaced * np.where(problem.cached, BOX_PRICE, BOX_PRICE + SERVER_PRICE)
    worth: NDArray[np.bool_] = _chance_of_a_view(problem) >= price
    return worth


def spare_stripes(problem: Problem) -> Floats:
    """By title, how many are worth moving beyond the fewest that will do. May be infinite."""
    return np.floor(problem.weekly_views * MARGIN_WORTH / BOX_PRICE)


def margin_waits(problem: Problem, held: Ints, available: float) -> NDArray[np.bool_]:
    """By title, whether spare stripes are better left until a viewer's cache can make them.

    Sooner, a box would have to gather the whole title, to spare the server what absent holders
    have, once, and what busy ones cannot send.
    """
    saved = _chance_of_a_view(problem) * (1 - available)
    saved += problem.weekly_views * MARGIN_WORTH * (LEAST_MARGIN - 1)
    waits: NDArray[np.bool_] = (saved < BOX_PRICE) & ~problem.cached & (held <= problem.blocks)
    return waits


def charge(problem: Problem, before: Holdings, after: Holdings, moved_bytes: int) -> float:
    """As a share of the bytes that will be watched in a week."""
    old, new = (np.minimum(each.title_stripes(problem), problem.blocks) for each in (before, after))
    from_server = (np.maximum(new - old, 0) * ~problem.cached) @ problem.stripe_bytes
    return float(BOX_PRICE * moved_bytes + SERVER_PRICE * from_server) / problem.weekly_bytes


def _chance_of_a_view(problem: Problem) -> Floats:
    """Geometric, and not Poisson, because the expected views are themselves a guess."""
    return 1 - 1 / (1 + problem.weekly_views)
