"""The box daemon: builds its parts, and routes each message to the one that it is for."""

import asyncio
import logging
import math
from collections.abc import AsyncIterator, Mapping
from contextlib import AbstractContextManager

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

from boxnet.box import statistics
from boxnet.box.allocation.helping import Helping
from boxnet.box.allocation.preseeding import Keeping
from boxnet.box.allocation.stripe_fetches import StripeFetches
from boxnet.box.api import BoxStatistics
from boxnet.box.content.open_videos import OpenVideos
from boxnet.box.fetch.demand import Purpose
from boxnet.box.fetch.fetches import Fetches
from boxnet.box.links.peers import Peers
from boxnet.box.links.servers import Servers
from boxnet.box.parts import Parts
from boxnet.box.playback.readers import Readers
from boxnet.box.settings import BoxSettings
from boxnet.box.tracking.announcer import Announcer
from boxnet.box.tracking.directory import Directory
from boxnet.box.upload.documents import Documents
from boxnet.box.upload.reply_budget import ReplyBudget
from boxnet.box.upload.uploading import Uploading
from boxnet.errors import UnavailableError
from boxnet.media.catalog import Entry
from boxnet.media.manifest import Manifest
from boxnet.policy.rates import UplinkEstimate
from boxnet.runtime import Runtime
from boxnet.store.disk import Disk
from boxnet.store.shelf import Shelf
from boxnet.store.store import Store
from boxnet.wire import messages as m
from boxnet.wire.limiter import Limiter
from boxnet.wire.link import Handler, Link
from boxnet.wire.network import Address, Listener, Role
from boxnet.wire.tracker_link import TrackerLink

log = logging.getLogger(__name__)
_FOR_A_FETCH = (m.Blocks, m.Have, m.Hashes, m.Recoded, m.Decline, m.Grants, m.Claimed, m.Dismiss)
_NOT_PUBLISHED = "This video is not in the catalog."


