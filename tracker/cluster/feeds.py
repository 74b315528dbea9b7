"""Telling each other tracker what it must know of the boxes that are linked here.

A box is a guest of a tracker while it holds, views or helps one of that tracker's videos, has asked
it something lately, or volunteers to help; and always of the one that plans. A tracker hears only
of its own videos. While one of release 1 is heard, everybody is also told everything, for its sake.
"""

import asyncio
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import islice
from random import Random

from boxnet.limits import MIB
from boxnet.wire import messages as m
from tracker.cluster.batches import Outbox
from tracker.cluster.news import RollBegins, RollEnds, Tick
from tracker.cluster.owners import Owners, slot_of
from tracker.links import changes as c
from tracker.links.box_links import BoxLinks
from tracker.links.online_boxes import OnlineBoxes, describe
from tracker.state.bus import EVERYBODY
from tracker.swarms.swarm import Member

VOLUNTEERS = 64  # idle boxes that the others may send to help, beside their own
_RELIEVED_VOLUNTEERS = 2  # at each beat, so that unsuitable ones do not stay
VISITORS = 1024  # that stay guests of a tracker after asking it; some have fetched its openings
_UPLOAD_CHANGE = 0.2  # that is worth telling
# What one tracker is sent in roll calls, by all others together.
_ROLL_BOXES_PER_SECOND, _ROLL_BYTES_PER_SECOND = 5000, 8 * MIB
_BOXES_PER_TURN = 64


@dataclass(eq=False)
class _Feed:
    gathers: bool = False
    has_rolled: bool = False
    guests: set[Member] = field(default_factory=set)
    visitors: dict[Member, None] = field(default_factory=dict)  # the latest last


