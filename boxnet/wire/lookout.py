"""Finding out where a box or server is seen from outside, in each IP family.

The link to the tracker shows one family. For the other, a second link is opened for a moment.
Where a router has changed a port, a server is the second witness that tells whether it always
makes the same change.
"""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager, suppress

from msgspec.structs import replace

from boxnet import limits
from boxnet.errors import UnavailableError
from boxnet.tasks import Tasks
from boxnet.wire.link import Handler, Link
from boxnet.wire.messages import Look, Seen
from boxnet.wire.network import Address, DialOptions, Network, Role, is_ipv6
from boxnet.wire.sites import Router, Site
from boxnet.wire.tracker_link import TrackerLink
from boxnet.wire.whereabouts import is_loopback

log = logging.getLogger(__name__)
AGAIN_SECONDS = 900.0  # IPv6 addresses come and go while a link over IPv4 stays
_FIRST_WITNESS_SECONDS = 0.1  # the tracker names the servers just after a box has joined
_MOST_WITNESSES = 3


class Lookout:
    def __init__(
        self,
        network: Network,
        tracker: TrackerLink,
        port_for: Callable[[bool], int],
        witnesses: Callable[[], Sequence[Address]] = tuple,
        changed: Callable[[], None] = lambda: None,
    ) -> None:
        """`port_for(ipv6)` is where this machine may be dialled. `witnesses` are servers."""
        self.main: Site | None = None  # None until seen, and with a tracker of release 1
        self.other: Site | None = None
        self._network = network
        self._tracker = tracker
        self._port_for = port_for
        self._witnesses = witnesses
        self._changed = changed
        self._tasks = Tasks()

    @property
    def sites(self) -> list[Site]:
        """IPv4 first."""
        return sorted(filter(None, (self.main, self.other)), key=lambda site: site.is_ipv6)

    @property
    def behind_router(self) -> bool | None:
        """Whether the tracker has seen this machine at an IPv4 address that is not its own."""
        if self.main is None:
            return None
        return any(site.host != site.inside_host and not site.is_ipv6 for site in self.sites)

    @property
    def punches(self) -> bool:
        """Whether it is behind a router that punching gets through."""
        return any(site.router in (Router.KEEPS_PORTS, Router.CHANGES_PORTS) for site in self.sites)

    def look(self) -> None:
        """To be called after each `Join`."""
        self._tasks.cancel()
        if (link := self._tracker.link) and link.peer.local.port:
            self._tasks.spawn(self._look(link))

    async def stop(self) -> None:
        await self._tasks.stop()

    async def _look(self, link: Link) -> None:
        known = self.main if self.main and self.main.inside_port == link.peer.local.port else None
        try:
            self.main = await self._ask(link, random_ports=bool(known and known.random_ports))
        except UnavailableError as error:
            log.debug("The tracker does not say where it sees us: %s", error)
            self.main = self.other = None
            return
        if self.other and self.other.is_ipv6 == self.main.is_ipv6:
            self.other = None
        if self.main.router is Router.CHANGES_PORTS:
            self._tasks.spawn(self._judge_router(link, self.main))
        while link.is_open and not is_loopback(link.peer.host):
            self.other = await self._look_in_other_family(link)
            self._changed()
            await asyncio.sleep(AGAIN_SECONDS)

    async def _ask(self, link: Link, *, random_ports: bool = False) -> Site:
        port = self._port_for(is_ipv6(link.peer.host))
        look = Look(*link.peer.local, port, random_ports)
        seen = await link.ask(look, Seen, limits.ANSWER_SECONDS)
        open_port = port if seen.reachable else 0
        return Site(seen.host, seen.port, *link.peer.local, random_ports, open_port)

    async def _look_in_other_family(self, main: Link) -> Site | None:
        for named in self._tracker.addresses():
            for address in await self._network.resolve(named):
                if is_ipv6(address.host) != is_ipv6(main.peer.host):
                    with suppress(UnavailableError):
                        async with self._visit(address, Role.TRACKER) as link:
                            return await self._ask(link)
        return None

    async def _judge_router(self, link: Link, site: Site) -> None:
        pause = _FIRST_WITNESS_SECONDS
        while link.is_open:
            if seen_port := await self._witness(site):
                if seen_port != site.port:
                    self.main = replace(site, random_ports=True)
                    with suppress(UnavailableError):
                        await self._ask(link, random_ports=True)
                return
            await asyncio.sleep(pause)
            pause = min(4 * pause, AGAIN_SECONDS)

    async def _witness(self, site: Site) -> int:
        """The port at which a server sees that of the link to the tracker; 0 if none says."""
        for named in self._witnesses()[:_MOST_WITNESSES]:
            for address in await self._network.resolve(named):
                if is_ipv6(address.host) == site.is_ipv6:
                    with suppress(UnavailableError):
                        async with self._visit(address, Role.SERVER, site.inside_port) as link:
                            return (await self._ask(link)).port
        return 0

    @asynccontextmanager
    async def _visit(self, address: Address, role: Role, from_port: int = 0) -> AsyncIterator[Link]:
        link = Link(self._network, Handler(), dialled=True)
        await self._network.punch(address, role, link, DialOptions(from_port))
        await link.wait_open()
        try:
            yield link
        finally:
            link.close("seen")
