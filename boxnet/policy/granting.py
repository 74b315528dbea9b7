"""Viennot's seven rules: whether a box promises a stripe, and whom it lets go to make room.

Helper boxes count as viewing. Since any stripes decode, rule 6 displaces a viewer from whichever
stripe of the video it was promised. Rule 1 guards only the last slot: in the paper a holder never
sends a stripe twice, which leaves upload idle when requests are skewed.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from enum import Enum
from random import Random

from boxnet.policy import tuning


@dataclass(frozen=True, slots=True)
class Grant:
    box: Hashable
    video: Hashable
    stripe: int
    position: float  # the receiver's, in segments
    rate: float  # bitrate / s, in the units of the budget


class Rule(Enum):
    STRIPE_ALREADY_GIVEN = 1
    HAS_CAPACITY = 2
    NOT_VIEWING = 3
    NOT_AHEAD = 4
    DISPLACES_OTHER_VIDEO = 5
    DISPLACES_VIEWER_BEHIND = 6
    FULL = 7

    @property
    def accepts(self) -> bool:
        return self in (Rule.HAS_CAPACITY, Rule.DISPLACES_OTHER_VIDEO, Rule.DISPLACES_VIEWER_BEHIND)


@dataclass(frozen=True, slots=True)
class Decision:
    rule: Rule
    displaced: Grant | None = None


def decide(
    asked: Grant, given: Sequence[Grant], budget: float, position: float | None, random: Random
) -> Decision:
    """`position` is this box's own in the asked video, or None if it is not viewing it."""
    same = [grant for grant in given if grant.video == asked.video]
    other = [grant for grant in given if grant.video != asked.video]
    # The small term keeps rounding from costing a slot.
    free = budget * (1 + 1e-9) - sum(grant.rate for grant in given) - asked.rate
    reserved = reserved_rate(asked) if position is not None and not other else 0

    if (
        position is None
        and free < asked.rate
        and any(grant.stripe == asked.stripe for grant in same)
    ):
        return Decision(Rule.STRIPE_ALREADY_GIVEN)
    if free >= reserved:
        return Decision(Rule.HAS_CAPACITY)
    if position is None:
        return Decision(Rule.NOT_VIEWING)
    if not _ahead(position, asked.position):
        return Decision(Rule.NOT_AHEAD)
    if len(other) >= 2 and (enough := [grant for grant in other if free + grant.rate >= 0]):
        return Decision(Rule.DISPLACES_OTHER_VIDEO, random.choice(enough))
    if behind := [g for g in same if g.box != asked.box and _ahead(asked.position, g.position)]:
        return Decision(Rule.DISPLACES_VIEWER_BEHIND, min(behind, key=lambda g: g.position))
    return Decision(Rule.FULL)


def reserved_rate(asked: Grant) -> float:
    """One slot is kept for the allocation, however much the viewed video is in demand."""
    return asked.rate


def flip(
    decision: Decision,
    asked: Grant,
    given: Sequence[Grant],
    upstream: Sequence[Hashable],
    random: Random,
) -> Hashable | None:
    """Whom the box that lost out should try: the displaced box after rule 6, else the asker."""
    match decision.rule:
        case Rule.NOT_AHEAD:
            choices = [box for box in upstream if box != asked.box]
        case Rule.DISPLACES_VIEWER_BEHIND:
            choices = [asked.box]
        case Rule.FULL:
            choices = [
                grant.box
                for grant in given
                if grant.video == asked.video and _ahead(grant.position, asked.position)
            ]
        case _:
            choices = []
    return random.choice(choices) if choices else None


def _ahead(position: float, of: float) -> bool:
    return position - of >= tuning.AHEAD_SEGMENTS
