"""The boxes that one fetch follows: finding them, asking for grants, and replacing the idle."""

import asyncio
import math
from collections.abc import Callable, Iterable

from boxnet import bits, limits
from boxnet.box.fetch.demand import Need, Purpose
from boxnet.box.fetch.requests import Requests
from boxnet.box.fetch.source import Source
from boxnet.box.parts import Parts
from boxnet.errors import UnavailableError
from boxnet.policy import picking, sourcing, tuning
from boxnet.tasks import Tasks
from boxnet.wire.link import Link
from boxnet.wire.messages import (
    AskGrants,
    Contact,
    FindSources,
    Follow,
    Grants,
    Progress,
    Sources,
    Unfollow,
)
from boxnet.wire.network import HANDSHAKE_BYTES

_SEARCH_SECONDS = 2.0  # between searches; doubled by each that finds nobody
_MOST_SEARCH_SECONDS = 16.0
_MOST_SETTLE_SECONDS = 0.35  # the server is not kept waiting longer for a search
_PROGRESS_SECONDS = 3.0
_GRANT_RETRY_SECONDS = 10.0
_AVOID_SECONDS = 20.0
_SHORT_SECONDS = 2.0
_DIALLED_AT_ONCE = 4
_LEAST_UPLINK = 50_000  # bytes per second; a box may lend less than its line can carry


