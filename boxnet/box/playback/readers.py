"""The players that are reading from a box. Ranges that continue one another share a viewing."""

import asyncio
from collections.abc import AsyncGenerator, AsyncIterator, Callable, Iterator
from contextlib import contextmanager

from boxnet import limits
from boxnet.box.content.assembly import Assembly
from boxnet.box.content.open_videos import OpenVideos
from boxnet.box.content.video import Video
from boxnet.box.fetch.demand import Purpose
from boxnet.box.fetch.fetch import Fetch
from boxnet.box.fetch.fetches import Fetches
from boxnet.box.links.peers import Peers
from boxnet.box.links.servers import Servers
from boxnet.box.meter import Meter
from boxnet.box.playback.viewing import Viewing
from boxnet.box.settings import BoxSettings
from boxnet.box.tracking.announcer import Announcer
from boxnet.errors import BusyError
from boxnet.media.catalog import Entry
from boxnet.policy import tuning
from boxnet.policy.clock import PlaybackClock
from boxnet.runtime import Runtime
from boxnet.store.store import Store
from boxnet.tasks import Tasks
from boxnet.wire.messages import Contact

_LINGER_SECONDS = 3.0  # a finished range keeps its sources this long, for the next one
_LINGERING = 8
_REMEMBERED_CLOCKS = 32
_CHECK_SECONDS = 0.25


