"""The server daemon: tells the tracker of its library, and sends boxes what they ask for."""

import asyncio
import logging
from dataclasses import dataclass
from functools import partial

from boxnet import limits
from boxnet.errors import BoxnetError, BusyError, UnavailableError
from boxnet.media.catalog import Catalog
from boxnet.media.signing import Publishers
from boxnet.policy.line_rate import OWNER
from boxnet.runtime import Runtime
from boxnet.sending.queue import SendQueue
from boxnet.sending.uplink import Uplink
from boxnet.tasks import Tasks
from boxnet.wire import catalog_transfer
from boxnet.wire import messages as m
from boxnet.wire.link import Handler, Link
from boxnet.wire.lookout import Lookout
from boxnet.wire.messages import REPORT_SECONDS
from boxnet.wire.network import Address, Listener, Role
from boxnet.wire.tracker_link import TrackerLink
from server.channels import Channels
from server.library import Library
from server.more_links import LinkAdvice
from server.revocations import Revocations, RevokedStore
from server.statistics import ServerStatistics
from server.supply import Supplies

log = logging.getLogger(__name__)
_LIBRARY_SECONDS = 1.0  # between looks for newly published videos
_QUIET_SECONDS = 2.0


@dataclass(frozen=True)
class ServerSettings:
    trackers: tuple[Address, ...]
    listen: Address
    upload: float  # bytes per second; may be infinite
    advertise: Address | None = None
    loads_at_once: int = 4  # from the library


