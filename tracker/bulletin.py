"""What a tracker tells everybody: the catalog, the servers, and which boxes are revoked."""

import asyncio
import logging
from collections.abc import Callable, Iterable
from functools import partial

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

from boxnet import limits
from boxnet.errors import BoxnetError
from boxnet.media.catalog import Catalog
from boxnet.runtime import Offload
from boxnet.wire import messages as m
from boxnet.wire.catalog_transfer import fetch_pages
from boxnet.wire.link import Link
from boxnet.wire.network import Address
from tracker.reachability import is_loopback
from tracker.state import State

log = logging.getLogger(__name__)
_CATALOG = ("catalog", b"current")


class Bulletin:
    def __init__(self, state: State, publisher: Ed25519PublicKey, offload: Offload) -> None:
        self.catalog = Catalog.empty()
        self.servers: dict[Link, Address] = {}
        self.revoked: frozenset[bytes] = frozenset()
        self._state = state
        self._publisher = publisher
        self._offload = offload
        self._updating = asyncio.Lock()

    async def load(self) -> None:
        if data := await self._state.get(*_CATALOG):
            self.catalog = await self._offload(partial(Catalog.from_bytes, data, self._publisher))

    async def update(self, server: Link, signed_head: bytes, changed: Callable[[], None]) -> None:
        async with self._updating:
            try:
                pages = await fetch_pages(server, self.catalog, signed_head, self._publisher)
                if pages is None:
                    return
                self.catalog = await self._offload(
                    partial(self.catalog.updated, signed_head, pages, self._publisher)
                )
                changed()
                table, key = _CATALOG
                await self._state.write(table, {key: await self._offload(self.catalog.to_bytes)})
            except BoxnetError as error:
                log.warning("The catalog of the server at %s: %s", server.peer.host, error)

    def tell_servers(self, box: Link) -> None:
        addresses = [(seen_from(box, host), port) for host, port in self.servers.values()]
        box.send(m.Servers(sorted(set(addresses))))

    def tell_revoked(self, link: Link, boxes: Iterable[bytes]) -> None:
        ordered = sorted(boxes)
        for start in range(0, len(ordered), limits.MAX_LIST_ITEMS):
            link.send(m.Revoked(ordered[start : start + limits.MAX_LIST_ITEMS]))


def seen_from(receiver: Link, host: str) -> str:
    """What runs beside the tracker is, for a box elsewhere, at the tracker's own host."""
    beside = host[:1] in "1:l" and is_loopback(host)
    return "" if beside and not is_loopback(receiver.peer.host) else host
