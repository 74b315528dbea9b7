"""Theorem 1's scenario: boxes that are busy with other videos all turn to the same one.

Here renegotiation is allowed, so rule 5 makes room for the crowd. The first viewers have their
stripes from the allocation; what becomes of displaced viewers is not followed.
"""

from random import Random

from boxnet.policy import granting
from boxnet.policy.granting import Grant

_FIRST_VIEWERS = 5
_HALVINGS = 8
_CROWDED, _OTHER = "crowded", "other"


def keeps_up(boxes: int, slots: int, blocks: int, growth: float, random: Random) -> bool:
    """Whether all boxes are served, when the crowd grows by `growth` every start-up delay."""
    busy = [Grant(-1, _OTHER, stripe, 0.0, 1.0) for stripe in range(slots)]
    sources = [busy[:] for _ in range(_FIRST_VIEWERS)]  # the grants of each that still accepts
    size, exact = _FIRST_VIEWERS, float(_FIRST_VIEWERS)
    while size < boxes:
        exact *= growth
        arrivals = range(size, min(boxes, int(exact)))
        for box in arrivals:
            for stripe in range(blocks):
                if not _connect(Grant(box, _CROWDED, stripe, 0.0, 1.0), sources, slots, random):
                    return False
        sources += [busy[:] for _ in arrivals]
        size += len(arrivals)
    return True


def fastest_growth(boxes: int, slots: int, blocks: int, seed: int) -> float:
    low, high = 1.0, 2 * slots / blocks - 1
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        if keeps_up(boxes, slots, blocks, middle, Random(seed)):
            low = middle
        else:
            high = middle
    return low


def _connect(asked: Grant, sources: list[list[Grant]], slots: int, random: Random) -> bool:
    while sources:
        at = random.randrange(len(sources))
        decision = granting.decide(asked, sources[at], slots, 1.0, random)
        if decision.rule.accepts:
            if decision.displaced:
                sources[at].remove(decision.displaced)
            sources[at].append(asked)
            return True
        del sources[at]
    return False