class Server(Handler):
    def __init__(
        self,
        runtime: Runtime,
        library: Library,
        publisher: Publishers,
        settings: ServerSettings,
        revoked: RevokedStore | None = None,
    ) -> None:
        self.tracker = TrackerLink(runtime.network, settings.trackers, self, runtime.random)
        self._lookout = Lookout(
            runtime.network, self.tracker, lambda _: self._announced().port, changed=self._seen
        )
        self._runtime = runtime
        self._library = library
        self._publisher = publisher
        self._settings = settings
        self._uplink = Uplink(OWNER, settings.upload, first=settings.upload)
        self._queue = SendQueue(self._uplink, settings.loads_at_once)
        self._supplies = Supplies(runtime, library, publisher.ever)
        self._channels = Channels(self._queue, self._supplies)
        self._advice = LinkAdvice()
        self._catalog = Catalog.empty()
        self._boxes: dict[Link, None] = {}
        self._link_counts: dict[bytes, int] = {}  # by box
        self._revoked = Revocations(revoked, runtime.offload)
        self._tasks = Tasks()
        self._listener: Listener | None = None
        # The tracker has refused this catalog if it came before the news of its key.
        publisher.watchers.append(lambda: self.tracker.send(m.CatalogHead(self._catalog.head)))

    @property
    def port(self) -> int:
        return self._listener.port if self._listener else 0

    async def start(self) -> None:
        network = self._runtime.network
        self._catalog = await self._runtime.offload(self._library.catalog)
        await self._revoked.load()
        self._listener = await network.listen(self._settings.listen, lambda: Link(network, self))
        self._tasks.spawn_essential(self.tracker.run())
        self._tasks.spawn_essential(self._watch_library())
        self._tasks.spawn_essential(self._keep_reporting())
        self._tasks.spawn_essential(self._revoked.keep_saving())

    async def stop(self) -> None:
        if self._listener:
            self._listener.close()
        await self._tasks.stop()
        await self._lookout.stop()
        for link in list(self._boxes):
            link.close("the server is stopping")
        await self._channels.stop()
        await self._queue.stop()
        self._uplink.stop()

    def statistics(self) -> ServerStatistics:
        catalog = self._catalog
        return ServerStatistics(
            bytes_sent=self._uplink.total_bytes,
            blocks_sent=self._queue.blocks_sent,
            blocks_queued=self._queue.blocks_queued,
            measured_upload_bytes_per_second=self._uplink.line.measured,
            boxes=len(self._link_counts),
            videos=len(catalog.entries),
            tracker_connected=self.tracker.connected,
            tracker_problem=self.tracker.problem,
            library_key_replaced=bool(catalog.head) and not catalog.is_signed_by(self._publisher),
        )

    def opened(self, link: Link) -> None:
        box = link.peer.id
        if self._link_counts.get(box, 0) >= limits.MAX_LINKS_PER_BOX:
            self._close_quiet_links(box, link.heard_at)
        if link.dialled:
            self.tracker.adopt(link)
            link.send(m.Join(*self._announced()))
            if not self._announced().host:
                self._lookout.look()
            link.send(m.CatalogHead(self._catalog.head))
            for boxes in self._revoked.in_parts():  # a restored tracker may have lost some
                link.send(m.Revoked(boxes))
        elif link.peer.role is not Role.BOX or box in self._revoked:
            raise UnavailableError("only boxes in good standing are served")
        elif len(self._boxes) >= limits.MAX_SERVER_LINKS:
            raise BusyError(f"the server has its limit of {limits.MAX_SERVER_LINKS} links")
        elif self._link_counts.get(box, 0) >= limits.MAX_LINKS_PER_BOX:
            raise BusyError(f"a box may have {limits.MAX_LINKS_PER_BOX} links to a server")
        else:
            self._boxes[link] = None
            self._link_counts[box] = self._link_counts.get(box, 0) + 1
            if self._link_counts[box] == 1:
                self._advice.consider(link)
                self._advice.advise(link, len(self._boxes))

    def closed(self, link: Link) -> None:
        self._uplink.forget(link)
        if link in self._boxes:
            del self._boxes[link]
            self._advice.forget(link)
            if others := self._link_counts.pop(link.peer.id) - 1:
                self._link_counts[link.peer.id] = others
            self._channels.link_closed(link)

    def sent(self, link: Link, size_bytes: int) -> None:
        if not link.dialled:
            self._uplink.sent(link, size_bytes)

    def writable(self, link: Link) -> None:
        self._queue.resume(link)

    def notice(self, link: Link, message: m.Message) -> None:
        if not link.dialled:
            self._channels.receive(link, message)
            if type(message) is m.Request:
                self._advice.advise(link, len(self._boxes))
        elif isinstance(message, m.Trackers):
            self.tracker.learn(message)
        elif isinstance(message, m.Revoked):
            self._revoked.add(message.boxes)
            for each in [each for each in self._boxes if each.peer.id in self._revoked]:
                each.close("this box was revoked")

    async def answer(self, link: Link, question: m.Message) -> m.Message:
        offload, library = self._runtime.offload, self._library
        match question:
            case m.AskCatalogPage():
                return catalog_transfer.page(self._catalog, question)
            case m.Look():
                return m.Seen(link.peer.host, link.peer.port)
            case m.AskManifest(video=video):
                return m.Document(await offload(partial(library.signed_manifest, video)))
            case m.AskAttachment(video=video, name=name):
                return m.Document(await offload(partial(library.attachment, video, name)))
        return await super().answer(link, question)

    def _announced(self) -> Address:
        return self._settings.advertise or self._settings.listen.announced(self.port)

    def _seen(self) -> None:
        other = self._lookout.other
        self.tracker.send(
            m.AlsoAt(other.host, self._announced().port) if other else m.AlsoAt("", 0)
        )

    def _close_quiet_links(self, box: bytes, now: float) -> None:
        """A box that lost power has left its links open, and must not be locked out by them."""
        for link in [each for each in self._boxes if each.peer.id == box]:
            if now - link.heard_at > _QUIET_SECONDS:
                link.close("there is a newer link")

    async def _watch_library(self) -> None:
        problem = ""
        while True:
            await asyncio.sleep(_LIBRARY_SECONDS)
            try:
                catalog = await self._runtime.offload(self._library.catalog)
            except (BoxnetError, OSError) as error:
                if str(error) != problem:
                    log.warning("Cannot read the library: %s", error)
                problem = str(error)
                continue
            problem = ""
            if catalog.head != self._catalog.head:
                self._catalog = catalog
                self._supplies.forget()
                self.tracker.send(m.CatalogHead(catalog.head))

    async def _keep_reporting(self) -> None:
        reported_bytes = reported_preseeding = 0
        while True:
            await asyncio.sleep(REPORT_SECONDS)
            if sent_bytes := self._uplink.total_bytes - reported_bytes:
                preseeded = self._queue.preseeding_bytes - reported_preseeding
                self.tracker.send(m.Report(sent_bytes, bytes_preseeded=preseeded))
                reported_bytes += sent_bytes
                reported_preseeding += preseeded
