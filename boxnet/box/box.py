"""The box daemon: builds its parts, and routes each message to the one that it is for."""

import asyncio
import logging
import math
from collections.abc import AsyncIterator, Mapping
from contextlib import AbstractContextManager
from dataclasses import replace

from boxnet.box import statistics
from boxnet.box.allocation.deliveries import Deliveries
from boxnet.box.allocation.downlink_pace import DownlinkPace
from boxnet.box.allocation.helping import Helping
from boxnet.box.allocation.next_episodes import NextEpisodes
from boxnet.box.allocation.openings import Openings
from boxnet.box.allocation.preseeding import Preseeding
from boxnet.box.allocation.stripe_fetches import StripeFetches
from boxnet.box.allocation.transfers import Transfers
from boxnet.box.api import BoxStatistics, Chooser, MappingStatistics
from boxnet.box.content.assembly import Assembly
from boxnet.box.content.open_videos import OpenVideos
from boxnet.box.fetch.demand import Purpose
from boxnet.box.fetch.fetches import Fetches
from boxnet.box.links.contacts import RecentContacts
from boxnet.box.links.peers import Peers
from boxnet.box.links.servers import Servers
from boxnet.box.links.statistics import of_meeting
from boxnet.box.meter import Meter
from boxnet.box.playback.adaptive.players import Player, Players
from boxnet.box.playback.readers import Readers
from boxnet.box.settings import BoxSettings
from boxnet.box.tracking.announcer import Announcer
from boxnet.box.tracking.directory import Directory
from boxnet.box.upload.documents import Documents
from boxnet.box.upload.reply_budget import ReplyBudget
from boxnet.box.upload.uplink_record import UplinkRecord
from boxnet.box.upload.uploading import Uploading
from boxnet.errors import UnavailableError
from boxnet.media.catalog import Entry
from boxnet.media.manifest import Manifest
from boxnet.media.signing import Publishers
from boxnet.policy.line_rate import GUEST
from boxnet.runtime import Runtime
from boxnet.sending.queue import SendQueue
from boxnet.sending.uplink import Uplink
from boxnet.store.disk import Disk
from boxnet.store.shelf import Shelf
from boxnet.store.store import Store
from boxnet.tasks import Tasks
from boxnet.wire import messages as m
from boxnet.wire.link import Handler, Link
from boxnet.wire.lookout import Lookout
from boxnet.wire.network import Address, Listener, Role, is_ipv6
from boxnet.wire.tracker_link import TrackerLink

log = logging.getLogger(__name__)
_FOR_A_FETCH = (
    m.Blocks,
    m.Have,
    m.Hashes,
    m.Recoded,
    m.Decline,
    m.Grants,
    m.Claimed,
    m.Dismiss,
    m.Crowded,
)
_NOT_PUBLISHED = "This video is not in the catalog."


