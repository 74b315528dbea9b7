"""Bringing the stripes on the disk into line with the allocation, in the off-peak hours.

A stripe that a new plan takes away is retired: its replacement elsewhere may be a day away, so it
stays on offer until this box's own allocation needs the room.
"""

import asyncio
import logging
from collections.abc import Callable
from contextlib import suppress

import msgspec

from boxnet import bits, limits
from boxnet.box.allocation.collector import Collector
from boxnet.box.allocation.downlink_pace import DownlinkPace
from boxnet.box.allocation.helping import Helping
from boxnet.box.allocation.stripe_demands import WINDOW_SEGMENTS, PreseedDemand
from boxnet.box.allocation.stripe_fetches import StripeFetches
from boxnet.box.settings import BoxSettings
from boxnet.box.tracking.directory import Directory
from boxnet.errors import BoxnetError, ViolationError
from boxnet.media.catalog import Entry
from boxnet.media.geometry import SEGMENT_BLOCKS
from boxnet.store import formats
from boxnet.store.shelf import Shelf
from boxnet.store.store import Store
from boxnet.tasks import Tasks
from boxnet.wire.messages import Allocation

log = logging.getLogger(__name__)
_DOCUMENT = "allocation"
_FIRST_RETRY_SECONDS = 2.0
_RECHECK_SECONDS = 60.0  # for the hours to come round, and after a failure
_COLLECTED_BYTES = 8 * limits.MIB  # in memory at once


class _Saved(msgspec.Struct):
    stripes: list[tuple[bytes, int]]
    now: bool
    retired: list[tuple[bytes, int]] = []


class Preseeding:
    def __init__(
        self,
        settings: BoxSettings,
        store: Store,
        tasks: Tasks,
        wall_time: Callable[[], float],
        directory: Directory,
        stripe_fetches: StripeFetches,
        pace: DownlinkPace,
        playback_is_safe: Callable[[float], bool],
        helping: Helping,
        stripes_changed: asyncio.Event,
    ) -> None:
        self.allocation: dict[bytes, int] | None = None  # None until one is known
        self.retired: dict[bytes, int] = {}  # the longest retired first
        self._settings = settings
        self._store = store
        self._tasks = tasks
        self._wall_time = wall_time
        self._directory = directory
        self._stripe_fetches = stripe_fetches
        self._pace = pace
        self._playback_is_safe = playback_is_safe
        self._helping = helping
        self._now = False
        self._unsaved = False
        self._fetching = b""
        self._arriving: dict[bytes, int] = {}
        self._changed = stripes_changed  # what should be on the disk, or what is

    def planned_bytes(self) -> int:
        entries = self._directory.catalog.carried
        return sum(
            entries[video].size * stripes.bit_count() // SEGMENT_BLOCKS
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
            self.recheck()

    def recheck(self) -> None:
        self._changed.set()

    def shelf_changed(self, shelf: Shelf) -> None:
        if self._surplus(shelf) or (self._lacking(shelf.video) and shelf.video != self._fetching):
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
            self.allocation = {s.video: sum(1 << j for j in s.runs) for s in shelves if s.runs}
            self._unsaved = True
        retry_seconds = _FIRST_RETRY_SECONDS
        while True:
            self._changed.clear()
            self._drop_surplus()
            await self._save()
            finished = await self._fetch_lacking()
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
            held = self._own(shelf) & sum(1 << stripe for stripe in shelf.runs)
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

    async def _fetch_lacking(self) -> bool:
        """Whether nothing is left to fetch. A new allocation ends the round at the next video."""
        for video in list(self.allocation or ()):
            entry = self._directory.catalog.carried.get(video)
            self._fetching = video
            try:
                while entry and self._lacking(video) and self._in_hours():
                    if self._changed.is_set():
                        return False
                    if not await self._fetch_some(entry):
                        break
            except BoxnetError as error:
                log.info("Pre-seeding of %s is put off: %s", video.hex(), error)
            finally:
                self._fetching = b""
        return not any(map(self._lacking, self.allocation or ()))

    async def _fetch_some(self, entry: Entry) -> bool:
        video = await self._stripe_fetches.videos.open(entry)
        geometry = video.geometry
        fitting = _COLLECTED_BYTES // (WINDOW_SEGMENTS * geometry.block_bytes)
        count = max(1, min(fitting, geometry.segment_blocks))
        if not (stripes := bits.lowest(self._lacking(video.id) & video.all_stripes, count)):
            return False
        if self.retired:
            self._drop_surplus(video.shelf, stripes)
        collector = Collector(self._store, video, stripes, self._tasks)

        def may_fetch(now: float) -> bool:
            # A change of plan or the end of the hours ends this fetch; what is stored stays.
            if stripes & ~(self.allocation or {}).get(video.id, 0) or not self._in_hours():
                collector.abandoned = "The allocation changed, or the off-peak hours ended."
            return self._playback_is_safe(now)

        now = asyncio.get_running_loop().time()
        demand = PreseedDemand(video, collector, self._pace, may_fetch, now)
        await self._stripe_fetches.run(demand, collector, self._pace.steer)
        return True
