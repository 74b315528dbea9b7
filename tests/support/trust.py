"""A real network folder, and just enough of a tracker to enrol boxes over real TLS."""

import asyncio
import math
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from pathlib import Path

from boxnet.wire import messages
from boxnet.wire.enrol import join
from boxnet.wire.invite import Invite
from boxnet.wire.link import Handler, Link
from boxnet.wire.network import Address, Peer
from boxnet.wire.tls import TlsNetwork
from tests.support.waiting import until as until
from tracker.membership.enrolment import Enrolment
from tracker.membership.new_network import found_network
from tracker.state.register import Register
from tracker.state.sqlite_state import SqliteState

LOOPBACK = Address("127.0.0.1", 0)


class Guests(Handler):
    """Records who got in."""

    def __init__(self) -> None:
        self.peers: list[Peer] = []
        self.links: list[Link] = []

    def opened(self, link: Link) -> None:
        self.peers.append(link.peer)
        self.links.append(link)


@asynccontextmanager
async def listening(
    network: TlsNetwork, guests: Guests, address: Address = LOOPBACK
) -> AsyncIterator[Address]:
    listener = await network.listen(address, lambda: Link(network, guests))
    try:
        yield Address(address.host, listener.port)
    finally:
        listener.close()
        for link in guests.links:
            link.close("the test is over")


class Desk(Guests):
    def __init__(self, folder: Path) -> None:
        super().__init__()
        found_network(folder, ["127.0.0.1"])
        self.folder = folder
        self.clock_error_seconds = 0.0
        self.network = TlsNetwork(folder / "tracker", self.wall_time)
        self.state = SqliteState(":memory:", asyncio.to_thread)
        self.register = Register(self.state, self.wall_time)
        self.enrolment = Enrolment.of(self.network, self.state)
        self.address = LOOPBACK
        self.secrets_heard: list[bytes] = []
        self.answers_to_lose = 0
        self.shown = b""  # in place of its own description

    def wall_time(self) -> float:
        return time.time() + self.clock_error_seconds

    async def invite(self, seconds: float = math.inf, uses: int | None = None) -> Invite:
        secret = await self.register.add_invite(seconds, uses)
        return Invite((self.address,), self.network.description.fingerprint, secret)

    async def box(self, name: str, wall_time: Callable[[], float] = time.time) -> TlsNetwork:
        folder = self.folder / name
        folder.mkdir()
        await join(folder, await self.invite())
        return TlsNetwork(folder, wall_time)

    async def answer(self, link: Link, question: messages.Message) -> messages.Message:
        if isinstance(question, messages.Renew):
            return await self.enrolment.renew(link.peer.id, question)
        if not isinstance(question, messages.Enrol):
            return messages.Description(self.shown or self.enrolment.description)
        self.secrets_heard.append(question.secret)
        certificate = await self.enrolment.enrol(question)
        if self.answers_to_lose:
            self.answers_to_lose -= 1
            link.close("the tracker is stopping")
        return certificate


@asynccontextmanager
async def open_desk(folder: Path) -> AsyncIterator[Desk]:
    desk = Desk(folder)
    async with listening(desk.network, desk) as desk.address:
        yield desk
    await desk.state.close()
