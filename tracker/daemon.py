"""The tracker daemon: its links to boxes and servers, and what each message does."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Literal, Protocol

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

from boxnet import limits
from boxnet.box.announcer import REPORT_SECONDS
from boxnet.errors import BoxnetError, BusyError, UnavailableError
from boxnet.runtime import Runtime
from boxnet.tasks import Tasks
from boxnet.wire import catalog_transfer
from boxnet.wire import messages as m
from boxnet.wire.link import Handler, Link
from boxnet.wire.network import Address, Listener, Role
from tracker import reachability
from tracker.bulletin import Bulletin, seen_from
from tracker.directory import Directory, Member
from tracker.helper_boxes import HelperBoxes
from tracker.overview import Overview
from tracker.placement import Placement, Planner
from tracker.planner_process import plan_in_child
from tracker.planning.popularity import Popularity
from tracker.search import Search
from tracker.state import State
from tracker.statistics import BoxRow, Flow, TitleRow, TrackerStatistics
from tracker.traffic import Traffic

log = logging.getLogger(__name__)
_BALANCE_SECONDS = 1.0
_REVOCATION_SECONDS = 2.0
_SAVE_SECONDS = 60.0
_RETEST_SECONDS = 10.0  # between tests of one box, however often it joins
_STRANGER_SECONDS = 15.0


class Enroller(Protocol):
    description: bytes

    async def enrol(self, message: m.Enrol) -> m.Certificate: ...

    async def renew(self, peer_id: bytes, message: m.Renew) -> m.Certificate: ...

    async def revoked(self) -> frozenset[bytes]: ...


@dataclass(frozen=True)
class TrackerSettings:
    listen: Address
    preseed: Literal["off-peak", "now", "off"] = "off-peak"
    grace_seconds: float = 24 * 3600.0  # an absent box's stripes are replaced after this
    advertise_within: reachability.Networks = ()  # where boxes may say that they are


class Tracker(Handler):
    def __init__(
        self,
        runtime: Runtime,
        state: State,
        enroller: Enroller,
        publisher: Ed25519PublicKey,
        settings: TrackerSettings,
        planner: Planner = plan_in_child,
    ) -> None:
        self.directory = directory = Directory()
        self._loop = asyncio.get_running_loop()
        self._runtime = runtime
        self._enroller = enroller
        self._settings = settings
        self._bulletin = Bulletin(state, publisher, runtime.offload)
        self._popularity = Popularity(state)
        self.placement = Placement(
            state,
            directory,
            self._popularity,
            planner,
            runtime.wall_time,
            settings.grace_seconds,
            self._send_allocation,
        )
        self._helpers = HelperBoxes(directory, self._send, runtime.random)
        self._traffic = Traffic()
        self._overview = Overview(directory, self.placement, self._traffic)
        self._links: dict[Link, None] = {}
        self._box_links: dict[bytes, Link] = {}
        self._tests: dict[bytes, asyncio.Task[None]] = {}
        self._lookups = 0
        self._tasks = Tasks()
        self._listener: Listener | None = None

    @property
    def port(self) -> int:
        return self._listener.port if self._listener else 0

    async def start(self) -> None:
        for part in (self._bulletin, self._popularity, self.placement):
            await part.load()
        await self._check_revocations()
        self._catalog_changed()
        network = self._runtime.network
        self._listener = await network.listen(self._settings.listen, lambda: Link(network, self))
        self._every(_BALANCE_SECONDS, self._balance)
        self._every(_REVOCATION_SECONDS, self._check_revocations)
        self._every(REPORT_SECONDS, self._sample)
        self._every(_SAVE_SECONDS, self._save)
        if self._settings.preseed != "off":
            self._tasks.spawn(self.placement.run())

    async def stop(self) -> None:
        if self._listener:
            self._listener.close()
        await self._tasks.stop()
        self._bulletin.servers.clear()
        for link in list(self._links):
            link.close("the tracker is stopping")
        await self._save()

    def statistics(self) -> TrackerStatistics:
        return self._overview.statistics(len(self._bulletin.servers), self._lookups)

    def boxes(self) -> list[BoxRow]:
        now = self._loop.time()
        return [self._overview.box(member, now) for member in self.directory.members.values()]

    def titles(self) -> list[TitleRow]:
        return [self._overview.title(swarm) for swarm in self.directory.swarms.values()]

    def flows(self) -> list[Flow]:
        return self._overview.flows(self._loop.time())

    def preseed_now(self) -> None:
        for member in self.directory.members.values():
            self._send_allocation(member, now=True)

    def opened(self, link: Link) -> None:
        if link.peer.id in self._bulletin.revoked:
            raise UnavailableError("this box was revoked; ask the operator")
        if len(self._links) >= limits.MAX_TRACKER_LINKS:
            raise BusyError(f"the tracker has its limit of {limits.MAX_TRACKER_LINKS} links")
        self._links[link] = None
        if link.peer.role is not Role.SERVER:
            self._loop.call_later(_STRANGER_SECONDS, self._close_unless_joined, link)

    def closed(self, link: Link) -> None:
        del self._links[link]
        if member := self._member(link):
            del self._box_links[member.id]
            self.directory.leave(member)
            self.placement.left(member)
            self._traffic.latest.pop(member.id, None)
        elif self._bulletin.servers.pop(link, None):
            self._tell_servers()

    def notice(self, link: Link, message: m.Message) -> None:
        if link.peer.role is Role.SERVER:
            self._from_server(link, message)
        elif link.peer.role is Role.BOX and isinstance(message, m.Join):
            self._join(link, message)
        elif member := self._member(link):
            self._from_box(member, message, link.heard_at)

    def answer_at_once(self, link: Link, question: m.Message) -> m.Message | None:
        member = self._member(link)
        if member and isinstance(question, m.FindSources):
            return self._find(link, member, question)
        if member and isinstance(question, m.AskCatalogPage):
            return catalog_transfer.page(self._bulletin.catalog, question)
        return None

    async def answer(self, link: Link, question: m.Message) -> m.Message:
        match question:
            case m.AskDescription():
                return m.Description(self._enroller.description)
            case m.Enrol():
                return await self._enroller.enrol(question)
            case m.Renew() if link.peer.role is Role.BOX:
                return await self._enroller.renew(link.peer.id, question)
        return await super().answer(link, question)

    def _member(self, link: Link) -> Member | None:
        box = link.peer.id
        return self.directory.members[box] if self._box_links.get(box) is link else None

    def _close_unless_joined(self, link: Link) -> None:
        if not self._member(link):
            link.close("a link that does not join is only for enrolment")

    def _send(self, member: Member, message: m.Message) -> None:
        self._box_links[member.id].send(message)

    def _from_server(self, link: Link, message: m.Message) -> None:
        match message:
            case m.Join(host=host, port=port):
                self._bulletin.servers[link] = Address(host or link.peer.host, port)
                self._bulletin.tell_revoked(link, self._bulletin.revoked)
                self._tell_servers()
            case m.CatalogHead(signed=signed):
                self._tasks.spawn(self._bulletin.update(link, signed, self._catalog_changed))
            case m.Report(bytes_uploaded=size):
                self._traffic.server_bytes += size

    def _from_box(self, member: Member, message: m.Message, now: float) -> None:
        match message:
            case m.Viewing():
                if self.directory.view(member, message, now):
                    self._helpers.release(member)
                    wall_time = self._runtime.wall_time()
                    if not message.start:  # a seek is not another view
                        self._popularity.count_view(
                            member.id, member.zone, message.video, wall_time
                        )
            case m.Stopped(channel=channel):
                self.directory.stop_viewing(member, channel)
            case m.Holdings(holdings=holdings):
                for holding in holdings:
                    self.directory.hold(member, holding)
            case m.Report():
                self._traffic.from_box(member.id, message, now)
                member.upload = min(message.upload, m.UNLIMITED_UPLOAD)
            case m.AskDialOut(box=box) if member.reachable and box in self._box_links:
                link = self._box_links[box]
                link.send(m.DialOut(_contact(link, member)))

    def _join(self, link: Link, join: m.Join) -> None:
        box, settings = link.peer.id, self._settings
        host = reachability.host_to_test(join.host, link.peer.host, settings.advertise_within)
        if member := self._member(link):  # its address has changed
            member.host, member.port, member.reachable = host, join.port, None
        else:
            if older := self._box_links.get(box):
                older.close("this box has joined again from elsewhere")
            upload = min(join.upload, m.UNLIMITED_UPLOAD)
            zone = join.zone if join.zone.isprintable() else ""
            member = Member(box, host, join.port, zone, upload, join.allocation_bytes, join.helps)
            self._box_links[box] = link
            self.directory.join(member)
            self.placement.joined(member)
            self._bulletin.tell_revoked(link, self._bulletin.revoked)
            self._bulletin.tell_servers(link)
            link.send(m.CatalogHead(self._bulletin.catalog.head))
            self._send_allocation(member)
        if box not in self._tests:
            self._tests[box] = self._tasks.spawn(self._test(box))

    async def _test(self, box: bytes) -> None:
        members, network = self.directory.members, self._runtime.network
        try:
            pause = 0.0  # grows while a box keeps changing its address
            while (member := members.get(box)) and member.reachable is None:
                address = Address(member.host, member.port)
                answers = await reachability.answers_at(network, address, box)
                if members.get(box) is member and address == (member.host, member.port):
                    member.reachable = answers
                    self._send(member, m.Reachable(answers))
                pause = min(_RETEST_SECONDS, 2 * pause + 0.5)
                await asyncio.sleep(pause)
        finally:
            del self._tests[box]

    def _find(self, link: Link, member: Member, question: m.FindSources) -> m.Sources:
        self._lookups += 1
        swarm = self.directory.swarms.get(question.video)
        if swarm is None:
            return m.Sources([], 0)
        search = Search(self.directory, member, question, link.heard_at, self._runtime.random)
        own = sum(viewer.swarm is swarm for viewer in member.viewers.values())
        return m.Sources(
            [_contact(link, each) for each in search.sources(swarm)], swarm.viewers - own
        )

    def _send_allocation(self, member: Member, *, now: bool = False) -> None:
        stripes, step = self.placement.allocation(member.id), limits.MAX_LIST_ITEMS
        if stripes is not None and self._settings.preseed != "off":
            now = now or self._settings.preseed == "now"
            for start in range(0, max(1, len(stripes)), step):
                last = start + step >= len(stripes)
                self._send(member, m.Allocation(stripes[start : start + step], last, now))

    def _tell_servers(self) -> None:
        for link in self._box_links.values():
            self._bulletin.tell_servers(link)

    def _catalog_changed(self) -> None:
        catalog = self._bulletin.catalog
        self.directory.set_videos({e.id: (e.size, e.duration) for e in catalog.entries.values()})
        self.placement.set_catalog(catalog.entries)
        for link in self._box_links.values():
            link.send(m.CatalogHead(catalog.head))

    def _every(self, seconds: float, chore: Callable[[], Awaitable[None]]) -> None:
        async def repeat() -> None:
            while True:
                await asyncio.sleep(seconds)
                try:
                    await chore()
                except BoxnetError as error:
                    log.warning("%s", error)

        self._tasks.spawn(repeat())

    async def _balance(self) -> None:
        self._helpers.balance(self._loop.time())

    async def _check_revocations(self) -> None:
        before, self._bulletin.revoked = self._bulletin.revoked, await self._enroller.revoked()
        if added := self._bulletin.revoked - before:
            for link in list(self._links):
                if link.peer.id in added:
                    link.close("this box was revoked; ask the operator")
                elif link.peer.role is not Role.STRANGER:
                    self._bulletin.tell_revoked(link, added)
            for box in added:
                self.placement.forget(box)

    async def _sample(self) -> None:
        now, directory = self._runtime.wall_time(), self.directory
        self._traffic.sample(now, directory.viewers)
        self._popularity.note_load(directory.viewers, len(directory.members), now)

    async def _save(self) -> None:
        await self._popularity.save()
        await self.placement.save()


def _contact(receiver: Link, member: Member) -> m.Contact:
    if not member.reachable:
        return m.Contact(member.id, "", 0, member.zone, member.upload)
    host = seen_from(receiver, member.host)
    return m.Contact(member.id, host, member.port, member.zone, member.upload)
