"""Who may have a link to the tracker, and which part each message is for."""

import asyncio
from collections.abc import Callable, Iterable
from typing import Protocol

from boxnet import limits
from boxnet.errors import UnavailableError
from boxnet.wire import catalog_transfer
from boxnet.wire import messages as m
from boxnet.wire.link import Handler, Link
from boxnet.wire.network import Address, Role
from tracker.links.box_links import BoxLinks
from tracker.links.broadcaster import Broadcaster
from tracker.links.shedding import Shedding

_REVOKED = "this box was revoked; ask the operator"


class Enroller(Protocol):
    @property
    def description(self) -> bytes: ...

    async def enrol(self, message: m.Enrol) -> m.Certificate: ...

    async def renew(self, peer_id: bytes, message: m.Renew) -> m.Certificate: ...

    async def revoked(self) -> frozenset[bytes]: ...

    def note_lost_revocations(self, boxes: Iterable[bytes]) -> None: ...


class Dispatcher(Handler):
    def __init__(
        self,
        boxes: BoxLinks,
        broadcaster: Broadcaster,
        enroller: Enroller,
        server_sent: Callable[[int, int], None],
        shedding: Shedding,
    ) -> None:
        self._loop = asyncio.get_running_loop()
        self._boxes = boxes
        self._broadcaster = broadcaster
        self._enroller = enroller
        self._server_sent = server_sent
        self._shedding = shedding
        self._links: dict[Link, None] = {}

    def close(self) -> None:
        for link in list(self._links):
            link.close("the tracker is stopping")

    async def check_revocations(self) -> frozenset[bytes]:
        """Cut off the boxes that were revoked since the last call, and return them."""
        if added := await self._enroller.revoked() - self._broadcaster.revoked:
            for link in [link for link in self._links if link.peer.id in added]:
                link.close(_REVOKED)
            self._broadcaster.revoke(added)
        return added

    def opened(self, link: Link) -> None:
        if link.peer.id in self._broadcaster.revoked:
            raise UnavailableError(_REVOKED)
        if link.peer.role is not Role.SERVER:
            self._shedding.admit_link(link, len(self._links))
            self._loop.call_later(limits.MAX_STRANGER_SECONDS, self._close_unless_joined, link)
        self._links[link] = None

    def closed(self, link: Link) -> None:
        del self._links[link]
        self._boxes.leave(link)
        self._broadcaster.leave(link)

    def notice(self, link: Link, message: m.Message) -> None:
        member = self._boxes.members.get(link)
        if link.peer.role is Role.SERVER:
            self._from_server(link, message)
        elif link.peer.role is Role.BOX and isinstance(message, m.Join):
            self._boxes.join(link, message)
            if member is None:
                self._broadcaster.greet_box(link)
                self._boxes.send_allocation(link.peer.id)
        elif member:
            self._boxes.receive(member, message)

    def answer_at_once(self, link: Link, question: m.Message) -> m.Message | None:
        if member := self._boxes.members.get(link):
            if isinstance(question, m.FindSources):
                self._shedding.admit_search(link, question)
                return self._boxes.lookups.answer_at_once(member, question)
            if isinstance(question, m.AskDelivery):
                later = self._shedding.postponed(question)
                return later or self._boxes.lookups.answer_at_once(member, question)
            if isinstance(question, m.AskLikely):
                return self._boxes.likely()
            if isinstance(question, m.Look):
                return self._boxes.sightings.of_member(link, question)
            if isinstance(question, m.AskCatalogPage):
                return catalog_transfer.page(self._broadcaster.catalog, question)
        return None

    async def answer(self, link: Link, question: m.Message) -> m.Message:
        match question:
            case m.FindSources() | m.AskDelivery() if member := self._boxes.members.get(link):
                return await self._boxes.lookups.answer(member, question)
            case m.AskDescription():
                return m.Description(self._enroller.description)
            case m.Enrol():
                return await self._enroller.enrol(question)
            case m.Renew() if link.peer.role in (Role.BOX, Role.STRANGER):
                vouched_for = b"" if link.peer.refusal else link.peer.id
                return await self._enroller.renew(vouched_for, question)
            case m.Look() if link.peer.role is not Role.STRANGER:
                return await self._boxes.sightings.of_visitor(link, question)
        return await super().answer(link, question)

    def _close_unless_joined(self, link: Link) -> None:
        if link not in self._boxes.members:
            link.close("a link that does not join is only for enrolment")

    def _from_server(self, link: Link, message: m.Message) -> None:
        match message:
            case m.Join(host=host, port=port):
                self._broadcaster.greet_server(link, Address(host or link.peer.host, port))
            case m.AlsoAt(host=host, port=port):
                self._broadcaster.add_address(link, Address(host, port))
            case m.CatalogHead(signed=signed):
                self._broadcaster.offer_catalog(link, signed)
            case m.Revoked(boxes=boxes):
                self._enroller.note_lost_revocations(set(boxes) - self._broadcaster.revoked)
            case m.Report(bytes_uploaded=size, bytes_preseeded=preseeded):
                self._server_sent(size, preseeded)
