"""Taking part in a cluster: beats, who hears what, and the expiry of trackers that fall silent.

Nothing that is live is kept in Redis, so none of it is lost with Redis. While the bus is down, what
is known of guests is kept.
"""

import asyncio
import logging
from collections import Counter
from contextlib import aclosing, suppress
from itertools import islice, zip_longest
from random import Random
from weakref import WeakSet

from boxnet.errors import BoxnetError
from boxnet.limits import KIB
from boxnet.tasks import Tasks
from boxnet.wire.link import Link
from boxnet.wire.network import Address
from tracker.cluster import batches, load_sharing, news
from tracker.cluster.batches import Batch, Outbox
from tracker.cluster.calls import Calls
from tracker.cluster.feeds import Feeds
from tracker.cluster.forwarding import Forwarding
from tracker.cluster.guests import Colleague, Guests
from tracker.cluster.listing import Listing
from tracker.cluster.news import Beat
from tracker.cluster.owners import Owners
from tracker.cluster.planning_lease import PlanningLease
from tracker.links import changes as c
from tracker.links.box_links import BoxLinks
from tracker.links.broadcaster import Broadcaster
from tracker.links.online_boxes import OnlineBoxes
from tracker.links.survey import OWN, Survey
from tracker.periodic import repeat
from tracker.state.bus import EVERYBODY, Bus
from tracker.statistics.traffic import WRAP
from tracker.swarms.location import NOWHERE

log = logging.getLogger(__name__)
HEARD_BEATS = 2  # a tracker that is silent for longer is asked nothing
OWNING_BEATS = 4  # and after this, its videos go to the others
EXPIRY_BEATS = 10  # time enough for a dead tracker's boxes and servers to join another
_BYTES_PER_TURN = 16 * KIB  # of batches, before other work gets the event loop


