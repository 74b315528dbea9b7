"""Answering `Look`: where a box or server is seen, which for a box becomes one of its sites."""

from collections.abc import Callable
from weakref import WeakSet

from msgspec.structs import replace

from boxnet.errors import BusyError
from boxnet.wire.link import Link
from boxnet.wire.messages import Look, Seen
from boxnet.wire.network import Address, Network, Role
from boxnet.wire.sites import Site
from tracker.links import changes as c
from tracker.swarms.reachability import answers_at


class Sightings:
    def __init__(self, network: Network, order: Callable[[c.Errand], None]) -> None:
        self._network = network
        self._order = order
        self._tested: WeakSet[Link] = WeakSet()

    def of_member(self, link: Link, look: Look) -> Seen:
        """On the link that a box has joined by. Its `Join` has set off a test already."""
        self._order(c.OrderSite(link.peer.id, _site(link, look)))
        return Seen(link.peer.host, link.peer.port)

    async def of_visitor(self, link: Link, look: Look) -> Seen:
        """On a link in the other family, which in a cluster may reach any tracker."""
        box, host, port = link.peer.id, link.peer.host, link.peer.port
        if link.peer.role is not Role.BOX:
            return Seen(host, port)
        if link in self._tested:
            raise BusyError("a link that has not joined gets one test")
        self._tested.add(link)
        site = _site(link, look)
        self._order(c.OrderSite(box, site, tested=False))
        reachable = await answers_at(self._network, Address(host, look.port), box)
        self._order(c.OrderSite(box, replace(site, open_port=look.port if reachable else 0)))
        return Seen(host, port, reachable)


def _site(link: Link, look: Look) -> Site:
    peer = link.peer
    return Site(peer.host, peer.port, look.inside_host, look.inside_port, look.random_ports)
