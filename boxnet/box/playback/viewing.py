"""One player's place in a video: how far it has read, and when it needs the rest."""

import asyncio
from collections.abc import AsyncIterator, Iterator

from boxnet import limits
from boxnet.box.content.assembly import Assembly
from boxnet.box.content.video import Video
from boxnet.box.fetch.demand import Demand, Purpose, Window
from boxnet.box.meter import Meter
from boxnet.errors import UnavailableError
from boxnet.policy import deadlines, tuning
from boxnet.policy.clock import PlaybackClock
from boxnet.store.store import Store

_LEAST_SEGMENTS = 3
_CHUNK_BYTES = limits.MAX_BLOCK_BYTES
_GIVE_UP_SECONDS = 20.0
_GIVE_UP_HOPELESS_SECONDS = 4.0
_BOXES_ALONE_SECONDS = 2.0
_STUCK_SECONDS = 2.0
_CAUTION_CHECK_SECONDS = 0.05


class Viewing(Demand):
    def __init__(
        self,
        store: Store,
        meter: Meter,
        cache_bytes: int,
        video: Video,
        assembly: Assembly,
        purpose: Purpose,
        clock: PlaybackClock,
        start: int,
    ) -> None:
        super().__init__(video, assembly, purpose)
        self.assembly = assembly
        self.clock = clock
        self.start = self.position = self.range_stop = start
        self.bytes_from_cache = 0
        self._continued = False  # a second range has gone on from the first
        self._reading = False
        self._cautious = False
        self._viewings = 1  # that divide the box's memory and cache
        self._blocked_at = 0.0  # when the reader began to wait
        self._flowing_at = 0.0  # when its player last had something to play
        self._loop = asyncio.get_running_loop()
        self._store = store
        self._meter = meter
        self._cache_bytes = cache_bytes
        self._cached_at_start = video.shelf.cached
        # A download that had to read these back from the disk would fall ever further behind.
        self._unread: dict[int, list[bytes]] = {}
        self._arrival: asyncio.Future[None] | None = None
        self._failure = ""

    @property
    def waiting(self) -> bool:
        return self._arrival is not None

    @property
    def bytes_from_disk(self) -> int:
        return self.bytes_from_cache + self.assembly.bytes_from_disk

    def lead_seconds(self, now: float) -> float:
        return max(0.0, self.video.seconds_at(self.window.first) - self.playhead(now))

    def is_stuck(self, now: float) -> bool:
        return self.waiting and now - max(self._blocked_at, self._flowing_at) > _STUCK_SECONDS

    def has_waited_in_vain(self, hoped_at: float, now: float) -> bool:
        """`hoped_at` is when a block last came, or there last was a server to fall back on."""
        waited_since = self._blocked_at
        if self.purpose is Purpose.WATCH:
            waited_since = max(waited_since, self._flowing_at)
        if self.clock.started_at is None:  # once the server has failed, boxes get their chance
            hopeless = now - hoped_at > _BOXES_ALONE_SECONDS
        else:  # the time in which the player used up its buffer counts towards that chance
            hopeless = now - max(hoped_at, self._blocked_at) > _GIVE_UP_SECONDS
        patience_seconds = _GIVE_UP_HOPELESS_SECONDS if hopeless else _GIVE_UP_SECONDS
        return self.waiting and now - waited_since > patience_seconds

    def expect_delays(self) -> None:
        self._cautious = self.purpose is Purpose.WATCH

    def begin_range(self, stop: int, *, continued: bool) -> None:
        self.range_stop, self._continued, self._reading = stop, continued, True

    def end_range(self) -> None:
        self._reading = False

    def share_memory(self, viewings: int, now: float) -> None:
        shrunk, self._viewings = viewings > self._viewings, viewings
        if shrunk:
            self.advance(now, alone=False)
            self.assembly.prune()

    def playhead(self, now: float) -> float:
        return self.clock.playhead(now)

    def due(self, segment: int, now: float) -> float:
        if self.purpose is Purpose.DOWNLOAD:
            return now + tuning.SAFE_LEAD_SECONDS
        return self.clock.due(self.video.seconds_at(segment), now)

    def playing_seconds(self, now: float) -> float | None:
        return None if self.clock.started_at is None else now - self.clock.started_at

    def advance(self, now: float, *, alone: bool) -> None:
        """Also moves the clock, and keeps the cache from evicting what is in the window."""
        video, size = self.video, self.video.geometry.segment_bytes
        self._advance_clock(now)
        start = self.position // size
        playhead, speed = self.clock.playhead(now), self.clock.speed
        stop, server_stop = self._stops(start)
        fresh_stop = stop
        if self.purpose is Purpose.WATCH:
            age, taken = now - self.clock.requested_at, self._taken_seconds()
            fresh_stop = video.segment_after(
                deadlines.fresh_reach(playhead, taken, age, alone=alone)
            )
            # Only a lone viewer's reader can pull it past the maximum lead.
            lead_stop = video.segment_after(playhead + tuning.MAX_LEAD_SECONDS * speed)
            stop = min(stop, max(lead_stop, fresh_stop))
        unfinished = max(_LEAST_SEGMENTS, limits.MAX_UNFINISHED_BYTES // self._viewings // size)
        room_bytes = self._room_bytes()
        if self.purpose is Purpose.DOWNLOAD:  # it waits for the disk, or the cache would lose it
            unfinished = min(unfinished, self._store.cache.spare_bytes // size)
            room_bytes = min(room_bytes, limits.MAX_UNREAD_DOWNLOAD_BYTES)
        first = self._first_lacking(start)
        stop = min(
            stop,
            start + max(_LEAST_SEGMENTS, room_bytes // self._viewings // size),
            first + min(unfinished, limits.OFFER_SEGMENTS),
        )
        video.shelf.wanted[self] = range(start, max(stop, start + 1))
        self.window = Window(first, stop, server_stop, fresh_stop)

    async def chunks(self) -> AsyncIterator[bytes]:
        size = self.video.geometry.segment_bytes
        while self.position < self.range_stop:
            if self._failure:
                raise UnavailableError(self._failure)
            segment, skipped = divmod(self.position, size)
            blocks = self._unread.pop(segment, None) or await self.video.read(segment)
            if blocks is None:
                await self._wait_for(segment)
                continue
            while self._would_start_too_soon():
                await asyncio.sleep(_CAUTION_CHECK_SECONDS)
            for chunk in _in_chunks(blocks, skipped, self.range_stop - segment * size):
                self._advance_clock(self._loop.time())
                self.position += len(chunk)
                self._advance_clock(self._loop.time())
                if self.purpose is Purpose.WATCH:
                    self._meter.bytes_watched += len(chunk)
                if self._cached_at_start >> segment & 1:
                    self.bytes_from_cache += len(chunk)
                yield chunk

    def gained(self, segment: int) -> None:
        shelf = self.video.shelf
        if self.purpose is Purpose.DOWNLOAD and segment in shelf.wanted.get(self, ()):
            unread = segment >= self.position // self.video.geometry.segment_bytes
            if unread and (blocks := self._store.cache.peek(shelf, segment)):
                self._unread[segment] = blocks
        if self._arrival and segment == self.position // self.video.geometry.segment_bytes:
            self._resume_if(bool(self.video.shelf.cached >> segment & 1))

    def fail(self, reason: str) -> None:
        self._failure = reason
        self._resume_if(True)

    def _stops(self, start: int) -> tuple[int, int]:
        """The segments before which boxes, and the server, may be asked."""
        geometry = self.video.geometry
        range_stop = -(-self.range_stop // geometry.segment_bytes)
        stop = geometry.segments if self._continued else range_stop
        return stop, range_stop if self._reading else start

    def _resume_if(self, ready: bool) -> None:
        if ready and self._arrival and not self._arrival.done():
            self._arrival.set_result(None)

    async def _wait_for(self, segment: int) -> None:
        if self._failure or self.video.shelf.cached >> segment & 1:
            return
        self._arrival = self._loop.create_future()
        self._blocked_at = self._loop.time()
        try:
            await self._arrival
        finally:
            self._arrival = None

    def _would_start_too_soon(self) -> bool:
        """A later start is better than a stall just after it."""
        clock = self.clock
        if not self._cautious or clock.started_at is not None or self._failure:
            return False
        now = self._loop.time()
        enough_seconds = clock.playhead(now) + tuning.CAUTIOUS_OPENING_SECONDS * clock.speed
        enough = min(self.video.segment_after(enough_seconds), self.window.stop)
        patient = now < clock.requested_at + tuning.MOST_CAUTION_SECONDS
        return patient and self._first_lacking(self.window.first) < enough

    def _taken_seconds(self) -> float:
        return self.video.manifest.time_index.time_at(self.position)

    def _advance_clock(self, now: float) -> None:
        clock, meter = self.clock, self._meter
        starting = clock.started_at is None
        held_seconds = clock.advance(now, self._taken_seconds())
        if self.purpose is not Purpose.WATCH:
            return
        if not (starting or held_seconds):
            self._flowing_at = now
        # A reader that is not waiting has paused; one that has just come back has not stalled.
        if self.waiting and self.position > self.start:
            meter.stall_seconds += min(held_seconds, 1.0)
        if starting and clock.started_at and len(meter.startups_seconds) < limits.MAX_READERS:
            meter.startups_seconds.append(now - clock.requested_at)

    def _room_bytes(self) -> int:
        """How much may be fetched ahead of readers without evicting what they have yet to read."""
        in_memory = limits.MAX_UNWRITTEN_BYTES // 2
        if self._store.cache.strained or self._store.space.problem:
            return in_memory
        return max(in_memory, self._cache_bytes // 2)


def _in_chunks(blocks: list[bytes], start: int, stop: int) -> Iterator[bytes]:
    """Bytes of a segment. A large one goes in parts, as copying it whole would hold the loop."""
    length = len(blocks[0])
    count = _CHUNK_BYTES // length
    for first in range(start // length, min(len(blocks), -(-stop // length)), count):
        offset = first * length
        yield b"".join(blocks[first : first + count])[max(0, start - offset) : stop - offset]
