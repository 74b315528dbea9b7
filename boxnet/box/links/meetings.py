"""Opening a link to another box: by a dial, or along the routes that the tracker sends to both.

There is one meeting at a time with each box. It ends when a link opens, whichever end made it, or
when all of its steps have failed. A step under way is left to finish even then: were it cut short,
each end might drop the link that the other has kept.
"""

import asyncio
import logging
from collections.abc import Coroutine, Mapping
from contextlib import closing, suppress
from typing import Any
from weakref import WeakKeyDictionary, WeakSet

from boxnet import limits
from boxnet.errors import BoxnetError
from boxnet.policy.allowance import Allowance
from boxnet.tasks import Tasks
from boxnet.wire.link import Handler, Link
from boxnet.wire.messages import AskDialOut, Contact, Meet, Missed, Route
from boxnet.wire.network import Address, DialOptions, Network, ResetError, Role
from boxnet.wire.sites import Way
from boxnet.wire.tracker_link import TrackerLink

log = logging.getLogger(__name__)
_FIRST_BACKOFF_SECONDS = 5.0
_MOST_BACKOFF_SECONDS = 300.0
_SLOW_DIAL_SECONDS = 1.5  # outlasts one lost SYN; then the tracker is asked for other routes
_FIRST_REDIAL_SECONDS = 0.005  # doubles with each reset, until the other end has had its orders
_STALE_SECONDS = 1.0  # for a link that the other box has lost to show it
_PROBE_SECONDS = 10.0
_WAYS = {way.value: way for way in Way}


class _Meeting:
    def __init__(self, box: bytes, now: float) -> None:
        self.box = box
        self.overdue_at = now + limits.CONNECT_SECONDS
        self.over = asyncio.Event()
        self.answered = asyncio.Event()  # by the tracker's routes, or by a link
        self.routed = False
        self.way_in = Way.DIRECT  # of a link that reaches the listener meanwhile
        self.steps = 0


