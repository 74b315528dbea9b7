"""Taking part in a cluster: beats, roll calls, and the expiry of trackers that fall silent.

Each tracker keeps the whole directory in memory, so no look-up waits for Redis, and nothing that
is live is lost with it. While the bus is down, what is known of the others' boxes is kept.
"""

import asyncio
import logging
import secrets
from contextlib import aclosing, suppress
from itertools import islice, zip_longest
from weakref import WeakSet

from boxnet.errors import BoxnetError
from boxnet.limits import KIB, MIB
from boxnet.tasks import Tasks
from boxnet.wire.link import Link
from boxnet.wire.network import Address
from tracker.cluster import batches, load_sharing
from tracker.cluster.batches import Beat, Outbox, RollBegins, RollEnds
from tracker.cluster.planning_lease import PlanningLease
from tracker.cluster.replica import Replica
from tracker.links.box_links import BoxLinks
from tracker.links.broadcaster import Broadcaster
from tracker.links.online_boxes import OnlineBoxes
from tracker.periodic import repeat
from tracker.state.bus import Bus
from tracker.swarms.location import NOWHERE

log = logging.getLogger(__name__)
EXPIRY_BEATS = 10  # time enough for a dead tracker's boxes and servers to join another
_BYTES_PER_TURN = 128 * KIB  # of batches, before other work gets the event loop
_ROLL_BYTES_PER_SECOND = 2 * MIB  # about 1,500 boxes that each hold 34 videos


class Colleagues:
    def __init__(
        self, bus: Bus, online: OnlineBoxes, boxes: BoxLinks, broadcaster: Broadcaster
    ) -> None:
        self._loop = asyncio.get_running_loop()
        self._id = secrets.token_bytes(8)  # a tracker that restarts is a new one
        self._bus = bus
        self._online = online
        self._boxes = boxes
        self._broadcaster = broadcaster
        self._outbox = Outbox(bus, self._id)
        self._replica = Replica(online, boxes)
        self._lease = PlanningLease(bus, self._id)
        self._roll_wanted = asyncio.Event()
        self._asked_to_move: WeakSet[Link] = WeakSet()
        self._address = Address("", 0)
        self._warned_of_release = False
        self._tasks = Tasks()
        self.tell = self._outbox.add

    @property
    def plans(self) -> bool:
        return self._lease.held

    @property
    def count(self) -> int:
        return len(self._replica.colleagues)

    def start(self, address: Address) -> None:
        self._address = address
        self._tasks.spawn_essential(repeat(self._bus.beat_seconds / 4, self._listen))
        self._tasks.spawn_essential(repeat(self._bus.beat_seconds, self._beat))
        self._tasks.spawn_essential(repeat(0, self._call_roll))
        self._tasks.spawn_essential(self._outbox.run())

    async def stop(self) -> None:
        await self._tasks.stop()

    async def _beat(self) -> None:
        with suppress(BoxnetError):  # `_listen` reports it
            await self._lease.renew()
        linked = dict[tuple[str, int], tuple[str, int]](self._broadcaster.linked_servers.values())
        missed = self._replica.missed()
        boxes = len(self._boxes.links)
        self.tell(Beat(self._address, self.plans, boxes, [*linked], missed, (*linked.values(),)))

    async def _listen(self) -> None:
        async with aclosing(self._bus.listen()) as published:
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
        elif batch.sender == self._id:
            if any(isinstance(news, Beat) for news in batches.news_in(batch)):
                await self._heard_own_beat()
        elif beat := await self._replica.receive(batch):
            if beat.plans:
                self._lease.heard_another_plan()
            if self._id in beat.missed:
                self._roll_wanted.set()
            self._list_others()

    async def _heard_own_beat(self) -> None:
        """Silence is counted in own beats, which show that the bus works, and also by the clock,
        because beats that were held up come all at once."""
        self._lease.heard_own_beat()
        long_ago = self._loop.time() - EXPIRY_BEATS * self._bus.beat_seconds
        for id, colleague in list(self._replica.colleagues.items()):
            colleague.silent_beats += 1
            if colleague.silent_beats > EXPIRY_BEATS and colleague.heard_at < long_ago:
                await self._replica.expire(id)
                self._list_others()
        self._spread()

    def _list_others(self) -> None:
        beats = [each.beat for each in self._replica.colleagues.values() if each.beat]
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
            for each in self._replica.colleagues.values()
            if each.beat and each.beat.address != self._address and each.silent_beats <= 2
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

    async def _call_roll(self) -> None:
        """Paced by the clock alone, so that it ends however many other changes there are."""
        await self._roll_wanted.wait()
        self._roll_wanted.clear()
        self.tell(RollBegins())
        due = self._loop.time()
        for link in list(self._boxes.members):
            if (early_seconds := due - self._loop.time()) > 0:
                await asyncio.sleep(early_seconds)
            if member := self._boxes.members.get(link):
                size = self.tell(self._online.describe(member, self._loop.time()))
                due += size / _ROLL_BYTES_PER_SECOND
        self.tell(RollEnds())
