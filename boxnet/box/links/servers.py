"""A box's links to servers, opened on demand.

All boxes rank the servers alike for a given video. So videos spread over the servers, and the one
that a crowd asks knows what it has already given that crowd.
"""

import asyncio
import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from random import Random

from boxnet import limits
from boxnet.errors import UnavailableError
from boxnet.media.hashes import short_hash
from boxnet.tasks import Tasks, backoff
from boxnet.wire.link import Handler, Link, dial
from boxnet.wire.network import Address, Network, Role, is_ipv6

_IDLE_SECONDS = 60.0
_DIAL_ROUND_TRIPS = 3.5  # TCP, TLS and Hello, unless a packet is lost
_PROMPT_DIAL_SECONDS = 0.7  # a server that takes longer is not counted on until it answers


class _Server:
    def __init__(self, address: Address) -> None:
        self.address = address
        self.other: Address | None = None  # in the other IP family
        self.link: Link | None = None
        self.widening_until = 0.0
        self.widened: Link | None = None  # the link beside which more were last opened
        self.more_links: list[Link] = []  # see `messages.MoreLinks`
        self.dialling: asyncio.Task[None] | None = None
        self.pauses: Iterator[float] | None = None  # None while it has not failed
        self.retry_at = 0.0
        self.dialled_at = 0.0
        self.used_at = 0.0
        self.doubted_at = -math.inf  # when it was last found silent, with something owed

    @property
    def name(self) -> str:
        """The same on every box, whichever address it uses."""
        return str(self.other if self.other and is_ipv6(self.address.host) else self.address)


class Servers:
    def __init__(self, network: Network, handler: Handler, random: Random) -> None:
        self.problem = "The server does not answer."
        self._loop = asyncio.get_running_loop()
        self._network = network
        self._handler = handler
        self._random = random
        self._tasks = Tasks()
        self._servers: dict[Address, _Server] = {}

    def update(self, addresses: Sequence[Address], others: Sequence[Address] = ()) -> None:
        """`others` are as in `messages.Servers`."""
        self._servers = {each: self._servers.get(each) or _Server(each) for each in addresses}
        for server in self._servers.values():
            server.retry_at = 0.0
        for address, other in zip(addresses, others, strict=False):
            server = self._servers[address]
            if {address, other} != {server.address, server.other}:
                server.address, server.other = address, other if other.port else None

    def addresses(self) -> list[Address]:
        return list(self._servers)

    @property
    def usable(self) -> bool:
        """False once every server has failed or is slow to answer, until one does."""
        overdue = self._loop.time() - _PROMPT_DIAL_SECONDS
        return any(
            server.pauses is None and not (server.dialling and server.dialled_at < overdue)
            for server in self._servers.values()
        )

    def why_unusable(self) -> str:
        if self.usable:
            return ""
        return self.problem if self._servers else "No server is known yet."

    def link_for(self, video: bytes) -> Link | None:
        """The open link to use for a video. If there is none, one is dialled for next time."""
        now, silent = self._loop.time(), None
        for server in self._ranked(video):
            if server.link and server.link.is_open:
                if server.link.heard_at < server.doubted_at:
                    silent = silent or server.link
                    continue
                server.used_at = now
                return server.link
            if server.dialling is None and now >= server.retry_at:
                server.dialling, server.dialled_at = self._tasks.spawn(self._dial(server)), now
            if server.pauses is None and now < server.dialled_at + _PROMPT_DIAL_SECONDS:
                break
        return silent

    def open_more(self, link: Link, count: int) -> None:
        """Further links to the same server, which last as long as this one."""
        self._tasks.spawn(self._widen(link, min(count, limits.MAX_LINKS_PER_BOX) - 1))

    def more_links(self, link: Link) -> list[Link]:
        server = self._with(link)
        return [each for each in server.more_links if each.is_open] if server else []

    def is_widening(self, link: Link) -> bool:
        """Whether more links are about to open. They soon make up for the wait."""
        server = self._with(link)
        return server is not None and self._loop.time() < server.widening_until

    def doubt(self, link: Link) -> None:
        """Until it is heard from again, this link comes after those to other servers."""
        if server := self._with(link):
            server.doubted_at = self._loop.time()

    def keep_open(self, link: Link) -> None:
        if server := self._with(link):
            server.used_at = self._loop.time()

    async def connect(self, video: bytes) -> Link:
        for server in self._servers.values():
            server.retry_at = 0.0  # somebody is waiting, and would be refused for a past failure
        for _ in range(len(self._servers) + 1):
            if link := self.link_for(video):
                return link
            if dialling := [each.dialling for each in self._servers.values() if each.dialling]:
                await asyncio.wait(dialling, return_when=asyncio.FIRST_COMPLETED)
        raise UnavailableError(self.why_unusable() or "The server closed the link.")

    async def stop(self) -> None:
        await self._tasks.stop()

    def _with(self, link: Link) -> _Server | None:
        return next((server for server in self._servers.values() if server.link is link), None)

    async def _widen(self, link: Link, count: int) -> None:
        await asyncio.sleep(0)  # the advice may come before `_dial` has seen the link
        if (server := self._with(link)) is None or server.widened is link:
            return
        more: list[Link] = []
        server.widened, server.more_links = link, more
        server.widening_until = self._loop.time() + _DIAL_ROUND_TRIPS * link.round_trip_seconds

        async def add() -> None:
            with suppress(UnavailableError):
                more.append(await dial(self._network, server.address, Role.SERVER, self._handler))

        try:
            await asyncio.gather(*(add() for _ in range(count)))
            server.widening_until = 0.0
            await link.wait_closed()
        finally:
            for each in more:
                each.close("idle")

    def _ranked(self, video: bytes) -> list[_Server]:
        servers = list(self._servers.values())
        if len(servers) > 1:
            servers.sort(key=lambda server: short_hash(video + server.name.encode()))
        return servers

    async def _dial(self, server: _Server) -> None:
        try:
            server.link = await self._dial_either(server)
        except UnavailableError as error:
            self._fail(server, str(error))
        else:
            server.pauses, server.used_at = None, self._loop.time()
            self._tasks.spawn(self._tend(server, server.link))
        finally:
            server.dialling = None

    async def _dial_either(self, server: _Server) -> Link:
        try:
            return await dial(self._network, server.address, Role.SERVER, self._handler)
        except UnavailableError:
            if (other := server.other) is None:
                raise
            with suppress(UnavailableError):
                link = await dial(self._network, other, Role.SERVER, self._handler)
                server.address, server.other = other, server.address
                return link
            raise

    async def _tend(self, server: _Server, link: Link) -> None:
        try:
            while (rest_seconds := server.used_at + _IDLE_SECONDS - self._loop.time()) > 0:
                try:
                    await asyncio.wait_for(link.wait_closed(), rest_seconds + 1)
                except TimeoutError:
                    continue
                self._fail(server, link.reason)
                return
        finally:
            link.close("idle")

    def _fail(self, server: _Server, reason: str) -> None:
        named = reason.startswith("Cannot reach")
        self.problem = f"{'' if named else 'The server cannot be reached: '}{reason.rstrip('.')}."
        server.pauses = server.pauses or backoff(self._random, 0.2, 3.0)
        server.retry_at = self._loop.time() + next(server.pauses)
