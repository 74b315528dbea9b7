"""What the tracker tells a box of the network, saved so that the box can play without it."""

import asyncio
import logging
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial

import msgspec

from boxnet.box.links.contacts import RecentContacts
from boxnet.box.links.peers import Peers
from boxnet.box.links.servers import Servers
from boxnet.errors import BoxnetError, FormatError, UnavailableError
from boxnet.media.catalog import Catalog
from boxnet.media.signing import Publishers
from boxnet.runtime import Runtime
from boxnet.store.store import Store
from boxnet.tasks import Tasks
from boxnet.wire import messages
from boxnet.wire.catalog_transfer import fetch_pages
from boxnet.wire.link import Link
from boxnet.wire.messages import Contact
from boxnet.wire.network import Address
from boxnet.wire.tracker_link import TrackerLink

log = logging.getLogger(__name__)
_CATALOG = "catalog"
_NETWORK = "network"
_SAVE_SECONDS = 60.0  # a box loses power more often than it is stopped
_RETRY_SECONDS = 5.0


class _Saved(msgspec.Struct):
    servers: list[tuple[str, int]]
    revoked: list[bytes]
    contacts: list[Contact]
    trackers: list[tuple[str, int]] = []


class Directory:
    def __init__(
        self,
        runtime: Runtime,
        store: Store,
        tracker: TrackerLink,
        servers: Servers,
        peers: Peers,
        contacts: RecentContacts,
        tasks: Tasks,
        publisher: Publishers,
        changed: Callable[[], None],
    ) -> None:
        self.catalog = Catalog.empty()
        self._runtime = runtime
        self._store = store
        self._tracker = tracker
        self._servers = servers
        self._peers = peers
        self._contacts = contacts
        self._tasks = tasks
        self._publisher = publisher
        self._changed = changed
        self._server_addresses: list[tuple[str, int]] = []
        self._saved = b""
        self._saved_catalog = self.catalog
        self._head: tuple[Link, bytes] | None = None
        self._last_head: tuple[Link, messages.CatalogHead] | None = None
        self._updating = False
        self._has_warned = False
        publisher.watchers.append(self._look_again)

    @property
    def is_current(self) -> bool:
        """Whether the catalog is the one that a tracker last named."""
        return self._last_head is not None and not self._updating

    async def load(self) -> None:
        """Damage costs nothing here, since the tracker says it all again."""
        if data := await self._store.document(_CATALOG):
            with suppress(FormatError):
                read = partial(Catalog.from_bytes, data, self._publisher.ever)
                self.catalog = self._saved_catalog = await self._runtime.offload(read)
        self._saved = await self._store.document(_NETWORK) or b""
        with suppress(msgspec.DecodeError):
            saved = msgspec.msgpack.decode(self._saved, type=_Saved)
            self._use_servers(saved.servers)
            self._tracker.recall([Address(*each) for each in saved.trackers])
            self._peers.revoke(saved.revoked)
            for contact in saved.contacts:
                self._contacts.remember(contact)

    async def save(self) -> None:
        contacts = sorted(self._contacts.newest_first(), key=lambda contact: contact.box)
        trackers = [(host, port) for host, port in self._tracker.cluster]
        saved = _Saved(self._server_addresses, sorted(self._peers.revoked), contacts, trackers)
        data = msgspec.msgpack.encode(saved)
        if data != self._saved and await self._store.save_document(_NETWORK, data):
            self._saved = data
        if (catalog := self.catalog) is not self._saved_catalog:
            data = await self._runtime.offload(catalog.to_bytes)
            if catalog is self.catalog and await self._store.save_document(_CATALOG, data):
                self._saved_catalog = catalog

    async def keep_saving(self) -> None:
        while True:
            await asyncio.sleep(_SAVE_SECONDS)
            await self.save()

    def servers(self, message: messages.Servers) -> None:
        # A tracker that has just restarted knows no server yet, though the old ones may be fine.
        if message.addresses:
            tracker_host = self._tracker.address.host
            addresses = [(host or tracker_host, port) for host, port in message.addresses]
            self._use_servers(addresses, message.others)
            self._tasks.spawn(self.save())

    def revoked(self, message: messages.Revoked) -> None:
        self._peers.revoke(message.boxes)
        self._tasks.spawn(self.save())

    def head(self, link: Link, message: messages.CatalogHead) -> None:
        self._last_head = link, message
        self._head = link, message.signed
        if not self._updating:
            self._updating = True
            self._tasks.spawn(self._update())

    def _look_again(self) -> None:
        """The catalog under a new key may have come before the news of that key."""
        if self._last_head and self._last_head[0].is_open:
            self.head(*self._last_head)

    def _use_servers(
        self, servers: list[tuple[str, int]], others: Sequence[tuple[str, int]] = ()
    ) -> None:
        self._server_addresses = servers
        self._servers.update(
            [Address(*each) for each in servers], [Address(*each) for each in others]
        )

    async def _update(self) -> None:
        offload = self._runtime.offload
        try:
            while self._head:
                (link, signed), self._head = self._head, None
                try:
                    pages = await fetch_pages(link, self.catalog, signed, self._publisher)
                    if pages is None:
                        continue
                    update = partial(self.catalog.updated, signed, pages, self._publisher)
                    self.catalog = await offload(update)
                except BoxnetError as error:
                    if self._head is None:  # else it merely changed again meanwhile
                        log.warning("The new catalog was not taken: %s", error)
                        if isinstance(error, UnavailableError) and link.is_open:
                            self._head = (link, signed)
                            await asyncio.sleep(_RETRY_SECONDS)
                    continue
                self._changed()
                await self.save()
        finally:
            self._updating = False
        tracks_renditions = self._last_head is None or self._last_head[1].renditions
        if not (tracks_renditions or self._has_warned) and self.catalog.titles_of_renditions:
            self._has_warned = True
            log.warning(
                "The tracker's release knows no renditions, so boxes cannot share them and the "
                "server sends all of each. Ask the operator to upgrade the tracker."
            )