class Box(Handler):
    def __init__(
        self, runtime: Runtime, disk: Disk, publisher: Ed25519PublicKey, settings: BoxSettings
    ) -> None:
        self.reachable: bool | None = None
        self.advertised = settings.advertise
        self._loop = asyncio.get_running_loop()
        self._limiter = Limiter(settings.upload)
        self._replies = ReplyBudget()
        self._listener: Listener | None = None
        network, random = runtime.network, runtime.random
        self.tracker = TrackerLink(network, settings.trackers, self, random)
        self.parts = parts = Parts(
            runtime,
            settings,
            Store(runtime, disk, publisher, settings.storage, self._shelf_changed),
            self.tracker,
            Servers(network, self, random),
            Peers(network, self, self.tracker, self._stop_fetching_over),
            UplinkEstimate(settings.upload),
        )
        self.directory = Directory(parts, publisher, self._catalog_changed)
        self.videos = OpenVideos(parts, publisher)
        self._documents = Documents(parts, self.videos)
        self.fetches = Fetches(parts, lambda video, now: self.uploading.crowd(video, now))
        self.uploading: Uploading = Uploading(parts, self.videos, self.fetches, self._limiter)
        self.announcer = Announcer(parts, lambda: self.uploading.queue.payload_bytes)
        stripe_fetches = StripeFetches(self.videos, self.fetches, self.announcer)
        self.helping = Helping(
            parts, self.directory, stripe_fetches, lambda: self.keeping.recheck()
        )
        self.readers = Readers(parts, self.videos, self.fetches, self.announcer, self.helping.stop)
        self.keeping: Keeping = Keeping(
            parts, self.directory, stripe_fetches, self.readers.is_safe, self.helping.stripes_of
        )

    @property
    def port(self) -> int:
        return self._listener.port if self._listener else 0

    async def start(self) -> None:
        parts = self.parts
        await parts.store.open()
        await self.directory.load()
        network = parts.runtime.network
        self._listener = await network.listen(parts.settings.listen, lambda: Link(network, self))
        for work in (self.tracker.run(), self.announcer.keep_reporting(), self.keeping.run()):
            parts.tasks.spawn(work)
        parts.tasks.spawn(self.directory.keep_saving())
        if self.directory.catalog.revision:  # the power may have gone before this was done
            parts.tasks.spawn(self._drop_unpublished())

    async def stop(self) -> None:
        parts = self.parts
        if self._listener:
            self._listener.close()
        self.readers.withdraw(None, "The box is stopping.")
        await parts.tasks.stop()
        await parts.peers.stop()
        await parts.servers.stop()
        await self.uploading.queue.stop()
        if self._listener:
            await self.directory.save()
        await parts.store.close()
        self.announcer.close()

    def advertise(self, address: Address | None) -> None:
        """Tell the tracker where other boxes can reach this one, as when a router maps a port."""
        self.advertised = address
        self.tracker.send(self._join())

    # What the HTTP endpoint uses; see `api.Videos`.

    @property
    def catalog(self) -> Mapping[bytes, Entry]:
        return self.directory.catalog.entries

    async def manifest(self, video: bytes) -> Manifest:
        return (await self.videos.open(self._entry(video))).manifest

    async def attachment(self, video: bytes, name: str) -> bytes:
        opened = await self.videos.open(self._entry(video))
        return await self.videos.attachment(opened, name, ask_others=True)

    def read(
        self, video: bytes, start: int, stop: int, *, speed: float = 1.0, download: bool = False
    ) -> AbstractContextManager[AsyncIterator[bytes]]:
        purpose = Purpose.DOWNLOAD if download else Purpose.WATCH
        return self.readers.read(self._entry(video), start, stop, speed, purpose)

    def steer(self, video: bytes, playhead_seconds: float, speed: float) -> None:
        self.readers.steer(video, playhead_seconds, speed)

    def statistics(self) -> BoxStatistics:
        parts, meter, now = self.parts, self.parts.meter, self._loop.time()
        upload, kept_bytes = parts.uplink.bytes_per_second, parts.store.kept_bytes()
        return BoxStatistics(
            id=parts.runtime.network.own_id.hex(),
            zone=parts.settings.zone,
            codec=parts.runtime.codec.name,
            tracker_connected=self.tracker.connected,
            tracker_problem=self.tracker.problem,
            server_problem=parts.servers.why_unusable(),
            disk_problem=parts.store.space.problem,
            reachable=self.reachable,
            upload_bytes_per_second=None if math.isinf(upload) else upload,
            storage_bytes=parts.settings.storage,
            cache_bytes=max(0, parts.store.space.used_bytes - kept_bytes),
            allocation_bytes=kept_bytes,
            allocation_planned_bytes=self.keeping.planned_bytes(),
            helping=(self.helping.order.video.hex(),) if self.helping.order else (),
            links=len(parts.peers.links),
            grants=sum(each.granted.bit_count() for each in self.uploading.followers.values()),
            banned=len(parts.peers.banned),
            readers=self.readers.count,
            bytes_from_server=meter.bytes_from_server,
            bytes_from_peers=meter.bytes_from_peers,
            bytes_uploaded=self.uploading.queue.payload_bytes,
            useless_bytes=meter.useless_bytes,
            stall_seconds=meter.stall_seconds,
            viewings=tuple(
                statistics.of_viewing(viewing, fetch, self.readers.problem(viewing), now)
                for viewing, fetch in self.readers.viewings.items()
            ),
        )

    # Links. One that a tracker dials only tests that the box can be reached.

    def opened(self, link: Link) -> None:
        if link.peer.role is Role.BOX:
            self.parts.peers.opened(link)
        elif link.peer.role is Role.TRACKER and link.dialled:
            self.tracker.adopt(link)
            link.ping()  # while the uplink is idle, so that a queue can be told from distance
            link.send(self._join())
            self.announcer.rejoined()
            self.keeping.rejoined()

    def closed(self, link: Link) -> None:
        self.parts.peers.closed(link)
        self._replies.forget(link)
        self.uploading.link_closed(link)
        self._stop_fetching_over(link)
        if link is self.tracker.link:
            self.helping.stop()  # nobody is left to say when the help is no longer needed

    def sent(self, link: Link, size_bytes: int) -> None:
        self._limiter.charge(size_bytes, self._loop.time())
        is_peer = link.is_open and link.peer.role is Role.BOX
        if is_peer and not self._replies.allows(link, size_bytes):
            self.parts.peers.suspend(link, "your box asks for too many replies")

    def writable(self, link: Link) -> None:
        self.uploading.queue.resume(link)

    def notice(self, link: Link, message: m.Message) -> None:
        if isinstance(message, _FOR_A_FETCH):
            if fetch := self.fetches.by_channel.get(message.channel):
                if type(message) is m.Blocks and link in fetch.requests.sources:
                    self._replies.earn(link, message.payload_bytes)
                fetch.receive(link, message)
            elif isinstance(message, m.Blocks | m.Recoded):
                self.parts.meter.useless_bytes += message.payload_bytes
        elif link.peer.role is Role.BOX:
            self.uploading.receive(link, message)
        elif link is self.tracker.link:
            self._from_tracker(link, message)

    async def answer(self, link: Link, question: m.Message) -> m.Message:
        if link.peer.role is Role.BOX and isinstance(question, m.AskManifest | m.AskAttachment):
            return await self._documents.answer(link, question)
        return await super().answer(link, question)

    def _stop_fetching_over(self, link: Link) -> None:
        for fetch in list(self.fetches.by_channel.values()):
            fetch.link_closed(link)

    def _from_tracker(self, link: Link, message: m.Message) -> None:
        match message:
            case m.CatalogHead(signed=signed):
                self.directory.head(link, signed)
            case m.Servers():
                self.directory.servers(message)
            case m.Trackers():
                self.tracker.learn(message)
            case m.Revoked():
                self.directory.revoked(message)
            case m.Reachable(reachable=reachable):
                if not reachable and self.reachable is not False:
                    log.warning(
                        "Other boxes cannot connect to this one, so it shares less. "
                        "`boxnet doctor` says what to do."
                    )
                self.reachable = reachable
            case m.DialOut(contact=contact) if contact.port:
                self.parts.peers.reach(contact)
            case m.Allocation():
                self.keeping.receive(message)
            case m.Help():
                self.helping.receive(message)

    def _join(self) -> m.Join:
        settings = self.parts.settings
        host, port = self.advertised or settings.listen.announced(self.port)
        allocation_bytes = int(settings.storage * settings.allocation_share)
        return m.Join(
            host, port, settings.zone, self.parts.upload, allocation_bytes, settings.helps
        )

    def _entry(self, video: bytes) -> Entry:
        if (entry := self.catalog.get(video)) is None:
            raise UnavailableError(_NOT_PUBLISHED)
        return entry

    def _shelf_changed(self, shelf: Shelf) -> None:
        self.announcer.changed(shelf)
        self.keeping.shelf_changed(shelf)

    def _catalog_changed(self) -> None:
        self.keeping.recheck()
        self.parts.tasks.spawn(self._drop_unpublished())

    async def _drop_unpublished(self) -> None:
        store = self.parts.store
        await store.scanned.wait()
        for shelf in list(store.space.shelves.values()):
            if shelf.video not in self.catalog:
                self.readers.withdraw(shelf.video, "This video was unpublished.")
                self.uploading.withdraw(shelf.video)
                if video := self.videos.get(shelf.video):
                    self.videos.forget(video)
                store.remove(shelf)
