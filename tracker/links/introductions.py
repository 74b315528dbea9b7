"""Bringing together boxes that cannot simply dial each other, and remembering who failed to meet.

Only the asker's own tracker decides, so nothing here is shared with a cluster.
"""

import math
from collections.abc import Callable, Mapping
from random import Random
from typing import Any, NamedTuple

from boxnet import limits
from boxnet.policy.allowance import Allowance
from boxnet.wire.messages import Meet
from tracker.links import changes as c
from tracker.swarms import routes
from tracker.swarms.swarm import Member

_PAIR_SECONDS = 1.0  # a second request within this crossed the first on its way
_FIRST_APART_SECONDS = 30.0  # after one failure, which may have been bad luck
_MOST_APART_SECONDS = 6 * 3600.0
_APART_GROWTH = 8


class _Apart(NamedTuple):
    until: float = -math.inf
    seconds: float = 0.0
    member: Member | None = None  # if it is linked here, so that it starts afresh on joining anew


class _History:
    """Of one box."""

    __slots__ = ("allowance", "introduced_at", "missed")

    def __init__(self) -> None:
        self.allowance = Allowance(limits.INTRODUCTIONS_BURST, limits.INTRODUCTIONS_PER_SECOND)
        self.introduced_at: dict[bytes, float] = {}  # lately; the oldest first
        self.missed: dict[bytes, _Apart] = {}


class Introductions:
    def __init__(
        self,
        members: Mapping[bytes, Member],
        order: Callable[[c.Errand, bytes], None],
        random: Random,
    ) -> None:
        """`order` takes an errand, and the `home` of the box that it is for."""
        self._members = members
        self.made = 0
        self.missed = 0
        self._order = order
        self._random = random
        self._histories: dict[Member, _History] = {}

    def forget(self, member: Member) -> None:
        self._histories.pop(member, None)

    def apart_from(self, member: Member, now: float) -> list[bytes]:
        missed = history.missed if (history := self._histories.get(member)) else {}
        return [box for box, each in missed.items() if now < each.until and self._still_holds(each)]

    def introduce(self, asker: Member, other: Member, now: float) -> None:
        history = self._history(asker)
        if self._just_introduced(asker, other, now) or self._just_introduced(other, asker, now):
            return
        if other is asker or not history.allowance.take(now):
            self.refuse(asker, other.id)
            return
        if not (asker.location.sites and other.location.sites):
            if asker.location.listeners_for(other.location):
                self._order(
                    c.OrderDialOut(other.id, asker.id, asker.contact_for(other)), other.home
                )
            else:
                self.refuse(asker, other.id)
            return
        askers, others = routes.between(asker.location, other.location, self._random)
        if askers:
            self.made += 1
            history.introduced_at.pop(other.id, None)
            history.introduced_at[other.id] = now
            _keep_latest(history.introduced_at, limits.INTRODUCTIONS_BURST)
            self._order(c.OrderMeet(other.id, Meet(asker.id, others)), other.home)
        else:
            self.keep_apart(asker, other.id, now)
        self._order(c.OrderMeet(asker.id, Meet(other.id, askers)), asker.home)

    def may_seek(self, asker: Member, now: float) -> bool:
        """Whether the cluster may be asked where a box is, which costs every tracker a little."""
        return self._history(asker).allowance.take(now)

    def refuse(self, asker: Member, box: bytes) -> None:
        """So that the asker does not wait."""
        self._order(c.OrderMeet(asker.id, Meet(box, [])), asker.home)

    def keep_apart(self, member: Member, box: bytes, now: float) -> None:
        """This bears on the searches of `member` alone, so a false report harms only its sender."""
        missed = self._history(member).missed
        before = missed.pop(box, _Apart())
        until, seconds, _ = before if self._still_holds(before) else _Apart()
        repeated = now < until + _APART_GROWTH * seconds
        seconds = _APART_GROWTH * seconds if repeated else _FIRST_APART_SECONDS
        seconds = min(seconds, _MOST_APART_SECONDS)
        other = self._members.get(box)
        missed[box] = _Apart(now + seconds, seconds, None if other and other.home else other)
        _keep_latest(missed, limits.MAX_MISSED_BOXES)
        self.missed += 1

    def _still_holds(self, apart: _Apart) -> bool:
        return apart.member is None or self._members.get(apart.member.id) is apart.member

    def _history(self, member: Member) -> _History:
        return self._histories.get(member) or self._histories.setdefault(member, _History())

    def _just_introduced(self, asker: Member, other: Member, now: float) -> bool:
        history = self._histories.get(asker)
        at = history.introduced_at.get(other.id, -math.inf) if history else -math.inf
        return now < at + _PAIR_SECONDS


def _keep_latest(items: dict[Any, Any], most: int) -> None:
    if len(items) > most:
        del items[next(iter(items))]
