"""Getting what a box lacks of its allocation and its openings, at the least cost to the server.

It makes what it can from its own disk, at any hour. For the rest it asks the tracker for one
delivery at a time. Without an answer it searches by itself, and the server sends what boxes lack.
"""

import asyncio
import logging
from collections import Counter
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from typing import NamedTuple, Protocol

from msgspec.structs import astuple

from boxnet import bits, limits
from boxnet.box.allocation.openings import Openings
from boxnet.box.allocation.transfers import NoRoomError, Route, Transfers
from boxnet.box.fetch.fetch import Fetch
from boxnet.box.links.peers import Peers
from boxnet.box.settings import BoxSettings
from boxnet.errors import BoxnetError, UnavailableError
from boxnet.media.catalog import Entry
from boxnet.media.geometry import PAGE_SEGMENTS, SEGMENT_BLOCKS, Geometry, geometry_for
from boxnet.runtime import Runtime
from boxnet.store.shelf import Shelf
from boxnet.store.store import Store
from boxnet.wire.messages import AskDelivery, Delivery, Lack
from boxnet.wire.tracker_link import TrackerLink

log = logging.getLogger(__name__)
_FAILURES = 2  # of deliveries, before the tracker is told to do without their source
_MOST_DELIVERY_SECONDS = 3600.0  # for which boxes that only trickle are put up with
_MOST_FRUITLESS_SECONDS = 3 * 3600.0  # then it stops waiting for others, who may never finish
_MOST_WAIT_SECONDS = 600.0
_WAIT_CHECK_SECONDS = 0.5
_REJOIN_SECONDS = 10.0  # for a tracker that is away
_GATHERED_SHARE = 0.95  # of the room; hashes and manifests take some


class Needs(Protocol):
    def wanted(self, video: bytes) -> int:
        """The stripes that are allocated."""

    def lacking_videos(self) -> list[Entry]: ...

    def may_fetch(self, video: bytes) -> bool: ...

    def has_changed(self) -> bool: ...

    def fetching(self, shelf: Shelf, stripes: int) -> AbstractContextManager[None]:
        """Makes room for them."""


class _CalledOffError(BoxnetError):
    pass


class _Want(NamedTuple):
    entry: Entry
    lack: Lack