class Box(Handler):
    def __init__(
        self, runtime: Runtime, disk: Disk, publisher: Publishers, settings: BoxSettings
    ) -> None:
        self.reachable: bool | None = None
        self.advertised = settings.advertise
        self.mapping = MappingStatistics()  # kept by whoever maps a port for the box
        self.address_news = asyncio.Event()  # set when the tracker has seen or tested it anew
        self._loop = asyncio.get_running_loop()
        self.runtime = runtime
        self.settings = settings = replace(settings)
        self._replies = ReplyBudget()
        self._listener: Listener | None = None
        network, random = runtime.network, runtime.random
        # Each part is handed those above it, and tells this class of what concerns those below.
        self.tasks = tasks = Tasks()
        self.meter = meter = Meter()
        self.uplink = uplink = Uplink(GUEST, settings.upload, settings.first_upload)
        uplink.paused = settings.paused
        self.store = store = Store(
            runtime, disk, publisher.ever, settings.storage, self._shelf_changed
        )
        self.tracker = tracker = TrackerLink(network, settings.trackers, self, random)
        self.servers = servers = Servers(network, self, random)
        self.peers = peers = Peers(network, self, tracker, self._stop_fetching_over)
        contacts, queue = RecentContacts(), SendQueue(uplink)
        self.videos = videos = OpenVideos(
            runtime, store, tracker, servers, peers, contacts, tasks, publisher, self._drop_forged
        )
        self.fetches = fetches = Fetches(runtime, tracker, servers, peers, contacts, uplink, meter)
        self.lookout = Lookout(
            network, tracker, self._port_for, servers.addresses, self.address_news.set
        )
        self.directory = directory = Directory(
            runtime,
            store,
            tracker,
            servers,
            peers,
            contacts,
            tasks,
            publisher,
            self._catalog_changed,
        )
        self.announcer = announcer = Announcer(
            tracker, store, meter, uplink, queue, peers, lambda: self.mapping
        )
        self._documents = Documents(uplink, videos)
        self.uploading = Uploading(queue, videos, fetches, peers, uplink, random, tasks)
        self._uplink_record = UplinkRecord(
            uplink, store, settings.monthly_upload, runtime.wall_time, self.uploading.dismiss_all
        )
        stripe_fetches, stripes_changed = StripeFetches(videos, fetches, announcer), asyncio.Event()
        self.helping = helping = Helping(
            settings, store, tasks, directory, stripe_fetches, stripes_changed
        )
        self.readers = Readers(
            runtime,
            settings,
            store,
            servers,
            peers,
            meter,
            tasks,
            videos,
            fetches,
            announcer,
            self._viewing_began,
        )
        self.players = Players(self.readers, videos, tracker, servers, meter, tasks)
        self._pace = DownlinkPace(settings.preseed_rate, tracker)
        self.openings = openings = Openings(
            settings, store, tracker, directory, videos, self._downlink
        )
        transfers = Transfers(
            store,
            tasks,
            stripe_fetches,
            lambda video: Assembly.of(runtime, video, tasks, peers.ban),
            openings,
            self._pace,
            self.readers.is_safe,
        )
        self._next_episodes = NextEpisodes(settings, tasks, directory, fetches, openings, transfers)
        self.preseeding = Preseeding(
            settings,
            store,
            runtime.wall_time,
            directory,
            openings,
            Deliveries(runtime, settings, store, tracker, peers, openings, transfers),
            helping,
            stripes_changed,
        )

    @property
    def port(self) -> int:
        return self._listener.port if self._listener else 0

    async def start(self) -> None:
        await self.store.open()
        await self.directory.load()
        await self._uplink_record.load()
        network = self.runtime.network
        self._listener = await network.listen(self.settings.listen, lambda: Link(network, self))
        for work in (self.tracker.run(), self.announcer.keep_reporting(), self.preseeding.run()):
            self.tasks.spawn_essential(work)
        self.tasks.spawn_essential(self.preseeding.keep_watching_hours())
        self.tasks.spawn_essential(self.directory.keep_saving())
        self.tasks.spawn_essential(self._uplink_record.keep())
        if self.directory.catalog.revision:  # the power may have gone before this was done
            self.tasks.spawn(self._drop_unpublished())

    async def stop(self) -> None:
        if self._listener:
            self._listener.close()
        self.readers.withdraw(None, "The box is stopping.")
        await self.tasks.stop()
        await self.lookout.stop()
        await self.peers.stop()
        await self.servers.stop()
        await self.uploading.queue.stop()
        self.uplink.stop()
        if self._listener:
            await self.directory.save()
            await self._uplink_record.save()
        await self.store.close()
        self.announcer.close()

    def advertise(self, address: Address | None) -> None:
        """Tell the tracker where other boxes can reach this one, as when a router maps a port."""
        self.advertised = address
        self.tracker.send(self._join())
        self.lookout.look()

    def change(self, settings: BoxSettings) -> None:
        """Take up new limits, hours or a pause at once."""
        before = replace(self.settings)
        vars(self.settings).update(vars(settings))
        self.uplink.paused = settings.paused
        self._uplink_record.set_limit(settings.monthly_upload)
        if (settings.upload, settings.first_upload) != (before.upload, before.first_upload):
            self.uplink.set_ceiling(settings.upload, settings.first_upload)
            self.tracker.rejoin()
        if settings.storage != before.storage:
            self.store.resize(settings.storage)
            self.tracker.rejoin()
        if self.uplink.is_shut or settings.upload < before.upload:  # it cannot keep its promises
            self.uploading.dismiss_all()
            self.helping.stop()
        self.preseeding.recheck()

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

    def player(self, title: bytes, name: str, chooser: Chooser) -> Player:
        return self.players.get(self._entry(title), name, chooser)

    def steer(self, video: bytes, playhead_seconds: float, speed: float) -> None:
        self.readers.steer(video, playhead_seconds, speed)

    def statistics(self) -> BoxStatistics:
        meter, catalog, order = self.meter, self.directory.catalog, self.helping.order
        upload, kept_bytes = self.uplink.bytes_per_second, self.store.kept_bytes()
        trust = self.runtime.network.trust
        return BoxStatistics(
            id=self.runtime.network.own_id.hex(),
            zone=self.settings.zone,
            codec=self.runtime.codec.name,
            tracker_connected=self.tracker.connected,
            tracker_problem=self.tracker.problem,
            server_problem=self.servers.why_unusable(),
            disk_problem=self.store.space.problem,
            reachable=self.reachable,
            meeting=of_meeting(self.lookout, self.reachable, self.peers),
            mapping=self.mapping,
            keys_edition=trust.description.edition if trust else 0,
            keys_problem=trust.problem() if trust else "",
            upload_bytes_per_second=None if math.isinf(upload) else upload,
            uplink=statistics.of_uplink(self.uplink, self.settings, self._uplink_record),
            storage_bytes=self.settings.storage,
            cache_bytes=max(0, self.store.space.used_bytes - kept_bytes),
            allocation_bytes=kept_bytes,
            allocation_planned_bytes=self.preseeding.planned_bytes(),
            helping=(statistics.title_id(catalog, order.video),) if order else (),
            links=len(self.peers.links),
            grants=sum(each.granted.bit_count() for each in self.uploading.followers.values()),
            banned=len(self.peers.banned),
            readers=self.readers.count,
            bytes_from_server=meter.bytes_from_server,
            bytes_from_peers=meter.bytes_from_peers,
            bytes_uploaded=self.uploading.queue.payload_bytes,
            useless_bytes=meter.useless_bytes,
            stall_seconds=meter.stall_seconds,
            viewings=statistics.of_viewings(self.readers, self.players, catalog, self._loop.time()),
        )

    # Links. One that a tracker dials only tests that the box can be reached.

    def opened(self, link: Link) -> None:
        if link.peer.role is Role.BOX:
            self.peers.opened(link)
        elif link.peer.role is Role.SERVER:
            for fetch in self.fetches.by_channel.values():
                fetch.wake()
        elif link.peer.role is Role.TRACKER and link.dialled:
            self.tracker.adopt(link)
            link.ping()  # while the uplink is idle, so that a queue can be told from distance
            link.send(self._join())
            self.lookout.look()
            self.announcer.rejoined()
            self.preseeding.rejoined()

    def closed(self, link: Link) -> None:
        self.peers.closed(link)
        self._replies.forget(link)
        self.uplink.forget(link)
        self.uploading.link_closed(link)
        self._stop_fetching_over(link)
        if link is self.tracker.link:
            self.helping.stop()  # nobody is left to say when the help is no longer needed

    def sent(self, link: Link, size_bytes: int) -> None:
        self.uplink.sent(link, size_bytes)
        is_peer = link.is_open and link.peer.role is Role.BOX
        if is_peer and not self._replies.allows(link, size_bytes):
            self.peers.suspend(link, "your box asks for too many replies")

    def writable(self, link: Link) -> None:
        self.uploading.queue.resume(link)

    def notice(self, link: Link, message: m.Message) -> None:
        if isinstance(message, _FOR_A_FETCH):
            if fetch := self.fetches.by_channel.get(message.channel):
                if type(message) is m.Blocks and link in fetch.requests.boxes:
                    self._replies.earn(link, message.payload_bytes)
                fetch.receive(link, message)
            elif isinstance(message, m.Blocks | m.Recoded):
                self.meter.useless_bytes += message.payload_bytes
        elif link.peer.role is Role.BOX:
            self.uploading.receive(link, message)
        elif link.peer.role is Role.SERVER and isinstance(message, m.MoreLinks):
            self.servers.open_more(link, message.count)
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
            case m.CatalogHead():
                self.directory.head(link, message)
            case m.Servers():
                self.directory.servers(message)
            case m.Trackers() | m.Later() | m.Rejoin():
                self.tracker.learn(message)
            case m.Revoked():
                self.directory.revoked(message)
            case m.Reachable(reachable=reachable):
                if not (reachable or self.reachable is False or self.lookout.punches):
                    log.warning(
                        "Other boxes cannot connect to this one, so it shares less. "
                        "`boxnet doctor` says what to do."
                    )
                self.reachable = reachable
                self.address_news.set()
            case m.DialOut() | m.Meet():
                self.peers.introduced(message)
            case m.Allocation():
                self.preseeding.receive(message)
            case m.Help():
                self.helping.receive(message)

    def _join(self) -> m.Join:
        settings = self.settings
        host, port = self.advertised or settings.listen.announced(self.port)
        if not host and (link := self.tracker.link):
            port = self._port_for(is_ipv6(link.peer.host))
        allocation_bytes = int(settings.storage * settings.allocation_share)
        stated = (settings.zone, self.uplink.capacity, allocation_bytes, settings.helps)
        return m.Join(host, port, *stated, renditions=True)

    def _port_for(self, ipv6: bool) -> int:
        """A router forwards a port in IPv4 alone."""
        return self.advertised.port if self.advertised and not ipv6 else self.port

    def _entry(self, video: bytes) -> Entry:
        if (entry := self.directory.catalog.carried.get(video)) is None:
            raise UnavailableError(_NOT_PUBLISHED)
        return entry

    def _downlink(self) -> float:
        line = self.players.line
        return line.bytes_per_second if line.is_known else self._pace.line_bytes_per_second

    def _viewing_began(self) -> None:
        self.helping.stop()
        self._next_episodes.watch()

    def _shelf_changed(self, shelf: Shelf) -> None:
        self.announcer.changed(shelf)
        self.preseeding.shelf_changed(shelf)

    def _catalog_changed(self) -> None:
        self.preseeding.recheck()
        self.tasks.spawn(self._drop_unpublished())

    async def _drop_unpublished(self) -> None:
        store = self.store
        await store.scanned.wait()
        for shelf in list(store.space.shelves.values()):
            if shelf.video not in self.directory.catalog.carried:
                self._drop(shelf, "This video was unpublished.")

    def _drop_forged(self, shelf: Shelf) -> None:
        log.warning("Dropped video %s, which a replaced key had misdescribed.", shelf.video.hex())
        self._drop(shelf, "This copy of the video was not the publisher's. Play it again.")

    def _drop(self, shelf: Shelf, reason: str) -> None:
        self.readers.withdraw(shelf.video, reason)
        self.uploading.withdraw(shelf.video)
        if video := self.videos.get(shelf.video):
            self.videos.forget(video)
        self.store.remove(shelf)
