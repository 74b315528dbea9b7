"""The fetches that a box is running, by channel, and how each is put together."""

import asyncio
from contextlib import suppress

from boxnet import limits
from boxnet.box.fetch.claims import Claims, FollowingViewer
from boxnet.box.fetch.demand import Demand, Purpose
from boxnet.box.fetch.fallback import Fallback
from boxnet.box.fetch.fetch import Fetch
from boxnet.box.fetch.imports import Imports
from boxnet.box.fetch.neighbours import Neighbours
from boxnet.box.fetch.picker import Picker
from boxnet.box.fetch.requests import Bookings, Requests
from boxnet.box.fetch.server_estimate import ServerEstimate
from boxnet.box.fetch.source import Known
from boxnet.box.fetch.ticker import Ticker
from boxnet.box.links.contacts import RecentContacts
from boxnet.box.links.peers import Peers
from boxnet.box.links.servers import Servers
from boxnet.box.meter import Meter
from boxnet.errors import BusyError, UnavailableError
from boxnet.policy import sourcing
from boxnet.policy.paths import DownlinkRate
from boxnet.runtime import Runtime
from boxnet.sending.uplink import Uplink
from boxnet.wire.messages import Contact, FindSources, Sources
from boxnet.wire.tracker_link import TrackerLink


class Fetches:
    def __init__(
        self,
        runtime: Runtime,
        tracker: TrackerLink,
        servers: Servers,
        peers: Peers,
        contacts: RecentContacts,
        uplink: Uplink,
        meter: Meter,
    ) -> None:
        self.by_channel: dict[int, Fetch] = {}
        self._runtime = runtime
        self._tracker = tracker
        self._servers = servers
        self._peers = peers
        self._contacts = contacts
        self._uplink = uplink
        self._meter = meter
        self._following: dict[bytes, list[FollowingViewer]] = {}
        self._downlink = DownlinkRate()
        self._channels = 0

    async def scout(self, video: bytes, offset: int, found: list[Contact]) -> None:
        """Open links to likely sources, while the manifest is still on its way."""
        with suppress(UnavailableError):
            search = FindSources(video, offset, 0, [], [], [], short=False)
            found += (await self._tracker.ask(search, Sources, limits.ANSWER_SECONDS)).contacts
        first = found[: sourcing.handshakes_at_once(self._uplink.promised)]
        await asyncio.gather(*map(self._peers.connect, first))

    def start(self, demand: Demand) -> Fetch:
        if len(self.by_channel) >= limits.MAX_FETCHES:
            raise BusyError(f"This box is running its limit of {limits.MAX_FETCHES} fetches.")
        self._channels += 1
        peers, uplink, random = self._peers, self._uplink, self._runtime.random
        ticker, estimate = Ticker(), ServerEstimate(self._downlink)
        requests = Requests(demand, self._channels, self._bookings(demand), estimate, uplink)
        imports = Imports(demand, requests, self._following, self._runtime.network.own_id, uplink)
        picker = Picker(demand, requests, estimate, imports, random)
        neighbours = Neighbours(
            demand, requests, estimate, ticker, self._tracker, peers, self._contacts, uplink, random
        )
        claims = Claims(demand, requests, self._following, peers, uplink, random)
        fallback = Fallback(demand, requests, estimate, neighbours, claims, self._servers)
        meter, digest = self._meter, self._runtime.digest
        fetch = Fetch(demand, requests, picker, neighbours, fallback, ticker, peers, meter, digest)
        self.by_channel[fetch.channel] = fetch
        return fetch

    def end(self, fetch: Fetch) -> None:
        del self.by_channel[fetch.channel]
        fetch.close()

    def viewer_follows(self, video: bytes, viewer: FollowingViewer, now: float) -> None:
        self._following.setdefault(video, []).append(viewer)
        known = Known(viewer.upload, near=viewer.near)
        for fetch in self.of(video):
            fetch.followed_by(viewer.link, viewer.playhead_offset + now, known, now)

    def viewer_left(self, video: bytes, viewer: FollowingViewer) -> None:
        self._following[video].remove(viewer)
        if not self._following[video]:
            del self._following[video]

    def of(self, video: bytes) -> list[Fetch]:
        """Those that count as viewing it: helping does, and pre-seeding does not."""
        return [
            fetch
            for fetch in self.by_channel.values()
            if fetch.demand.video.id == video and fetch.demand.purpose is not Purpose.PRESEED
        ]

    def playhead(self, video: bytes, now: float) -> float | None:
        for fetch in reversed(self.by_channel.values()):
            if fetch.demand.purpose is Purpose.WATCH and fetch.demand.video.id == video:
                return fetch.demand.playhead(now)
        return None

    def _bookings(self, demand: Demand) -> Bookings:
        """Readers of one video share a sink, and must not ask for the same block."""
        for fetch in self.by_channel.values():
            if fetch.demand.sink is demand.sink:
                return fetch.requests.bookings
        return Bookings()