class Colleagues:
    def __init__(
        self,
        bus: Bus,
        online: OnlineBoxes,
        boxes: BoxLinks,
        broadcaster: Broadcaster,
        random: Random,
    ) -> None:
        self.gathers = False  # it was the last to have the lease, so all boxes are its guests
        self._loop = asyncio.get_running_loop()
        self._id = id = random.randbytes(8)  # a tracker that restarts is a new one
        self._bus = bus
        self._online = online
        self._boxes = boxes
        self._broadcaster = broadcaster
        self._others: dict[bytes, Colleague] = {}
        self._outbox = outbox = Outbox(bus, id, lambda: self._calls.give_up())
        self._calls: Calls = Calls(outbox)
        self._owners = Owners(id)
        self._guests = Guests(online, boxes)
        self.feeds = Feeds(online, boxes, self._owners, outbox, random)
        self.forwarding = Forwarding(
            id, online, boxes.lookups, self._owners, self.feeds, outbox, self._calls, self._is_heard
        )
        self.listing = Listing(
            online, outbox, self._calls, lambda: list(filter(self._is_heard, self._others))
        )
        self._lease = PlanningLease(bus, id)
        self._started_at = self._loop.time()
        self._own_beats = 0
        self._is_ready = False
        self._rolls: dict[bytes, bool] = {}  # running, by receiver; and whether to begin again
        self._asked_to_move: WeakSet[Link] = WeakSet()
        self._address = Address("", 0)
        self._warned_of_release = False
        self._tasks = Tasks()

    @property
    def plans(self) -> bool:
        return self._lease.held

    @property
    def count(self) -> int:
        return len(self._others)

    @property
    def is_in_step(self) -> bool:
        return all(e.in_step or e.silent_beats > OWNING_BEATS for e in self._others.values())

    def homes(self) -> tuple[bytes, ...]:
        """Of the boxes that are known here in full."""
        return (*OWN, *(id for id, each in self._others.items() if each.is_older))

    def counts_elsewhere(self) -> Counter[str]:
        """What a `Survey` of those homes leaves out."""
        counts = Counter[str]()
        for each in self._others.values():
            counts.update(each.beat.counts if each.beat else {})
            if each.is_older:
                counts["planned_bytes"] += self._online.placement.planned_bytes(each.members)
        return counts

    def viewers_and_boxes(self) -> tuple[int, int]:
        counts = self.counts_elsewhere() + Survey(self._online, self.homes()).counts()
        return counts["viewers"], counts["boxes"]

    async def cached_elsewhere(self) -> list[bytes]:
        return await self.listing.gather("cached", bytes)

    def assigns_helpers(self, video: bytes) -> bool:
        """A tracker of release 1 that plans assigns them for every video."""
        return (
            self._is_ready
            and self._owners.asked(video) == self._id
            and not self._outbox.is_down
            and not any(e.is_older and e.beat and e.beat.plans for e in self._others.values())
        )

    def start(self, address: Address) -> None:
        self._address = address
        self._tasks.spawn_essential(repeat(self._bus.beat_seconds / 4, self._listen))
        self._tasks.spawn_essential(repeat(self._bus.beat_seconds / 4, self._outbox.flush))
        self._tasks.spawn_essential(repeat(self._bus.beat_seconds, self._beat))
        self._tasks.spawn_essential(self._outbox.run())

    async def stop(self) -> None:
        await self._tasks.stop()
        await self.listing.stop()

    def _is_heard(self, tracker: bytes) -> bool:
        other = self._others.get(tracker)
        is_recent = other is not None and not other.is_older and other.silent_beats <= HEARD_BEATS
        return is_recent and not self._outbox.is_down

    async def _beat(self) -> None:
        with suppress(BoxnetError):  # `_listen` reports it
            await self._lease.renew()
        if self.plans:
            self._set_gathering(True)
        linked = dict[tuple[str, int], tuple[str, int]](self._broadcaster.linked_servers.values())
        missed = [id for id, each in self._others.items() if each.owes_roll_call]
        links, counts = self._boxes.links, Survey(self._online).counts()
        counts["planned_bytes"] = self._online.placement.planned_bytes(links)
        beat = Beat(self._address, self.plans, len(links), [*linked], missed, (*linked.values(),))
        beat.ready, beat.gathers = self._is_ready, self.gathers
        beat.age_seconds = self._loop.time() - self._started_at
        beat.counts = {name: min(count, WRAP - 1) for name, count in counts.items()}
        beat.totals, beat.startups_ms = self._online.traffic.for_trackers()
        self._outbox.add(beat)
        self.feeds.beat()
        self.forwarding.beat()

    def _set_gathering(self, gathers: bool) -> None:
        if gathers != self.gathers:
            self.gathers = gathers
            for each in self._others.values():
                if not each.is_older:
                    each.lose_step()

    async def _listen(self) -> None:
        async with aclosing(self._bus.listen(self._id)) as published:
            taken_bytes = 0
            async for data in published:
                await self._receive(data)
                taken_bytes += len(data)
                if taken_bytes > _BYTES_PER_TURN:
                    taken_bytes = 0
                    await asyncio.sleep(0)

    async def _receive(self, data: bytes) -> None:
        batch = batches.read_batch(data)
        if batch is None:
            if not self._warned_of_release:
                log.warning("A tracker of the cluster is of a newer release. Upgrade this one.")
            self._warned_of_release = True
        elif batch.sender != self._id:
            await self._hear(batch)
        elif any(isinstance(each, Beat) for each in batches.news_in(batch)):
            await self._heard_own_beat()

    async def _hear(self, batch: Batch) -> None:
        if (sender := self._others.get(batch.sender)) is None:
            sender = self._others[batch.sender] = Colleague(batch.sender, batch.receiver is None)
        sender.silent_beats, sender.heard_at = 0, self._loop.time()
        # What a tracker that owns videos tells everybody of its boxes is for those of release 1.
        if has_boxes := batch.receiver != EVERYBODY:
            if batch.number != sender.number + 1:
                sender.lose_step()
            sender.number = batch.number
        for each in batches.news_in(batch):
            if isinstance(each, news.OfBoxes):
                if has_boxes:
                    await self._guests.receive(sender, each)
            elif isinstance(each, news.Reply):
                self._calls.answered(each)
            elif isinstance(each, news.Search | news.Assign | news.Locate):
                self.forwarding.answer(sender.id, each)
            elif isinstance(each, c.Errand):
                self._boxes.run_errand(each)
            elif isinstance(each, news.List):
                self.listing.answer(sender.id, each)
            elif isinstance(each, Beat):
                self._heard_beat(sender, each)

    def _heard_beat(self, sender: Colleague, beat: Beat) -> None:
        before, sender.beat = sender.beat, beat
        if beat.plans:
            self._lease.heard_another_plan()
            self._set_gathering(self.plans)
        is_older = beat.age_seconds > self._loop.time() - self._started_at
        self._online.traffic.from_tracker(
            sender.id, beat.totals, beat.startups_ms, is_older=is_older
        )
        if self._id in beat.missed or before is None or _role(before) != _role(beat):
            self._review_others()
        if self._id in beat.missed:
            receiver = EVERYBODY if sender.is_older else sender.id
            if receiver not in self._rolls:
                self._tasks.spawn(self._call_roll(receiver))
            self._rolls[receiver] = True

    async def _call_roll(self, receiver: bytes) -> None:
        try:
            while self._rolls[receiver]:
                self._rolls[receiver] = False
                await self.feeds.call_roll(receiver)
        finally:
            del self._rolls[receiver]

    async def _heard_own_beat(self) -> None:
        """Silence is counted in own beats, which show that the bus works, and also by the clock,
        because beats that were held up come all at once."""
        self._lease.heard_own_beat()
        self._own_beats += 1
        self._is_ready |= self._own_beats > HEARD_BEATS and self.is_in_step
        for id, colleague in list(self._others.items()):
            silent_seconds = self._loop.time() - colleague.heard_at
            if silent_seconds >= colleague.silent_beats * self._bus.beat_seconds:
                colleague.silent_beats += 1
            if colleague.silent_beats > EXPIRY_BEATS:
                del self._others[id]
                self._outbox.forget(id)
                await self._guests.expire(colleague)
        self._review_others()
        self._spread()

    def _review_others(self) -> None:
        others = self._others.values()
        owning = {
            each.id: each.beat
            for each in others
            if each.beat and not each.is_older and each.silent_beats <= OWNING_BEATS
        }
        gathering = {id: beat.gathers for id, beat in owning.items()}
        self.feeds.set_trackers(gathering, has_older=any(each.is_older for each in others))
        ready = [id for id, beat in owning.items() if beat.ready] + [self._id] * self._is_ready
        if moved := self._owners.update([*owning, self._id], ready):
            self._tasks.spawn(self.feeds.hand_over(moved))
        beats = [each.beat for each in others if each.beat]
        trackers = {Address(*beat.address) for beat in beats} - {self._address}
        servers = {
            Address(*server): Address(*other)
            for beat in beats
            for server, other in zip_longest(beat.servers, beat.others, fillvalue=NOWHERE)
        }
        self._broadcaster.set_elsewhere(trackers, servers)

    def _spread(self) -> None:
        loads = {
            Address(*each.beat.address): each.beat.boxes
            for each in self._others.values()
            if each.beat and each.beat.address != self._address and each.silent_beats <= HEARD_BEATS
        }
        idle = (
            link
            for link, member in self._boxes.members.items()
            if not (member.viewers or member.help or link in self._asked_to_move)
        )
        for address, count in load_sharing.moves(len(self._boxes.links), loads).items():
            for link in islice(idle, count):
                self._asked_to_move.add(link)
                self._broadcaster.tell_trackers(link, move_to=address)


def _role(beat: Beat) -> tuple[object, ...]:
    return beat.ready, beat.gathers, beat.servers, beat.others
