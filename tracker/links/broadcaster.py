"""What a tracker tells everybody: the catalog, servers, other trackers and revoked boxes."""

import asyncio
import logging
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial

from boxnet import limits
from boxnet.errors import BoxnetError
from boxnet.media.catalog import Catalog
from boxnet.media.signing import Publishers
from boxnet.runtime import Offload
from boxnet.tasks import Tasks
from boxnet.wire import messages as m
from boxnet.wire.catalog_transfer import fetch_pages
from boxnet.wire.link import Link
from boxnet.wire.network import Address, is_ipv6
from tracker.state.catalog import StoredCatalog
from tracker.state.tables import State
from tracker.swarms.location import NOWHERE
from tracker.swarms.reachability import is_loopback

log = logging.getLogger(__name__)
_LINKS_PER_TURN = 256  # told of news before other work gets the event loop
_REJOINS_PER_SECOND = 800  # about what a core can take
_UNPACED_BOXES = 2000  # fewer are back within seconds anyway
_PACE_CHANGE = 0.2  # in the number of boxes, for which all are told anew


class Broadcaster:
    def __init__(
        self,
        state: State,
        publisher: Publishers,
        offload: Offload,
        catalog_changed: Callable[[Catalog], None],
    ) -> None:
        self.catalog = Catalog.empty()
        # Each with the address that it joined by, and that in the other IP family or NOWHERE.
        self.linked_servers: dict[Link, tuple[Address, Address]] = {}
        self.servers: dict[Address, Address] = {}  # of the whole cluster
        self.revoked: frozenset[bytes] = frozenset()
        self._stored = StoredCatalog(state, publisher.ever, offload)
        self._publisher = publisher
        self._offload = offload
        self._catalog_changed = catalog_changed
        self._boxes: dict[Link, None] = {}
        self._servers_elsewhere: Mapping[Address, Address] = {}
        self._trackers: list[Address] = []
        self._paced_boxes = 0
        self._updating = asyncio.Lock()
        self._tasks = Tasks()

    async def stop(self) -> None:
        self._boxes.clear()  # so that they keep the servers that they know
        await self._tasks.stop()

    def greet_box(self, link: Link) -> None:
        self._boxes[link] = None
        _tell_revoked(sorted(self.revoked), link)
        self._tell_servers(link)
        self._tell_catalog(link)
        if self._trackers:
            self.tell_trackers(link)
        if self._paced_boxes:
            self._tell_pace(link)

    def pace_rejoining(self) -> None:
        """Have boxes return from a restart no faster than they can be taken."""
        boxes = max(len(self._boxes) // max(1, len(self._trackers)), _UNPACED_BOXES)
        told = self._paced_boxes or _UNPACED_BOXES
        if not math.isclose(boxes, told, rel_tol=_PACE_CHANGE):
            self._paced_boxes = boxes
            self._tell_all(list(self._boxes), self._tell_pace)

    def greet_server(self, link: Link, address: Address) -> None:
        self.linked_servers[link] = (address, NOWHERE)
        _tell_revoked(sorted(self.revoked), link)
        if self._trackers:
            self.tell_trackers(link)
        self._list_servers()

    def add_address(self, server: Link, other: Address) -> None:
        if server in self.linked_servers:
            self.linked_servers[server] = (self.linked_servers[server][0], other)
            self._list_servers()

    def leave(self, link: Link) -> None:
        self._boxes.pop(link, None)
        if self.linked_servers.pop(link, None):
            self._list_servers()

    def revoke(self, boxes: frozenset[bytes]) -> None:
        self.revoked |= boxes
        self._tell_all([*self.linked_servers, *self._boxes], partial(_tell_revoked, sorted(boxes)))

    def set_elsewhere(
        self, trackers: Iterable[Address], servers: Mapping[Address, Address]
    ) -> None:
        """The other trackers of the cluster, and the servers that are linked to them."""
        self._servers_elsewhere = servers
        self._list_servers()
        if (listed := sorted(set(trackers))) != self._trackers:
            self._trackers = listed
            self._tell_all([*self.linked_servers, *self._boxes], self.tell_trackers)

    def tell_trackers(self, link: Link, move_to: Address | None = None) -> None:
        addresses = sorted(self._trackers, key=lambda address: address != move_to)
        link.send(m.Trackers(_seen_from(link, addresses), move_to is not None))

    def offer_catalog(self, server: Link, signed_head: bytes) -> None:
        self._tasks.spawn(self._fetch_catalog(server, signed_head))

    async def reconcile_catalog(self) -> None:
        """Take the stored catalog if another tracker wrote a newer one, or else store ours."""
        async with self._updating:
            head = await self._stored.head()
            if head == self.catalog.head:
                return
            stored = await self._stored.read()
            theirs, ours = (
                (each.is_signed_by(self._publisher), each.revision)
                for each in (stored, self.catalog)
            )
            if theirs > ours:
                self._adopt(stored)
            elif head is None or theirs < ours:
                await self._stored.write(self.catalog)

    async def _fetch_catalog(self, server: Link, signed_head: bytes) -> None:
        async with self._updating:
            try:
                pages = await fetch_pages(server, self.catalog, signed_head, self._publisher)
                if pages is not None:
                    update = partial(self.catalog.updated, signed_head, pages, self._publisher)
                    self._adopt(await self._offload(update))
                    await self._stored.write(self.catalog)
            except BoxnetError as error:
                log.warning("The catalog of the server at %s: %s", server.peer.host, error)

    def _adopt(self, catalog: Catalog) -> None:
        self.catalog = catalog
        self._catalog_changed(catalog)
        self._tell_all(list(self._boxes), self._tell_catalog)

    def _list_servers(self) -> None:
        servers = dict(
            sorted({**self._servers_elsewhere, **dict(self.linked_servers.values())}.items())
        )
        if servers != self.servers:
            self.servers = servers
            self._tell_all(list(self._boxes), self._tell_servers)

    def _tell_all(self, links: list[Link], tell: Callable[[Link], None]) -> None:
        async def tell_the_rest() -> None:
            for start in range(_LINKS_PER_TURN, len(links), _LINKS_PER_TURN):
                for link in links[start : start + _LINKS_PER_TURN]:
                    tell(link)
                await asyncio.sleep(0)

        for link in links[:_LINKS_PER_TURN]:
            tell(link)
        if len(links) > _LINKS_PER_TURN:
            self._tasks.spawn(tell_the_rest())

    def _tell_pace(self, link: Link) -> None:
        link.send(m.Rejoin(int(1000 * self._paced_boxes / _REJOINS_PER_SECOND)))

    def _tell_catalog(self, link: Link) -> None:
        link.send(m.CatalogHead(self.catalog.head, renditions=True))

    def _tell_servers(self, link: Link) -> None:
        """Each first in the IP family of the box's own link, which is known to work."""
        others: dict[tuple[str, int], tuple[str, int]] = {}
        for first, other in self.servers.items():
            if other.port and is_ipv6(other.host) == is_ipv6(link.peer.host):
                first, other = other, first
            others[_seen_from(link, [first])[0]] = other
        addresses = list(others)[: limits.MAX_SERVICE_ADDRESSES]
        link.send(m.Servers(addresses, [others[each] for each in addresses]))


def _tell_revoked(boxes: list[bytes], link: Link) -> None:
    for start in range(0, len(boxes), limits.MAX_LIST_ITEMS):
        link.send(m.Revoked(boxes[start : start + limits.MAX_LIST_ITEMS]))


def _seen_from(receiver: Link, addresses: Sequence[Address]) -> list[tuple[str, int]]:
    """What runs beside the tracker is, for a box elsewhere, at the tracker's own host."""
    afar = not is_loopback(receiver.peer.host)
    seen = [("" if afar and is_loopback(host) else host, port) for host, port in addresses]
    return list(dict.fromkeys(seen))[: limits.MAX_SERVICE_ADDRESSES]