class Neighbours:
    def __init__(
        self, parts: Parts, need: Need, channel: int, requests: Requests, wake: Callable[[], None]
    ) -> None:
        self.viewers = 0  # others, as the tracker last said
        self._loop = asyncio.get_running_loop()
        self._parts = parts
        self._need = need
        self._channel = channel
        self._requests = requests
        self._sources = requests.sources
        self._wake = wake
        self._tasks = Tasks()
        self._dialling: dict[bytes, None] = {}
        self._avoided: dict[bytes, float] = {}
        self._referred: dict[bytes, None] = {}
        self._searching = False
        self._searched_at = -math.inf
        self._search_seconds = _SEARCH_SECONDS
        self._settles_at = math.inf
        self._short_at = -math.inf
        self._gap: int | None = None
        self._maintained_at, self._maintained_first = self._loop.time(), 0

    def settled(self, now: float) -> bool:
        """Whether the offers in hand are all that a search is likely to bring."""
        if now >= self._settles_at:
            return True
        if self._searching or self._dialling or self._settles_at == math.inf:
            return False
        return all(source.answered for source in self._sources.values())

    def note_shortage(self, now: float, gap: int | None = None) -> None:
        """The sources do not keep up, or none of them offers the segment `gap`."""
        self._short_at, self._gap = now, gap

    def refer(self, boxes: Iterable[bytes]) -> None:
        for box in boxes:
            if len(self._referred) < tuning.MIN_NEIGHBOURS and self._is_new(box):
                self._referred[box] = None

    def follow_back(self, link: Link, upload: float, *, at_front: bool) -> None:
        """The foremost viewers have nobody ahead, so they draw on those who follow them."""
        self.viewers = max(self.viewers, 1)
        most = sourcing.neighbour_count(self.viewers) * (2 if at_front else 1)
        if len(self._sources) + len(self._dialling) < most:
            self._add(link, upload, "")

    def step(self, now: float) -> None:
        need = self._need
        short = now - self._short_at < _SHORT_SECONDS
        wanted = short or len(self._sources) < self._usual_count()
        pause = min(self._search_seconds, 0.5) if self._referred else self._search_seconds
        if need.first < need.stop and wanted and now >= self._searched_at + pause:
            self._start_search(now, short)
        moved = not 0 <= need.first - self._maintained_first < limits.OFFER_SEGMENTS // 8
        if moved or now >= self._maintained_at + 1:
            self._maintained_at, self._maintained_first = now, need.first
            for source in self._sources.values():
                self.tell_progress(source, now)
            self._replace_idle(now, short)
            if need.purpose is Purpose.WATCH and need.first < need.stop:
                self._seek_grants(now)

    def follow(self, source: Source, now: float) -> None:
        need, source.told_at, source.told_segment = self._need, now, self._need.first
        viewing = need.purpose is Purpose.WATCH
        playhead_ms = int(need.playhead(now) * 1000)
        source.link.send(
            Follow(
                self._channel, need.video.id, need.first, playhead_ms, self._parts.upload, viewing
            )
        )

    def tell_progress(self, source: Source, now: float) -> None:
        first = self._need.first
        if first < source.told_segment:  # a stored segment was lost
            self.follow(source, now)
        elif (
            now - source.told_at > _PROGRESS_SECONDS
            or first - source.told_segment > limits.OFFER_SEGMENTS // 4
        ):
            source.told_at, source.told_segment = now, first
            source.forget_before(first)
            source.link.send(Progress(self._channel, first, int(self._need.playhead(now) * 1000)))

    def granted(self, source: Source, grants: Grants, now: float) -> None:
        if grants.stripes.bit_count() <= source.granted.bit_count():
            source.grants_after = now + _GRANT_RETRY_SECONDS
        source.granted = grants.stripes
        if now - self._short_at < _SHORT_SECONDS:
            self.refer(grants.referred)

    def link_closed(self, link: Link) -> None:
        if source := self._sources.get(link):
            self._drop(source)
            self._search_seconds = _SEARCH_SECONDS
            if successor := self._parts.peers.links.get(link.peer.id):
                self._add(successor, source.upload, source.zone)

    def dismiss(self, source: Source) -> None:
        self._avoided[source.link.peer.id] = self._loop.time() + _AVOID_SECONDS
        self._drop(source)

    def close(self) -> None:
        self._tasks.cancel()
        for source in list(self._sources.values()):
            self._drop(source)

    def _usual_count(self) -> int:
        return (
            tuning.SLICE_SOURCES
            if self._need.goal.stripes
            else sourcing.neighbour_count(self.viewers)
        )

    def _is_new(self, box: bytes) -> bool:
        peers = self._parts.peers
        if box in self._dialling or box in self._avoided or peers.shuns(box):
            return False
        return peers.links.get(box) not in self._sources

    def _start_search(self, now: float, short: bool) -> None:
        if self._searching:
            return
        link = self._parts.tracker.link
        round_trip = link.round_trip_seconds if link else 0.02
        self._searching, self._searched_at = True, now
        self._settles_at = now + min(0.08 + 6 * round_trip, _MOST_SETTLE_SECONDS)
        self._tasks.spawn(self._search(short))

    async def _search(self, short: bool) -> None:
        need, parts, most = self._need, self._parts, limits.MAX_NEIGHBOURS
        room = 2 * tuning.SLICE_SOURCES if need.goal.stripes else most
        segment = self._gap if short and self._gap is not None else need.first
        question = FindSources(
            need.video.id,
            segment * need.video.geometry.segment_bytes,
            need.goal.stripes,
            [*(link.peer.id for link in self._sources), *self._dialling][:most],
            [*self._avoided, *reversed(parts.peers.banned)][:most],
            list(self._referred),
            short,
        )
        self._referred.clear()
        try:
            answer = await parts.tracker.ask(question, Sources, 3.0)
            contacts, self.viewers = answer.contacts, answer.viewers
        except UnavailableError:
            contacts = [each for each in reversed(parts.contacts.values()) if each.port]
        finally:
            self._searching = False
        contacts = [contact for contact in contacts if self._is_new(contact.box)]
        longer = min(2 * self._search_seconds, _MOST_SEARCH_SECONDS)
        self._search_seconds = _SEARCH_SECONDS if contacts or not parts.servers.usable else longer
        contacts = contacts[: max(0, room - len(self._sources) - len(self._dialling))]
        # Handshakes made all at once would hold up requests to the server on a slow uplink.
        pause = HANDSHAKE_BYTES / tuning.DIAL_SHARE / max(parts.upload, _LEAST_UPLINK)
        for place, contact in enumerate(contacts):
            self._dialling[contact.box] = None
            self._tasks.spawn(self._connect(contact, max(0, place - _DIALLED_AT_ONCE) * pause))
        self._wake()

    async def _connect(self, contact: Contact, after_seconds: float) -> None:
        try:
            if contact.box not in self._parts.peers.links:
                await asyncio.sleep(after_seconds)
            link = await self._parts.peers.connect(contact)
        finally:
            del self._dialling[contact.box]
        if link:
            self._parts.remember(contact)
            self._add(link, contact.upload, contact.zone)
        else:
            self._avoided[contact.box] = self._loop.time() + _AVOID_SECONDS
            self._wake()

    def _add(self, link: Link, upload: float, zone: str) -> None:
        banned = link.peer.id in self._parts.peers.banned
        if link.is_open and link not in self._sources and upload > 0 and not banned:
            now = self._loop.time()
            source = Source(link, upload, zone, self._need.video.geometry.block_bytes, now)
            self._sources[link] = source
            self._parts.peers.hold(link)
            self.follow(source, now)

    def _drop(self, source: Source) -> None:
        del self._sources[source.link]
        self._requests.release_all(source)
        source.link.send(Unfollow(self._channel))
        self._parts.peers.release(source.link)

    def _replace_idle(self, now: float, short: bool) -> None:
        self._avoided = {box: until for box, until in self._avoided.items() if until > now}
        # Without others to turn to, even an idle neighbour is worth keeping.
        if len(self._sources) >= self._usual_count():
            laziest = min(self._sources.values(), key=lambda source: source.useful_at)
            if sourcing.is_idle(now - laziest.useful_at, wanted_more=short):
                self.dismiss(laziest)

    def _seek_grants(self, now: float) -> None:
        video, first = self._need.video, self._need.first
        promised = video.shelf.whole_stripes()
        for source in self._sources.values():
            promised |= source.granted
        lacking = video.geometry.segment_blocks - promised.bit_count()
        if lacking <= 0:
            return
        able = [
            source
            for source in self._sources.values()
            if now >= source.grants_after and source.offers.get(first, 0) & ~promised
        ]
        # Playback caches come before allocation holders.
        able = [source for source in able if source.offers[first] == bits.EVERY] or able
        if able:
            random = self._parts.runtime.random
            source = able[sourcing.least_loaded([each.load for each in able], random)]
            count = min(lacking, max(1, video.geometry.segment_blocks // 4))
            stripes = picking.stripes(
                source.offers[first] & video.all_stripes & ~promised,
                count,
                [video.source_stripes],
                random.randrange(video.geometry.segment_blocks),
            )
            source.link.send(AskGrants(self._channel, source.granted | stripes, first))