class Feeds:
    def __init__(
        self, online: OnlineBoxes, boxes: BoxLinks, owners: Owners, outbox: Outbox, random: Random
    ) -> None:
        self.delivering: dict[Member, bytes] = {}  # the tracker at which each has a delivery
        self._loop = asyncio.get_running_loop()
        self._online = online
        self._boxes = boxes
        self._owners = owners
        self._outbox = outbox
        self._random = random
        self._feeds: dict[bytes, _Feed] = {}
        self._tells_all = False
        self._standings: dict[Member, c.Standing] = {}  # as last told
        self._volunteers: dict[Member, None] = {}

    def set_trackers(self, gathering: Mapping[bytes, bool], *, has_older: bool) -> None:
        """The others that own videos, each with whether it is to hear of every box."""
        for tracker in self._feeds.keys() - gathering.keys():
            del self._feeds[tracker]
            self._outbox.forget(tracker)
        for tracker, gathers in gathering.items():
            self._feeds.setdefault(tracker, _Feed()).gathers = gathers
        if has_older and not self._tells_all:
            self._outbox.show_loss(EVERYBODY)
        self._tells_all = has_older

    def changed(self, member: Member, change: c.Present | c.OfBox) -> None:
        if self._tells_all:
            self._outbox.add(change, urgent=not isinstance(change, c.Reported | c.Held))
        match change:
            case c.Reported():
                self._tell_standing(member)
            case c.Held(holdings=holdings):
                self._tell_holdings(member, holdings)
            case c.Viewed(viewing=viewing):
                self._tell_standing(member)
                for tracker in self._owners.told(viewing.video):
                    self._tell(member, change, tracker)
            case c.Present():
                self._outbox.add(c.Joined(member.id))
                self._review(member, [id for id, feed in self._feeds.items() if feed.gathers])
            case c.Absent():
                self._forget(member)
            case _:
                for tracker in self._hosts(member):
                    self._outbox.add(change, tracker, urgent=not isinstance(change, c.Helping))
                if isinstance(change, c.Stopped | c.Helping):
                    self._tell_standing(member)
                    self._review(member, self._feeds)

    def order(self, errand: c.Errand, home: bytes) -> None:
        self._outbox.add(errand, home if home in self._feeds else EVERYBODY)

    def server_sent(self, size: int, preseeded: int) -> None:
        if self._tells_all:
            self._outbox.add(c.ServerSent(size, preseeded))

    def visit(self, member: Member, tracker: bytes) -> None:
        """Make it a guest there, before it asks something."""
        if feed := self._feeds.get(tracker):
            feed.visitors.pop(member, None)
            feed.visitors[member] = None
            if member not in feed.guests:
                self._show(member, tracker)
            if len(feed.visitors) > VISITORS:
                del feed.visitors[oldest := next(iter(feed.visitors))]
                self._review(oldest, [tracker])

    def beat(self) -> None:
        for tracker in self._feeds:
            self._outbox.add(Tick(), tracker, urgent=False)
        if self._feeds:
            self._call_for_volunteers()

    async def call_roll(self, tracker: bytes) -> None:
        """Paced by the clock alone, so that it ends however many other changes there are."""
        feed = self._feeds.get(tracker)
        if feed:
            feed.has_rolled = True

        def repeat(member: Member) -> Iterator[int]:
            if tracker == EVERYBODY:
                yield self._outbox.add(describe(member, self._loop.time(), lambda _: True))
            elif self._feeds.get(tracker) is feed:
                yield from self._repeat(member, [tracker])

        if feed or tracker == EVERYBODY:
            self._outbox.add(RollBegins(), tracker)
            await self._for_each_box(repeat)
            if self._feeds.get(tracker) is feed:
                self._outbox.add(RollEnds(), tracker)

    async def hand_over(self, moved: Mapping[int, set[bytes]]) -> None:
        """`moved` are slots, each with the trackers that have gained or lost it."""
        rolled = {tracker for tracker, feed in self._feeds.items() if feed.has_rolled}

        def repeat(member: Member) -> Iterator[int]:
            concerned = (moved.get(slot_of(video), ()) for video in _videos(member))
            return self._repeat(member, rolled & set().union(*concerned))

        if rolled:
            await self._for_each_box(repeat)

    async def _for_each_box(self, tell: Callable[[Member], Iterable[int]]) -> None:
        due = self._loop.time()
        for number, link in enumerate(list(self._boxes.members), 1):
            if member := self._boxes.members.get(link):
                for size in tell(member):
                    seconds = max(1 / _ROLL_BOXES_PER_SECOND, size / _ROLL_BYTES_PER_SECOND)
                    due += seconds * max(1, len(self._feeds))
            if number % _BOXES_PER_TURN == 0:
                await asyncio.sleep(max(0.0, due - self._loop.time()))

    def _repeat(self, member: Member, trackers: Iterable[bytes]) -> Iterator[int]:
        for tracker in trackers:
            if tracker in self._feeds and self._belongs(member, tracker):
                yield self._show(member, tracker)
            else:
                self._hide(member, tracker)

    def _review(self, member: Member, trackers: Iterable[bytes]) -> None:
        """Make it a guest of those that need it, and of no others."""
        owners = self._owners_of(member)
        for tracker in trackers:
            if (feed := self._feeds.get(tracker)) is None:
                continue
            if not self._belongs(member, tracker, owners):
                self._hide(member, tracker)
            elif member not in feed.guests:
                self._show(member, tracker)

    def _owners_of(self, member: Member) -> set[bytes]:
        return set().union(*map(self._owners.told, _videos(member)))

    def _belongs(self, member: Member, tracker: bytes, owners: set[bytes] | None = None) -> bool:
        feed = self._feeds[tracker]
        return (
            feed.gathers
            or member in feed.visitors
            or member in self._volunteers
            or self.delivering.get(member) == tracker
            or tracker in (self._owners_of(member) if owners is None else owners)
        )

    def _hosts(self, member: Member) -> list[bytes]:
        return [tracker for tracker, feed in self._feeds.items() if member in feed.guests]

    def _show(self, member: Member, tracker: bytes) -> int:
        told = self._owners.told
        present = describe(member, self._loop.time(), lambda video: tracker in told(video))
        present.standing = self._standings.get(member) or self._standing(member)
        self._standings[member] = present.standing
        self._feeds[tracker].guests.add(member)
        return self._outbox.add(present, tracker)

    def _hide(self, member: Member, tracker: bytes) -> None:
        if (feed := self._feeds.get(tracker)) and member in feed.guests:
            feed.guests.remove(member)
            self._outbox.add(c.Absent(member.id), tracker)

    def _forget(self, member: Member) -> None:
        for tracker, feed in self._feeds.items():
            feed.visitors.pop(member, None)
            self._hide(member, tracker)
        for table in (self._standings, self._volunteers, self.delivering):
            table.pop(member, None)

    def _tell(self, member: Member, change: c.OfBox, tracker: bytes, urgent: bool = True) -> None:
        if feed := self._feeds.get(tracker):
            if member in feed.guests:
                self._outbox.add(change, tracker, urgent=urgent)
            else:
                self._show(member, tracker)

    def _tell_holdings(self, member: Member, holdings: list[m.Holding]) -> None:
        parts: dict[bytes, list[m.Holding]] = {}
        for holding in holdings:
            for tracker in self._owners.told(holding.video):
                parts.setdefault(tracker, []).append(holding)
        # Every viewer's cache changes all the time, and searches go by its position anyway.
        is_routine = bool(member.viewers) and len(holdings) == 1
        for tracker, part in parts.items():
            self._tell(member, c.Held(member.id, part), tracker, urgent=not is_routine)
        if not all(each.stripes or each.cached for each in holdings):
            self._review(member, parts)

    def _standing(self, member: Member) -> c.Standing:
        line_upload = self._online.last_report(member).line_upload
        is_viewing, volunteers = bool(member.viewers), member in self._volunteers
        return c.Standing(member.id, member.upload, line_upload, is_viewing, volunteers)

    def _tell_standing(self, member: Member) -> None:
        if member.viewers or member.help or not member.upload:
            self._volunteers.pop(member, None)
        told, now = self._standings.get(member), self._standing(member)
        if told and told != now and _differs_much(told, now):
            self._standings[member] = now
            for tracker in self._hosts(member):
                self._outbox.add(now, tracker)

    def _call_for_volunteers(self) -> None:
        # Guests among them are the other trackers' volunteers.
        drawn = self._online.directory.idle.sample(
            "", 2 * VOLUNTEERS * (1 + len(self._feeds)), self._random
        )
        fresh = [each for each in drawn if not each.home and each not in self._volunteers]
        surplus = max(0, len(self._volunteers) + len(fresh) - VOLUNTEERS)
        relieved = list(islice(self._volunteers, min(surplus, _RELIEVED_VOLUNTEERS)))
        for member in relieved:
            del self._volunteers[member]
        fresh = self._random.sample(fresh, min(len(fresh), VOLUNTEERS - len(self._volunteers)))
        self._volunteers.update(dict.fromkeys(fresh))
        for member in relieved + fresh:
            self._tell_standing(member)
            self._review(member, self._feeds)


def _videos(member: Member) -> list[bytes]:
    videos = [each.video for each in member.held]
    videos += [each.swarm.video for each in member.viewers.values()]
    videos += [viewing.video for viewing, _ in (member.early or {}).values()]
    return [*videos, *(member.uncatalogued or ()), *([member.help.video] if member.help else ())]


def _differs_much(told: c.Standing, now: c.Standing) -> bool:
    return (told.viewing, told.volunteers) != (now.viewing, now.volunteers) or not (
        math.isclose(told.upload, now.upload, rel_tol=_UPLOAD_CHANGE)
        and math.isclose(told.line_upload, now.line_upload, rel_tol=_UPLOAD_CHANGE)
    )
