"""What the tracker tells a box of the network, saved so that the box can play without it."""

import asyncio
import logging
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import msgspec
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

from boxnet.box.parts import Parts
from boxnet.errors import BoxnetError, FormatError, UnavailableError
from boxnet.media.catalog import Catalog
from boxnet.wire.catalog_transfer import fetch_pages
from boxnet.wire.link import Link
from boxnet.wire.messages import Contact, Revoked, Servers
from boxnet.wire.network import Address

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
        self, parts: Parts, publisher: Ed25519PublicKey, changed: Callable[[], None]
    ) -> None:
        self.catalog = Catalog.empty()
        self._parts = parts
        self._publisher = publisher
        self._changed = changed
        self._servers: list[tuple[str, int]] = []
        self._saved = b""
        self._saved_catalog = self.catalog
        self._head: tuple[Link, bytes] | None = None
        self._updating = False

    async def load(self) -> None:
        """Damage costs nothing here, since the tracker says it all again."""
        parts = self._parts
        if data := await parts.store.document(_CATALOG):
            with suppress(FormatError):
                read = partial(Catalog.from_bytes, data, self._publisher)
                self.catalog = self._saved_catalog = await parts.runtime.offload(read)
        self._saved = await parts.store.document(_NETWORK) or b""
        with suppress(msgspec.DecodeError):
            saved = msgspec.msgpack.decode(self._saved, type=_Saved)
            self._use_servers(saved.servers)
            parts.tracker.recall([Address(*each) for each in saved.trackers])
            parts.peers.revoke(saved.revoked)
            for contact in saved.contacts:
                parts.remember(contact)

    async def save(self) -> None:
        parts = self._parts
        contacts = sorted(parts.contacts.values(), key=lambda contact: contact.box)
        trackers = [(host, port) for host, port in parts.tracker.cluster]
        saved = _Saved(self._servers, sorted(parts.peers.revoked), contacts, trackers)
        data = msgspec.msgpack.encode(saved)
        if data != self._saved and await parts.store.save_document(_NETWORK, data):
            self._saved = data
        if (catalog := self.catalog) is not self._saved_catalog:
            data = await parts.runtime.offload(catalog.to_bytes)
            if catalog is self.catalog and await parts.store.save_document(_CATALOG, data):
                self._saved_catalog = catalog

    async def keep_saving(self) -> None:
        while True:
            await asyncio.sleep(_SAVE_SECONDS)
            await self.save()

    def servers(self, message: Servers) -> None:
        # A tracker that has just restarted knows no server yet, though the old ones may be fine.
        if message.addresses:
            tracker_host = self._parts.tracker.address.host
            self._use_servers([(host or tracker_host, port) for host, port in message.addresses])
            self._parts.tasks.spawn(self.save())

    def revoked(self, message: Revoked) -> None:
        self._parts.peers.revoke(message.boxes)
        self._parts.tasks.spawn(self.save())

    def head(self, link: Link, signed: bytes) -> None:
        self._head = (link, signed)
        if not self._updating:
            self._updating = True
            self._parts.tasks.spawn(self._update())

    def _use_servers(self, servers: list[tuple[str, int]]) -> None:
        self._servers = servers
        self._parts.servers.update([Address(*each) for each in servers])

    async def _update(self) -> None:
        offload = self._parts.runtime.offload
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
