"""Answering a box that asks for sources, for a delivery, or to meet another.

`Sources` and `Delivery` are made where the video's swarm is known, which in a cluster may be
another tracker. Whom the asker has failed to meet, and its introductions, stay with its own.
"""

import asyncio
from collections.abc import Sequence
from random import Random
from typing import Protocol, TypeVar

from boxnet.policy import sourcing
from boxnet.tasks import Tasks
from boxnet.wire import messages as m
from tracker.links.introductions import Introductions
from tracker.links.online_boxes import OnlineBoxes
from tracker.swarms.deliveries import LAST_TURN, Assignment
from tracker.swarms.search import Search
from tracker.swarms.swarm import Member

A = TypeVar("A", m.Sources, m.Delivery)
Hidden = Sequence[Member]  # the sources that the asker is to be introduced to


class Elsewhere(Protocol):
    """The other trackers of a cluster. `apart` are boxes that the asker has failed to meet."""

    def searches(self, video: bytes) -> bool: ...

    async def find(
        self, asker: Member, question: m.FindSources, apart: list[bytes]
    ) -> tuple[m.Sources, Hidden] | None: ...

    async def deliver(
        self, asker: Member, question: m.AskDelivery, apart: list[bytes]
    ) -> tuple[m.Delivery, Hidden]: ...

    async def locate(self, box: bytes) -> Member | None: ...


class Lookups:
    def __init__(self, online: OnlineBoxes, introductions: Introductions, random: Random) -> None:
        self.count = 0
        self.elsewhere: Elsewhere | None = None
        self._loop = asyncio.get_running_loop()
        self._directory = online.directory
        self._deliveries = online.deliveries
        self._introductions = introductions
        self._random = random
        self._tasks = Tasks()

    async def stop(self) -> None:
        await self._tasks.stop()

    def answer_at_once(
        self, asker: Member, question: m.FindSources | m.AskDelivery
    ) -> m.Message | None:
        """None if other trackers must be asked."""
        if isinstance(question, m.FindSources):
            self.count += 1
            if self.elsewhere and self.elsewhere.searches(question.video):
                return None
            return self._introduced(asker, *self.search(asker, question, self._apart(asker)))
        if self.elsewhere:
            return None
        delivery, hidden, _ = self.assign(asker, question, self._apart(asker))
        return self._introduced(asker, delivery, hidden)

    async def answer(self, asker: Member, question: m.FindSources | m.AskDelivery) -> m.Message:
        assert self.elsewhere
        apart = self._apart(asker)
        if isinstance(question, m.AskDelivery):
            return self._introduced(asker, *await self.elsewhere.deliver(asker, question, apart))
        found = await self.elsewhere.find(asker, question, apart)
        return self._introduced(asker, *found or self.search(asker, question, apart))

    def search(
        self, asker: Member, question: m.FindSources, apart: list[bytes]
    ) -> tuple[m.Sources, Hidden]:
        """Among the boxes that are known here."""
        if (swarm := self._directory.swarms.get(question.video)) is None:
            return m.Sources([], 0), ()
        skipped, now = self._known(apart), self._loop.time()
        sources = Search(self._directory, asker, question, now, self._random, skipped).sources(
            swarm
        )
        own = [viewer.swarm for viewer in asker.viewers.values()].count(swarm)
        contacts = [each.contact_for(asker) for each in sources]
        return m.Sources(contacts, swarm.viewers - own), _hidden(asker, sources, contacts)

    def assign(
        self,
        asker: Member,
        question: m.AskDelivery,
        apart: list[bytes],
        last_turn: int = LAST_TURN,
        is_needed: bool = False,
    ) -> Assignment:
        """Its sources are only the hidden ones."""
        delivery, sources, turn = self._deliveries.assign(
            asker, question, self._known(apart), self._loop.time(), last_turn, is_needed
        )
        delivery.contacts = [each.contact_for(asker) for each in sources]
        return Assignment(delivery, _hidden(asker, sources, delivery.contacts), turn)

    def meet(self, asker: Member, box: bytes) -> None:
        now = self._loop.time()
        if other := self._directory.members.get(box):
            self._introductions.introduce(asker, other, now)
        elif self.elsewhere and self._introductions.may_seek(asker, now):
            self._tasks.spawn(self._meet_elsewhere(self.elsewhere, asker, box))
        else:
            self._introductions.refuse(asker, box)

    def missed(self, asker: Member, box: bytes) -> None:
        if self.elsewhere or box in self._directory.members:
            self._introductions.keep_apart(asker, box, self._loop.time())

    async def _meet_elsewhere(self, elsewhere: Elsewhere, asker: Member, box: bytes) -> None:
        other = await elsewhere.locate(box)
        if self._directory.members.get(asker.id) is not asker:
            return
        if other:
            self._introductions.introduce(asker, other, self._loop.time())
        else:
            self._introductions.refuse(asker, box)

    def _apart(self, asker: Member) -> list[bytes]:
        return self._introductions.apart_from(asker, self._loop.time())

    def _known(self, boxes: list[bytes]) -> list[Member]:
        return list(filter(None, map(self._directory.members.get, boxes)))

    def _introduced(self, asker: Member, answer: A, hidden: Hidden) -> A:
        for other in hidden:
            self._introductions.introduce(asker, other, self._loop.time())
        return answer


def _hidden(asker: Member, sources: Sequence[Member], contacts: list[m.Contact]) -> Hidden:
    """The first that it cannot dial are introduced unasked, which saves a round trip."""
    pairs = zip(sources, contacts, strict=True)
    hidden = [each for each, contact in pairs if not contact.port and each.location.sites]
    return hidden[: sourcing.handshakes_at_once(asker.upload)] if asker.location.sites else ()