class Deliveries:
    def __init__(
        self,
        runtime: Runtime,
        settings: BoxSettings,
        store: Store,
        tracker: TrackerLink,
        peers: Peers,
        openings: Openings,
        transfers: Transfers,
    ) -> None:
        self._loop = asyncio.get_running_loop()
        self._random = runtime.random
        self._settings = settings
        self._store = store
        self._tracker = tracker
        self._peers = peers
        self._openings = openings
        self._transfers = transfers
        self._failures: Counter[bytes] = Counter()  # by source
        self._gathers = True  # until the playback cache has failed to keep a title
        self._fruitless_since: float | None = None

    async def fetch(self, needs: Needs) -> None:
        """Until nothing more can be had for now, or the needs change."""
        await self._make_own(needs)
        tried: set[tuple[object, ...]] = (
            set()
        )  # to the end, so that trying again at once would be in vain
        asked = finished = False
        while not needs.has_changed():
            if not (wants := self._wants(needs, tried)):
                self._failures.clear()
                self._fruitless_since = None
                self._gathers |= not asked
                break
            delivery = await self._ask([want.lack for want in wants], finished=finished)
            asked, finished = True, False
            if delivery.lack is None or delivery.lack >= len(wants):
                await self._wait(delivery.wait_ms / 1000, needs.has_changed)
                continue
            want = wants[delivery.lack]
            try:
                await self._take(needs, want, delivery)
                finished, self._fruitless_since = True, None
            except _CalledOffError:
                continue
            except BoxnetError as error:
                log.info("Pre-seeding of %s is put off: %s", want.entry.id.hex(), error)
                if delivery.contacts and not isinstance(error, NoRoomError):
                    await asyncio.sleep(_WAIT_CHECK_SECONDS)
                    continue
            tried.add(astuple(want.lack))
        if asked:
            with suppress(BoxnetError):
                await self._tracker.ask(
                    AskDelivery([], [], False, finished), Delivery, limits.ANSWER_SECONDS
                )

    def _wants(self, needs: Needs, tried: set[tuple[object, ...]]) -> list[_Want]:
        """The first few, and some others in case the sources of those are busy."""
        wants = [
            _Want(each.entry, Lack(each.entry.id, 0, 0, each.stop))
            for each in self._openings.lacking()
            if needs.may_fetch(each.entry.id)
        ]
        wants += [
            _Want(entry, self._lack(entry, needs))
            for entry in needs.lacking_videos()
            if needs.may_fetch(entry.id)
        ]
        wants = [each for each in wants if astuple(each.lack) not in tried]
        if len(wants) <= limits.MAX_LACKS:
            return wants
        half = limits.MAX_LACKS // 2
        return wants[:half] + self._random.sample(wants[half:], half)

    def _lack(self, entry: Entry, needs: Needs) -> Lack:
        """Of the first page that lacks any stripes."""
        stripes, page = needs.wanted(entry.id), 0
        if shelf := self._store.space.shelves.get(entry.id):
            geometry = shelf.geometry
            page = bits.first_absent(_complete_pages(shelf, stripes), 0)
            stripes &= ~shelf.kept(page)
        else:
            geometry = geometry_for(entry.size, entry.duration)
        page_bytes = PAGE_SEGMENTS * geometry.segment_bytes
        return Lack(entry.id, stripes, page * page_bytes, min((page + 1) * page_bytes, entry.size))

    async def _ask(self, lacks: list[Lack], *, finished: bool) -> Delivery:
        now = self._loop.time()
        if self._fruitless_since is None:
            self._fruitless_since = now
        if now < self._fruitless_since + _MOST_FRUITLESS_SECONDS:
            await self._wait(_REJOIN_SECONDS, lambda: self._tracker.connected)
            avoided = [box for box, count in self._failures.items() if count >= _FAILURES]
            avoided = [*self._peers.banned, *avoided][-2 * limits.MAX_NEIGHBOURS :]
            may_gather = self._gathers and self._gathered_pages(max(lacks, key=_gathered_bytes)) > 0
            question = AskDelivery(lacks, avoided, may_gather, finished)
            with suppress(BoxnetError):
                return await self._tracker.ask(question, Delivery, limits.ANSWER_SECONDS)
        return Delivery(0, lacks[0].stripes)

    async def _wait(self, seconds: float, is_over: Callable[[], bool]) -> None:
        until = self._loop.time() + min(max(seconds, _WAIT_CHECK_SECONDS), _MOST_WAIT_SECONDS)
        while not is_over() and self._loop.time() < until:
            await asyncio.sleep(_WAIT_CHECK_SECONDS)

    async def _take(self, needs: Needs, want: _Want, delivery: Delivery) -> None:
        (entry, lack), contacts, began = want, delivery.contacts, self._loop.time()
        silent = {each.box for each in contacts}

        def watch(fetch: Fetch) -> None:
            self._transfers.pace.steer(fetch)
            silent.difference_update(
                k.peer.id for k, box in fetch.requests.boxes.items() if box.bytes
            )
            taken = delivery.stripes or lack.stripes
            if not needs.may_fetch(entry.id) or (taken and not taken & needs.wanted(entry.id)):
                raise _CalledOffError("The allocation changed, or the off-peak hours ended.")
            if contacts and self._loop.time() > began + _MOST_DELIVERY_SECONDS:
                raise UnavailableError("Its sources are too slow.")

        try:
            if lack.stripes:
                await self._take_stripes(needs, want, delivery, Route(watch, contacts))
            else:
                await self._transfers.opening(entry, Route(watch, contacts))
        except UnavailableError:
            self._failures.update(silent or [each.box for each in contacts])
            raise

    async def _take_stripes(
        self, needs: Needs, want: _Want, delivery: Delivery, route: Route
    ) -> None:
        (entry, lack), transfers = want, self._transfers
        video = await transfers.videos.open(entry, route.contacts)
        await transfers.attachments(video, route)
        geometry = video.geometry
        page_bytes = PAGE_SEGMENTS * geometry.segment_bytes
        first, stop = lack.start // page_bytes, geometry.pages
        if route.contacts and not delivery.stripes:
            stop = first + self._gathered_pages(lack)
            try:
                await transfers.gather(video, _segments(geometry, first, stop), route)
            except NoRoomError as error:
                self._gathers = False
                raise _CalledOffError(str(error)) from None
            return
        if route.contacts and delivery.stop < geometry.size:
            stop = delivery.stop // page_bytes
        if stripes := transfers.at_once(video, delivery.stripes & lack.stripes):
            made = delivery.made if route.contacts else None
            with needs.fetching(video.shelf, stripes):
                await transfers.stripes(
                    video, stripes, _segments(geometry, first, stop), route, made
                )

    def _gathered_pages(self, lack: Lack) -> int:
        """How many the playback cache has room for."""
        room_bytes = (
            self._settings.storage - self._store.kept_bytes() - self._settings.opening_bytes
        )
        return max(0, int(_GATHERED_SHARE * room_bytes / _gathered_bytes(lack)))

    async def _make_own(self, needs: Needs) -> None:
        """Only hashes cross the network for these."""

        def watch(fetch: Fetch) -> None:
            if self._settings.paused:
                raise _CalledOffError("The box is paused.")

        for entry in needs.lacking_videos():
            shelf = self._store.space.shelves.get(entry.id)
            if shelf is None or not (
                shelf.cached or len(shelf.runs) >= shelf.geometry.segment_blocks
            ):
                continue
            try:
                while not self._settings.paused and (
                    pages := _makeable_pages(shelf, needs.wanted(entry.id))
                ):
                    if (video := await self._transfers.videos.held(entry.id)) is None:
                        break
                    await self._transfers.attachments(video, Route(watch))
                    first, stop = next(bits.runs(pages))
                    lacking = needs.wanted(entry.id) & ~shelf.kept(first)
                    stripes = self._transfers.at_once(video, lacking)
                    segments = _segments(video.geometry, first, stop)
                    with needs.fetching(shelf, stripes):
                        await self._transfers.stripes(
                            video, stripes, segments, Route(watch), stripes
                        )
                    if not stripes & shelf.kept(first):
                        break
            except BoxnetError as error:
                log.info("Making stripes of %s is put off: %s", entry.id.hex(), error)


def _gathered_bytes(lack: Lack) -> float:
    """Of one page, with the stripes that are made of it."""
    page_bytes = lack.stop - lack.start if lack.stripes else 0
    return max(1, page_bytes * (1 + lack.stripes.bit_count() / SEGMENT_BLOCKS))


def _segments(geometry: Geometry, first_page: int, stop_page: int) -> range:
    return range(first_page * PAGE_SEGMENTS, min(stop_page * PAGE_SEGMENTS, geometry.segments))


def _complete_pages(shelf: Shelf, stripes: int) -> int:
    pages = bits.span(0, shelf.geometry.pages)
    for stripe in bits.members(stripes & bits.span(0, shelf.geometry.stripes)):
        pages &= shelf.runs.get(stripe, 0)
    return pages


def _makeable_pages(shelf: Shelf, stripes: int) -> int:
    lacking = bits.span(0, shelf.geometry.pages) & ~_complete_pages(shelf, stripes)
    return sum(
        1 << page
        for page in bits.members(lacking)
        if shelf.caches_whole(page) or shelf.keeps_whole(page)
    )
