"""Choosing the boxes that one fetch follows: searching, seeking grants, and replacing the idle."""

import asyncio
import math
from collections.abc import Iterable
from random import Random

from boxnet import limits
from boxnet.box.fetch import grant_search
from boxnet.box.fetch.demand import Demand, Purpose
from boxnet.box.fetch.requests import Requests
from boxnet.box.fetch.server_estimate import ServerEstimate
from boxnet.box.fetch.source import Known, Source
from boxnet.box.fetch.ticker import Ticker
from boxnet.box.links.contacts import RecentContacts
from boxnet.box.links.peers import Peers
from boxnet.errors import UnavailableError
from boxnet.policy import sourcing, tuning
from boxnet.sending.uplink import Uplink
from boxnet.tasks import Tasks
from boxnet.wire.link import Link
from boxnet.wire.messages import Contact, FindSources, Sources
from boxnet.wire.tracker_link import TrackerLink

_ANSWER_SECONDS = 3.0  # of the tracker
_UPKEEP_SECONDS = 1.0


class Neighbours:
    def __init__(
        self,
        demand: Demand,
        requests: Requests,
        estimate: ServerEstimate,
        ticker: Ticker,
        tracker: TrackerLink,
        peers: Peers,
        contacts: RecentContacts,
        uplink: Uplink,
        random: Random,
    ) -> None:
        self.viewers = 0  # others, as the tracker last said
        self._loop = asyncio.get_running_loop()
        self._demand = demand
        self._requests = requests
        self._estimate = estimate
        self._ticker = ticker
        self._tracker = tracker
        self._peers = peers
        self._contacts = contacts
        self._uplink = uplink
        self._random = random
        self._tasks = Tasks()
        self._dialling: dict[bytes, None] = {}
        self._avoided: dict[bytes, float] = {}
        self._referred: dict[bytes, None] = {}
        self._searching = False
        self._searched_at = self._short_at = -math.inf
        self._search_seconds = tuning.SEARCH_SECONDS
        self._settles_at = math.inf
        self._gap: int | None = None
        self._upkeep_at, self._upkeep_segment = self._loop.time(), 0

    def settled(self, now: float) -> bool:
        """Whether the offers in hand are all that a search is likely to bring."""
        if now >= self._settles_at:
            return True
        if self._searching or self._dialling or self._settles_at == math.inf:
            return False
        return all(source.answered for source in self._requests.boxes.values())

    def note_shortage(self, now: float, gap: int | None = None) -> None:
        """The sources do not keep up, or none of them offers the segment `gap`."""
        self._short_at, self._gap = now, gap

    def refer(self, boxes: Iterable[bytes]) -> None:
        for box in boxes:
            if len(self._referred) < tuning.MIN_NEIGHBOURS and self._is_new(box):
                self._referred[box] = None

    def refer_if_short(self, boxes: Iterable[bytes], now: float) -> None:
        if self._is_short(now):
            self.refer(boxes)

    def follow(self, contacts: Iterable[Contact]) -> None:
        most = 2 * tuning.SLICE_SOURCES if self._demand.sink.stripes else limits.MAX_NEIGHBOURS
        room = max(0, most - len(self._requests.boxes) - len(self._dialling))
        new = {each.box: each for each in contacts if self._is_new(each.box)}
        for place, contact in enumerate(list(new.values())[:room]):
            self._dialling[contact.box] = None
            delay_seconds = sourcing.dial_delay(place, self._uplink.promised)
            self._tasks.spawn(self._connect(contact, delay_seconds))

    def follow_back(self, link: Link, known: Known, *, at_front: bool) -> None:
        """The foremost viewers have nobody ahead, so they draw on those who follow them."""
        self.viewers = max(self.viewers, 1)
        most = sourcing.neighbour_count(self.viewers) * (2 if at_front else 1)
        boxes = self._requests.boxes.values()
        # Boxes of other zones, followed while the own had none, must not keep those out.
        have = sum(each.near or not known.near for each in boxes) + len(self._dialling)
        if have < most and len(boxes) + len(self._dialling) < limits.MAX_NEIGHBOURS:
            self._add(link, known)

    def step(self, now: float) -> None:
        window, seeks = self._demand.window, self._demand.seeks_boxes
        short = seeks and self._is_short(now)
        wanted = short or (seeks and len(self._requests.boxes) < self._usual_count())
        pause = tuning.REFERRED_SEARCH_SECONDS if self._referred else self._search_seconds
        if wanted and not (window.is_empty or self._searching) and now >= self._searched_at + pause:
            link = self._tracker.link
            self._searching, self._searched_at = True, now
            self._settles_at = now + sourcing.search_wait(link.round_trip_seconds if link else 0)
            self._tasks.spawn(self._search(short))
        moved = not 0 <= window.first - self._upkeep_segment < limits.OFFER_SEGMENTS // 8
        if moved or now >= self._upkeep_at + _UPKEEP_SECONDS:
            self._upkeep_at, self._upkeep_segment = now, window.first
            for source in self._requests.boxes.values():
                self._requests.tell_progress(source, now)
            self._replace_idle(now, short)
            if self._demand.purpose is Purpose.WATCH and not window.is_empty:
                grant_search.seek(self._demand, self._requests, now, self._random)

    def link_closed(self, link: Link) -> None:
        if source := self._requests.boxes.get(link):
            self._drop(source)
            self._search_seconds = tuning.SEARCH_SECONDS
            if successor := self._peers.links.get(link.peer.id):
                self._add(successor, Known(source.upload, source.zone, source.near))

    def dismiss(self, source: Source) -> None:
        self._avoided[source.link.peer.id] = self._loop.time() + tuning.AVOID_SECONDS
        self._drop(source)

    def close(self) -> None:
        self._tasks.cancel()
        for source in list(self._requests.boxes.values()):
            self._drop(source)

    def _is_short(self, now: float) -> bool:
        return now - self._short_at < tuning.SHORTAGE_SECONDS

    def _usual_count(self) -> int:
        if self._demand.sink.stripes:
            return tuning.SLICE_SOURCES
        return sourcing.neighbour_count(self.viewers)

    def _is_new(self, box: bytes) -> bool:
        if box in self._dialling or box in self._avoided or self._peers.shuns(box):
            return False
        return self._peers.links.get(box) not in self._requests.boxes

    async def _search(self, short: bool) -> None:
        demand, boxes, most = self._demand, self._requests.boxes, limits.MAX_NEIGHBOURS
        segment = self._gap if short and self._gap is not None else demand.window.first
        question = FindSources(
            demand.video.id,
            segment * demand.video.geometry.segment_bytes,
            demand.sink.stripes,
            [*(link.peer.id for link in boxes), *self._dialling][:most],
            [*self._avoided, *reversed(self._peers.banned)][:most],
            list(self._referred),
            short,
        )
        self._referred.clear()
        try:
            answer = await self._tracker.ask(question, Sources, _ANSWER_SECONDS)
            contacts, self.viewers = answer.contacts, answer.viewers
        except UnavailableError:
            contacts = [each for each in self._contacts.newest_first() if each.port]
        finally:
            self._searching = False
        fruitless = not any(self._is_new(each.box) for each in contacts) and self._estimate.usable
        self._search_seconds = sourcing.search_pause(self._search_seconds, fruitless=fruitless)
        self.follow(contacts)
        self._ticker.wake()

    async def _connect(self, contact: Contact, delay_seconds: float) -> None:
        try:
            if contact.box not in self._peers.links:
                await asyncio.sleep(delay_seconds)
            link = await self._peers.connect(contact)
        finally:
            del self._dialling[contact.box]
        if link:
            self._contacts.remember(contact)
            self._add(link, Known(contact.upload, contact.zone, contact.near))
        else:
            self._avoided[contact.box] = self._loop.time() + tuning.AVOID_SECONDS
            self._ticker.wake()

    def _add(self, link: Link, known: Known) -> None:
        banned = link.peer.id in self._peers.banned
        if link.is_open and link not in self._requests.boxes and known.upload > 0 and not banned:
            self._peers.hold(link)
            self._requests.add_box(link, known, self._loop.time())

    def _drop(self, source: Source) -> None:
        self._requests.remove(source)
        self._peers.release(source.link)

    def _replace_idle(self, now: float, short: bool) -> None:
        self._avoided = {box: until for box, until in self._avoided.items() if until > now}
        # Without others to turn to, even an idle neighbour is worth keeping.
        if len(self._requests.boxes) >= self._usual_count():
            laziest = min(self._requests.boxes.values(), key=lambda source: source.useful_at)
            if sourcing.is_idle(now - laziest.useful_at, wanted_more=short):
                self.dismiss(laziest)
