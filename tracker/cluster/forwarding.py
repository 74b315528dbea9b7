"""Having the owner of a video answer a box's question, and answering those of other trackers.

Every tracker also knows all that its own boxes hold and view. So when the owner is slow or cannot
be heard, a search is answered from those, which for a crowded video is nearly as good.
"""

import asyncio
import math
from collections.abc import Callable, Iterable

from msgspec.structs import replace

from boxnet.wire import messages as m
from tracker.cluster import news
from tracker.cluster.batches import Outbox
from tracker.cluster.calls import Calls
from tracker.cluster.feeds import Feeds
from tracker.cluster.owners import Owners
from tracker.links.lookups import Hidden, Lookups
from tracker.links.online_boxes import OnlineBoxes, member_of, outline
from tracker.state.bus import EVERYBODY
from tracker.swarms.deliveries import LAST_TURN
from tracker.swarms.swarm import Member

SEARCH_SECONDS = 0.25  # about as long as a viewer keeps the server waiting
ASSIGN_SECONDS = 2.0
LOCATE_SECONDS = 1.0
_SPARED_SECONDS = 1.0  # for which a slow owner gets no searches
_SPARED_CROWDS_SECONDS = 60.0  # nor those for videos that have a crowd here
_CROWD = 64  # viewers


class Forwarding:
    def __init__(
        self,
        own_id: bytes,
        online: OnlineBoxes,
        lookups: Lookups,
        owners: Owners,
        feeds: Feeds,
        outbox: Outbox,
        calls: Calls,
        is_heard: Callable[[bytes], bool],
    ) -> None:
        self._loop = asyncio.get_running_loop()
        self._id = own_id
        self._directory = online.directory
        self._deliveries = online.deliveries
        self._lookups = lookups
        self._owners = owners
        self._feeds = feeds
        self._outbox = outbox
        self._calls = calls
        self._is_heard = is_heard
        self._slow_at: dict[bytes, float] = {}
        self._needed_until: dict[bytes, float] = {}  # by box, for what it has gathered

    def beat(self) -> None:
        now = self._loop.time()
        self._slow_at = {
            t: at for t, at in self._slow_at.items() if now < at + _SPARED_CROWDS_SECONDS
        }
        self._needed_until = {box: at for box, at in self._needed_until.items() if now < at}

    def searches(self, video: bytes) -> bool:
        owner, swarm = self._owner(video), self._directory.swarms.get(video)
        if owner == self._id or swarm is None:
            return False
        spared_seconds = _SPARED_CROWDS_SECONDS if swarm.viewers >= _CROWD else _SPARED_SECONDS
        return self._loop.time() > self._slow_at.get(owner, -math.inf) + spared_seconds

    async def find(
        self, asker: Member, question: m.FindSources, apart: list[bytes]
    ) -> tuple[m.Sources, Hidden] | None:
        if (owner := self._owner(question.video)) == self._id:
            return None
        self._feeds.visit(asker, owner)
        found = await self._calls.ask(
            owner, lambda ticket: news.Search(ticket, asker.id, question, apart), SEARCH_SECONDS
        )
        if not isinstance(found, news.Found):
            self._slow_at[owner] = self._loop.time()
            return None
        return (found.sources, self._members(found.cards)) if found.sources else None

    async def deliver(
        self, asker: Member, question: m.AskDelivery, apart: list[bytes]
    ) -> tuple[m.Delivery, Hidden]:
        """Each owner in turn begins a delivery that others wait for, or names its best turn."""
        waiting = (self._deliveries.waiting(), ())
        if (last := self._feeds.delivering.get(asker)) is not None:
            await self._assign(asker, last, replace(question, lacks=[]), [], LAST_TURN)
        places: dict[bytes, list[int]] = {}
        for place, lack in enumerate(question.lacks):
            places.setdefault(self._owner(lack.video), []).append(place)
        owners, turns = list(places), dict[bytes, int]()
        last_turn = 0 if len(owners) > 1 else LAST_TURN
        while owners:
            owner = owners.pop(0)
            part = replace(
                question, lacks=[question.lacks[n] for n in places[owner]], finished=False
            )
            if (assigned := await self._assign(asker, owner, part, apart, last_turn)) is None:
                return waiting
            if (delivery := assigned.delivery).lack is not None:
                delivery.lack = places[owner][delivery.lack]
                return delivery, self._members(assigned.cards)
            if assigned.turn is not None:
                turns[owner] = assigned.turn
            if turns and not owners and last_turn < LAST_TURN:
                owners, last_turn = [min(turns, key=turns.__getitem__)], LAST_TURN
        return waiting

    async def locate(self, box: bytes) -> Member | None:
        found = await self._calls.ask(EVERYBODY, lambda t: news.Locate(t, box), LOCATE_SECONDS)
        return self._members(found.cards)[0] if isinstance(found, news.Found) else None

    def answer(self, sender: bytes, call: news.Search | news.Assign | news.Locate) -> None:
        reply: news.Reply
        if isinstance(call, news.Locate):
            if (member := self._directory.members.get(call.box)) is None or member.home:
                return
            reply = news.Found(call.ticket, None, self._cards([member]))
        elif isinstance(call, news.Assign):
            reply = self._assign_here(call)
        elif asker := self._directory.members.get(call.asker):
            sources, hidden = self._lookups.search(asker, call.question, call.apart)
            reply = news.Found(call.ticket, sources, self._cards(hidden))
        else:
            reply = news.Found(call.ticket, None, [])
        self._outbox.add(reply, sender)

    def _owner(self, video: bytes) -> bytes:
        owner = self._owners.asked(video)
        return owner if self._is_heard(owner) else self._id

    async def _assign(
        self, asker: Member, owner: bytes, question: m.AskDelivery, apart: list[bytes], turn: int
    ) -> news.Assigned | None:
        def call(ticket: int) -> news.Assign:
            is_needed = self._loop.time() < self._needed_until.get(asker.id, -math.inf)
            return news.Assign(ticket, asker.id, question, apart, turn, is_needed)

        self._feeds.delivering[asker] = owner  # also if no answer comes, as it may have begun
        reply: news.Reply | None = None
        if owner == self._id:
            reply = self._assign_here(call(0))
        elif self._is_heard(owner):
            self._feeds.visit(asker, owner)
            reply = await self._calls.ask(owner, call, ASSIGN_SECONDS)
        if not isinstance(reply, news.Assigned):
            return None
        if reply.delivery.lack is None:
            self._feeds.delivering.pop(asker, None)
        if reply.needed_seconds:
            self._needed_until[asker.id] = self._loop.time() + reply.needed_seconds
        return reply

    def _assign_here(self, call: news.Assign) -> news.Assigned:
        if (asker := self._directory.members.get(call.asker)) is None:
            return news.Assigned(call.ticket, self._deliveries.waiting(), [], None, 0)
        delivery, hidden, turn = self._lookups.assign(
            asker, call.question, call.apart, call.last_turn, call.is_needed
        )
        needed_seconds = self._deliveries.needed_seconds(asker, self._loop.time())
        return news.Assigned(call.ticket, delivery, self._cards(hidden), turn, needed_seconds)

    def _cards(self, members: Iterable[Member]) -> list[news.Card]:
        return [news.Card(each.home or self._id, outline(each)) for each in members]

    def _members(self, cards: list[news.Card]) -> list[Member]:
        known = self._directory.members
        return [known.get(card.box.box) or member_of(card.box, card.home) for card in cards]