class Meetings:
    def __init__(
        self, network: Network, handler: Handler, tracker: TrackerLink, links: Mapping[bytes, Link]
    ) -> None:
        self.failures = 0
        self.routed: WeakSet[Link] = WeakSet()  # links that a later route may duplicate
        self._loop = asyncio.get_running_loop()
        self._network = network
        self._handler = handler
        self._tracker = tracker
        self._links = links
        self._tasks = Tasks()
        self._meetings: dict[bytes, _Meeting] = {}
        self._ways: WeakKeyDictionary[Link, Way] = WeakKeyDictionary()
        self._backoffs: dict[bytes, tuple[float, float]] = {}  # when to retry, after what pause
        self._orders = Allowance(limits.MEETINGS_BURST, limits.MEETINGS_PER_SECOND)

    def backs_off(self, box: bytes) -> bool:
        now = self._loop.time()
        if box in self._meetings and now >= self._meetings[box].overdue_at:
            return True
        return box in self._backoffs and now < self._backoffs[box][0]

    def way_of(self, link: Link) -> Way:
        return self._ways[link]

    def seek(self, contact: Contact) -> None:
        """This box wants a link."""
        if contact.box not in self._meetings:
            meeting = self._meeting(contact.box)
            self._step(meeting, self._seek(meeting, contact))

    def dial_out(self, contact: Contact) -> None:
        """The other box wants a link, and one of the two is of release 1."""
        if contact.box not in self._meetings and self._orders.take(self._loop.time()):
            self._step(self._meeting(contact.box), self._dial(contact, Way.REVERSED))

    def follow(self, meet: Meet) -> None:
        if meet.routes and (link := self._links.get(meet.box)):
            self._tasks.spawn(self._follow_if_stale(link, meet))
            return
        if meet.routes and self._orders.take(self._loop.time()):
            meeting = self._meeting(meet.box)
            if not meeting.routed:
                meeting.routed = True
                for route in meet.routes:
                    self._step(meeting, self._take(meeting, route))
        if answered := self._meetings.get(meet.box):
            answered.answered.set()

    async def wait(self, box: bytes) -> None:
        if meeting := self._meetings.get(box):
            await meeting.over.wait()

    def linked(self, link: Link) -> None:
        meeting = self._meetings.pop(link.peer.id, None)
        self._ways.setdefault(link, meeting.way_in if meeting else Way.DIRECT)
        self._backoffs.pop(link.peer.id, None)
        if meeting:
            meeting.over.set()
            meeting.answered.set()
            if meeting.routed:
                self.routed.add(link)

    async def stop(self) -> None:
        for meeting in self._meetings.values():
            meeting.over.set()
        await self._tasks.stop()

    def _meeting(self, box: bytes) -> _Meeting:
        return self._meetings.setdefault(box, _Meeting(box, self._loop.time()))

    def _step(self, meeting: _Meeting, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        def ended(_: asyncio.Task[None]) -> None:
            meeting.steps -= 1
            if not meeting.steps and not meeting.over.is_set():
                self._fail(meeting)

        meeting.steps += 1
        task = self._tasks.spawn(work)
        task.add_done_callback(ended)
        return task

    def _fail(self, meeting: _Meeting) -> None:
        box = meeting.box
        del self._meetings[box]
        meeting.over.set()
        self.failures += 1
        _, last = self._backoffs.pop(box, (0, _FIRST_BACKOFF_SECONDS / 2))
        pause = min(2 * last, _MOST_BACKOFF_SECONDS)
        self._backoffs[box] = (self._loop.time() + pause, pause)
        if len(self._backoffs) > limits.MAX_REMEMBERED_BOXES:
            del self._backoffs[next(iter(self._backoffs))]
        if meeting.routed:
            self._tracker.send(Missed(box))

    async def _seek(self, meeting: _Meeting, contact: Contact) -> None:
        if contact.port:
            dialling = self._step(meeting, self._dial(contact, Way.DIRECT))
            await asyncio.wait([dialling], timeout=_SLOW_DIAL_SECONDS)
        if self._tracker.connected and not meeting.answered.is_set():
            meeting.way_in = Way.REVERSED
            self._tracker.send(AskDialOut(contact.box))
            await _within(limits.CONNECT_SECONDS, meeting.answered)

    async def _dial(self, contact: Contact, way: Way) -> None:
        await self._dial_listener(self._address(contact.host, contact.port), way)

    async def _follow_if_stale(self, link: Link, meet: Meet) -> None:
        link.probe(_PROBE_SECONDS)
        with suppress(TimeoutError):
            await asyncio.wait_for(link.wait_closed(), _STALE_SECONDS)
            if meet.box not in self._links:
                self.follow(meet)

    async def _take(self, meeting: _Meeting, route: Route) -> None:
        way, address = _WAYS.get(route.way), self._address(route.host, route.port)
        if way is None or await _within(route.after_ms / 1000, meeting.over):
            return
        if way is Way.PUNCHED or (way is Way.LAN and not route.serves):
            options = DialOptions(route.from_port, route.serves, route.hops)
            await self._punch(meeting, address, way, options)
        elif way is Way.LAN:
            await self._listen(meeting, address)
        elif route.serves:
            meeting.way_in = way
            await _within(limits.CONNECT_SECONDS, meeting.over)
        else:
            await self._dial_listener(address, way)

    async def _dial_listener(self, address: Address, way: Way) -> None:
        try:
            link = self._new_link(way, dialled=True)
            await self._network.connect(address, Role.BOX, link)
            await link.wait_open()
        except BoxnetError as error:
            log.debug("No link by a dial to %s: %s", address, error)

    async def _punch(
        self, meeting: _Meeting, address: Address, way: Way, options: DialOptions
    ) -> None:
        for dials in range(limits.MAX_ROUTE_DIALS):
            link = self._new_link(way, dialled=not options.serves)
            try:
                await self._network.punch(address, Role.BOX, link, options)
                await link.wait_open()
                return
            except ResetError:
                if await _within(_FIRST_REDIAL_SECONDS * 2**dials, meeting.over):
                    return
            except BoxnetError as error:
                log.debug("No link by a punch to %s: %s", address, error)
                return

    async def _listen(self, meeting: _Meeting, address: Address) -> None:
        try:
            listener = await self._network.listen(address, lambda: self._new_link(Way.LAN))
        except BoxnetError as error:
            log.debug("No link on the LAN: %s", error)
            return
        with closing(listener):
            await _within(limits.CONNECT_SECONDS, meeting.over)

    def _new_link(self, way: Way, *, dialled: bool = False) -> Link:
        link = Link(self._network, self._handler, dialled=dialled)
        self._ways[link] = way
        return link

    def _address(self, host: str, port: int) -> Address:
        return Address(host or self._tracker.address.host, port)


async def _within(seconds: float, event: asyncio.Event) -> bool:
    if seconds:
        with suppress(TimeoutError):
            await asyncio.wait_for(event.wait(), seconds)
    return event.is_set()