class Readers:
    def __init__(
        self,
        runtime: Runtime,
        settings: BoxSettings,
        store: Store,
        servers: Servers,
        peers: Peers,
        meter: Meter,
        tasks: Tasks,
        videos: OpenVideos,
        fetches: Fetches,
        announcer: Announcer,
        started: Callable[[], None],
    ) -> None:
        self.count = 0
        self.viewings: dict[Viewing, Fetch] = {}
        self._loop = asyncio.get_running_loop()
        self._runtime = runtime
        self._settings = settings
        self._store = store
        self._servers = servers
        self._peers = peers
        self._meter = meter
        self._tasks = tasks
        self._videos = videos
        self._fetches = fetches
        self._announcer = announcer
        self._started = started
        self._lingering: dict[Viewing, asyncio.TimerHandle] = {}
        self._timer: asyncio.TimerHandle | None = None
        self._clocks: dict[tuple[bytes, int], PlaybackClock] = {}  # by where a range ended

    @contextmanager
    def read(
        self, entry: Entry, start: int, stop: int, speed: float, purpose: Purpose
    ) -> Iterator[AsyncIterator[bytes]]:
        requested_at, stop = self._loop.time(), min(stop, entry.size)
        viewing: Viewing | None = None

        async def chunks() -> AsyncGenerator[bytes, None]:
            nonlocal viewing
            video, scouted = await self.open(entry, start)
            viewing = self._attach(video, range(start, stop), speed, purpose, requested_at)
            self.viewings[viewing].follow(scouted)
            async for chunk in self.pour(viewing):
                yield chunk

        try:
            with self.counted():
                yield chunks()
        finally:
            if viewing:
                self._detach(viewing)

    @contextmanager
    def counted(self) -> Iterator[None]:
        if self.count >= limits.MAX_READERS:
            raise BusyError(f"This box is serving its limit of {limits.MAX_READERS} readers.")
        self.count += 1
        try:
            yield
        finally:
            self.count -= 1

    async def pour(self, viewing: Viewing) -> AsyncIterator[bytes]:
        if fetch := self.viewings.get(viewing):  # or it was withdrawn, and is about to say so
            fetch.wake()
        async for chunk in viewing.chunks():
            # A fast reader must not wait for the next tick to move the window on.
            first, end, _, _ = viewing.window
            if fetch and first >= end - 1 and end < viewing.video.geometry.segments:
                fetch.wake()
            yield chunk

    def steer(self, video: bytes, playhead_seconds: float, speed: float) -> None:
        now = self._loop.time()
        # Data that a reader has already taken is all that its player can be playing.
        playing = [
            viewing
            for viewing in self.viewings
            if viewing.video.id == video
            and viewing.purpose is Purpose.WATCH
            and (index := viewing.video.manifest.time_index).time_at(viewing.start)
            <= playhead_seconds
            <= index.time_at(viewing.position)
        ]
        if playing:
            nearest = min(playing, key=lambda each: abs(each.playhead(now) - playhead_seconds))
            nearest.clock.steer(now, playhead_seconds, speed)

    def is_safe(self, now: float) -> bool:
        """Whether all playback here has lead enough that pre-seeding may use the link."""
        return all(
            each.window.is_empty
            or each.due(each.window.first, now) - now > tuning.SAFE_LEAD_SECONDS
            for each in self.viewings
        )

    def problem(self, viewing: Viewing) -> str:
        if self.viewings[viewing].server_estimate.refuses:
            return "The server cannot send this video, and no box has this part."
        if problem := self._servers.why_unusable():
            return f"{problem} No box has this part of the video."
        return "Neither the server nor any box is sending this part of the video."

    def withdraw(self, video: bytes | None, reason: str) -> None:
        for viewing in [each for each in self.viewings if video in (None, each.video.id)]:
            viewing.fail(reason)
            self.end(viewing)

    async def open(self, entry: Entry, start: int) -> tuple[Video, list[Contact]]:
        scouted: list[Contact] = []
        if await self._videos.held(entry.id):
            return await self._videos.open(entry), scouted
        scouting = self._tasks.spawn(self._fetches.scout(entry.id, start, scouted))
        try:
            return await self._videos.open(entry), scouted
        finally:
            scouting.cancel()

    def parts(self, video: Video) -> tuple[Store, Meter, int, Video, Assembly]:
        """What any viewing of it is made from."""
        assembly = Assembly.of(self._runtime, video, self._tasks, self._peers.ban)
        return self._store, self._meter, self._settings.cache_bytes, video, assembly

    def begin(self, viewing: Viewing) -> Fetch:
        fetch = self.viewings[viewing] = self._fetches.start(viewing)
        self._videos.hold(viewing.video)
        viewing.video.watchers.append(viewing.gained)
        self._announcer.viewing(fetch, viewing.start)
        self._count_viewings()
        self._started()
        return fetch

    def _attach(
        self, video: Video, wanted: range, speed: float, purpose: Purpose, requested_at: float
    ) -> Viewing:
        clock = self._clocks.pop((video.id, wanted.start), None)
        viewing = next(
            (each for each in self._lingering if each.clock is clock and each.purpose is purpose),
            None,
        )
        if viewing:
            self._lingering.pop(viewing).cancel()
        else:
            start_seconds = video.manifest.time_index.time_at(wanted.start)
            own_clock = clock or PlaybackClock(requested_at, start_seconds, speed)
            viewing = Viewing(*self.parts(video), purpose, own_clock, wanted.start)
        viewing.begin_range(wanted.stop, continued=bool(clock))
        if viewing not in self.viewings:
            self.begin(viewing)
        return viewing

    def _detach(self, viewing: Viewing) -> None:
        viewing.end_range()
        if viewing not in self.viewings:
            return
        if viewing.position < viewing.range_stop or viewing.position >= viewing.video.geometry.size:
            self.end(viewing)
            return
        self._clocks[viewing.video.id, viewing.position] = viewing.clock
        if len(self._clocks) > _REMEMBERED_CLOCKS:
            del self._clocks[next(iter(self._clocks))]
        self._lingering[viewing] = self._loop.call_later(_LINGER_SECONDS, self.end, viewing)
        if len(self._lingering) > _LINGERING:
            self.end(next(iter(self._lingering)))

    def end(self, viewing: Viewing) -> None:
        if timer := self._lingering.pop(viewing, None):
            timer.cancel()
        fetch, video = self.viewings.pop(viewing), viewing.video
        self._fetches.end(fetch)
        video.watchers.remove(viewing.gained)
        video.shelf.wanted.pop(viewing, None)
        viewing.assembly.prune()
        self._announcer.stopped(fetch)
        self._videos.release(video)
        self._count_viewings()

    def _count_viewings(self) -> None:
        for viewing in self.viewings:
            viewing.share_memory(len(self.viewings), self._loop.time())
        if self.viewings and self._timer is None:
            self._timer = self._loop.call_later(_CHECK_SECONDS, self._check)
        elif self._timer and not self.viewings:
            self._timer.cancel()
            self._timer = None

    def _check(self) -> None:
        now, self._timer = self._loop.time(), self._loop.call_later(_CHECK_SECONDS, self._check)
        for viewing, fetch in self.viewings.items():
            self._announcer.check_drift(fetch, now)
            hoped_at = max(fetch.server_estimate.usable_at, fetch.progress_at)
            if viewing.has_waited_in_vain(hoped_at, now):
                viewing.fail(self.problem(viewing))
