"""Bringing the stripes on the disk into line with the allocation, in the off-peak hours.

A stripe that a new plan takes away is retired: its replacement elsewhere may be a day away, so it
stays on offer until this box's own allocation needs the room.
"""

import asyncio
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import msgspec

from boxnet import bits, limits
from boxnet.box.allocation.deliveries import Deliveries
from boxnet.box.allocation.helping import Helping
from boxnet.box.allocation.openings import Openings
from boxnet.box.settings import BoxSettings
from boxnet.box.tracking.directory import Directory
from boxnet.errors import ViolationError
from boxnet.media.catalog import Entry
from boxnet.store import formats
from boxnet.store.shelf import Shelf
from boxnet.store.store import Store
from boxnet.wire.messages import Allocation

_DOCUMENT = "allocation"
_FIRST_RETRY_SECONDS = 2.0
_RECHECK_SECONDS = 60.0  # after a failure
_HOURS_CHECK_SECONDS = 5.0
_LIKELY_SECONDS = 3600.0  # for which the tracker's list of likely titles is good


class _Saved(msgspec.Struct):
    stripes: list[tuple[bytes, int]]
    now: bool
    retired: list[tuple[bytes, int]] = []


class Preseeding:
    def __init__(
        self,
        settings: BoxSettings,
        store: Store,
        wall_time: Callable[[], float],
        directory: Directory,
        openings: Openings,
        deliveries: Deliveries,
        helping: Helping,
        stripes_changed: asyncio.Event,
    ) -> None:
        self.allocation: dict[bytes, int] | None = None  # None until one is known
        self.retired: dict[bytes, int] = {}  # the longest retired first
        self._settings = settings
        self._store = store
        self._wall_time = wall_time
        self._directory = directory
        self._openings = openings
        self._deliveries = deliveries
        self._helping = helping
        self._now = False
        self._soon: frozenset[bytes] = frozenset()  # videos that do not wait for the hours
        self._is_planned = False  # by a tracker, since the box started
        self._likely_at = -math.inf
        self._unsaved = False
        self._fetching = b""
        self._arriving: dict[bytes, int] = {}
        self._changed = stripes_changed  # what should be on the disk, or what is
        store.cache.page_watchers.append(self._page_cached)

    def planned_bytes(self) -> int:
        entries = self._directory.catalog.carried
        return sum(
            entries[video].size * stripes.bit_count() // entries[video].segment_blocks
            for video, stripes in (self.allocation or {}).items()
            if video in entries
        )

    def rejoined(self) -> None:
        self._arriving.clear()

    def receive(self, part: Allocation) -> None:
        self._arriving.update(part.stripes)
        if len(self._arriving) > limits.MAX_HELD_VIDEOS:
            raise ViolationError(f"an allocation of over {limits.MAX_HELD_VIDEOS} videos")
        if part.last:
            self._unsaved |= self._arriving != self.allocation or (part.now and not self._now)
            self._retire(self.allocation or {})
            self.allocation, self._arriving = self._arriving, {}
            self._now |= part.now
            self._soon = frozenset(part.soon)
            self._is_planned, self._likely_at = True, -math.inf
            self.recheck()

    def recheck(self) -> None:
        self._changed.set()

    def shelf_changed(self, shelf: Shelf) -> None:
        if self._surplus(shelf) or (self._lacking(shelf.video) and shelf.video != self._fetching):
            self.recheck()

    def _page_cached(self, shelf: Shelf) -> None:
        """Its stripes can be made, and its opening spared, before it is evicted."""
        if self._lacking(shelf.video) or self._openings.is_unmeasured(shelf.video):
            self.recheck()

    async def run(self) -> None:
        with suppress(msgspec.DecodeError):
            data = await self._store.document(_DOCUMENT) or b""
            saved = msgspec.msgpack.decode(data, type=_Saved)
            self.retired = dict(saved.retired)
            self._retire(dict(saved.stripes))
            if self.allocation is None:
                self.allocation, self._now = dict(saved.stripes), saved.now
        await self._store.scanned.wait()
        if self.allocation is None:  # it keeps what it has, and no more, until it is told otherwise
            shelves = self._store.space.shelves.values()
            self.allocation = {s.video: bits.of(s.runs) for s in shelves if s.runs}
            self._unsaved = True
        retry_seconds = _FIRST_RETRY_SECONDS
        while True:
            self._changed.clear()
            self._drop_surplus()
            await self._save()
            if self._likely_is_old():
                self._likely_at = self._wall_time()
                await self._openings.ask_likely()
            await self._openings.review()
            await self._deliveries.fetch(self)
            finished = self._is_complete()
            if finished and self._now and not self._changed.is_set():
                self._now, self._unsaved = False, True
                await self._save()
            if finished and not self._unsaved:
                rest_seconds, retry_seconds = None, _FIRST_RETRY_SECONDS
            else:
                rest_seconds, retry_seconds = (
                    retry_seconds,
                    min(2 * retry_seconds, _RECHECK_SECONDS),
                )
            with suppress(TimeoutError):
                async with asyncio.timeout(rest_seconds):
                    await self._changed.wait()

    async def keep_watching_hours(self) -> None:
        """When they begin, and hourly within them, the likely titles are asked for anew."""
        while True:
            was_in_hours = self._in_hours()
            await asyncio.sleep(_HOURS_CHECK_SECONDS)
            if self._in_hours() and (not was_in_hours or self._likely_is_old()):
                self._likely_at = -math.inf
                self.recheck()

    async def _save(self) -> None:
        if self._unsaved and self.allocation is not None:
            self._unsaved = False
            saved = _Saved(list(self.allocation.items()), self._now, list(self.retired.items()))
            if not await self._store.save_document(_DOCUMENT, msgspec.msgpack.encode(saved)):
                self._unsaved = True

    def _in_hours(self) -> bool:
        if self._settings.paused:
            return False
        return self._now or self._settings.preseed_hours.include(self._wall_time())

    def _retire(self, stripes: dict[bytes, int]) -> None:
        """Those that are still allocated, or not whole, are sorted out by `_drop_surplus`."""
        for video, each in stripes.items():
            self.retired[video] = self.retired.get(video, 0) | each

    def _own(self, shelf: Shelf) -> int:
        retired = self.retired.get(shelf.video, 0)
        return (self.allocation or {}).get(shelf.video, 0) | retired & shelf.whole_stripes()

    def _surplus(self, shelf: Shelf) -> list[int]:
        wanted = self._own(shelf) | self._helping.stripes_of(shelf.video)
        return [stripe for stripe in shelf.runs if not wanted >> stripe & 1]

    def _drop_surplus(self, fetching: Shelf | None = None, stripes: int = 0) -> None:
        """Also makes room, among the retired stripes, for these that are about to be fetched."""
        shelves, settings = self._store.space.shelves, self._settings
        self.retired = {
            video: whole
            for video, each in self.retired.items()
            if video in shelves
            and (
                whole := each
                & shelves[video].whole_stripes()
                & ~(self.allocation or {}).get(video, 0)
            )
        }
        excess = -settings.storage * settings.allocation_share
        for shelf in shelves.values() if self.retired else ():
            held = self._own(shelf) & bits.of(shelf.runs)
            count = (held | (stripes if shelf is fetching else 0)).bit_count()
            excess += count * formats.stripe_bytes(shelf.geometry)
        for video in self.retired:
            while excess > 0 and (retired := self.retired[video]):
                self.retired[video] = retired & (retired - 1)
                excess -= formats.stripe_bytes(shelves[video].geometry)
        for shelf in list(shelves.values()):
            for stripe in self._surplus(shelf):
                self._store.drop_runs(shelf, stripe)

    def _lacking(self, video: bytes) -> int:
        shelf = self._store.space.shelves.get(video)
        return (self.allocation or {}).get(video, 0) & ~(shelf.whole_stripes() if shelf else 0)

    def _is_complete(self) -> bool:
        return self._openings.is_complete and not any(map(self._lacking, self.allocation or ()))

    def _likely_is_old(self) -> bool:
        return self._is_planned and self._wall_time() > self._likely_at + _LIKELY_SECONDS

    # What `Deliveries` asks; see `deliveries.Needs`.

    def wanted(self, video: bytes) -> int:
        return (self.allocation or {}).get(video, 0)

    def lacking_videos(self) -> list[Entry]:
        entries = self._directory.catalog.carried
        return [entries[id] for id in self.allocation or () if id in entries and self._lacking(id)]

    def may_fetch(self, video: bytes) -> bool:
        is_wanted_soon = video in self._soon and self._settings.helps
        return self._in_hours() or (is_wanted_soon and not self._settings.paused)

    def has_changed(self) -> bool:
        return self._changed.is_set()

    @contextmanager
    def fetching(self, shelf: Shelf, stripes: int) -> Iterator[None]:
        if self.retired:
            self._drop_surplus(shelf, stripes)
        self._fetching = shelf.video
        try:
            yield
        finally:
            self._fetching = b""
