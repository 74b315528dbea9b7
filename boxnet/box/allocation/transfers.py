"""The three things that pre-seeding moves: stripes to keep, an opening, or a title to gather."""

import asyncio
from collections.abc import Callable, Sequence
from typing import NamedTuple

from boxnet import bits, limits
from boxnet.box.allocation.collector import WINDOW_SEGMENTS, Collector
from boxnet.box.allocation.downlink_pace import DownlinkPace
from boxnet.box.allocation.openings import Openings
from boxnet.box.allocation.stripe_demands import PreseedDemand
from boxnet.box.allocation.stripe_fetches import GIVE_UP_SECONDS, StripeFetches
from boxnet.box.content.assembly import Assembly
from boxnet.box.content.block_sink import BlockSink
from boxnet.box.content.video import Video
from boxnet.box.fetch.fetch import Fetch
from boxnet.errors import BoxnetError
from boxnet.media.catalog import Entry
from boxnet.media.renditions import FRAGMENTS
from boxnet.store import formats
from boxnet.store.store import Store
from boxnet.tasks import Tasks
from boxnet.wire.messages import Contact

_COLLECTED_BYTES = 8 * limits.MIB  # in memory at once
_LEAST_SEGMENTS = 3
_GIVE_UP_ON_BOXES_SECONDS = 20.0  # the tracker may then name others


class NoRoomError(BoxnetError):
    pass


class Route(NamedTuple):
    """Where a transfer draws from."""

    watch: Callable[[Fetch], None]  # may end it by raising
    contacts: Sequence[Contact] = ()  # with none it searches, and the server sends the rest


class Transfers:
    def __init__(
        self,
        store: Store,
        tasks: Tasks,
        stripe_fetches: StripeFetches,
        assembly_of: Callable[[Video], Assembly],
        openings: Openings,
        pace: DownlinkPace,
        playback_is_safe: Callable[[float], bool],
    ) -> None:
        self.videos = stripe_fetches.videos
        self.pace = pace
        self._store = store
        self._tasks = tasks
        self._stripe_fetches = stripe_fetches
        self._assembly_of = assembly_of
        self._openings = openings
        self._playback_is_safe = playback_is_safe

    @staticmethod
    def at_once(video: Video, stripes: int) -> int:
        """As many of these stripes as one transfer takes."""
        geometry = video.geometry
        fitting = _COLLECTED_BYTES // (WINDOW_SEGMENTS * geometry.block_bytes)
        count = max(1, min(fitting, geometry.segment_blocks))
        return bits.lowest(stripes & video.all_stripes, count)

    async def stripes(
        self, video: Video, stripes: int, segments: range, route: Route, made: int | None = None
    ) -> None:
        """With `made`, they come from the route's boxes or the own disk, and nowhere else."""
        collector = Collector(self._store, video, stripes, self._tasks, made)
        try:
            await self._run(video, collector, segments, route, boxes_only=made is not None)
        except BoxnetError:
            if collector.abandoned:
                raise NoRoomError(collector.abandoned) from None
            raise

    async def attachments(self, video: Video, route: Route) -> None:
        """Those without which a rendition's stripes would be of no use while the server is away."""
        for each in video.manifest.attachments if self._openings.is_rendition(video.id) else ():
            if formats.attachment_name(each.name) not in video.shelf.other_files:
                await self.videos.attachment(
                    video, each.name, ask_others=True, first_from=route.contacts
                )

    async def gather(self, video: Video, segments: range, route: Route) -> None:
        await self._into_cache(video, segments, route, boxes_only=True)
        if bits.span(segments.start, segments.stop) & ~video.shelf.cached:
            raise NoRoomError("The playback cache did not keep what was gathered.")

    async def opening(self, entry: Entry, route: Route) -> None:
        video = await self.videos.open(entry, route.contacts)
        segments = self._openings.admit(video)
        if video.id not in self._store.space.openings:
            return
        self.videos.hold(video)
        try:
            if self._openings.is_rendition(entry.id):
                await self.videos.attachment(
                    video, FRAGMENTS, ask_others=True, first_from=route.contacts
                )
            for start, stop in bits.runs(segments):
                if bits.span(start, stop) & ~video.shelf.cached:
                    await self._into_cache(video, range(start, stop), route, boxes_only=False)
            if not await video.save_manifest():
                raise NoRoomError("The store has no room for an opening.")
        finally:
            self.videos.release(video)
        await self._openings.review()  # it may have shown what the line carries

    async def _into_cache(
        self, video: Video, segments: range, route: Route, *, boxes_only: bool
    ) -> None:
        assembly, key = self._assembly_of(video), object()
        video.shelf.wanted[key] = segments
        try:
            await self._run(video, assembly, segments, route, boxes_only=boxes_only)
        finally:
            del video.shelf.wanted[key]
            assembly.prune()

    async def _run(
        self, video: Video, sink: BlockSink, segments: range, route: Route, *, boxes_only: bool
    ) -> None:
        def may_fetch(now: float) -> bool:
            return self._playback_is_safe(now) and not (is_cached and self._store.cache.strained)

        def watch(fetch: Fetch) -> None:
            # Segments that are wanted wait in memory for as long as the disk does not take them.
            if is_cached and self._store.cache.is_stuck:
                raise NoRoomError("The playback cache has no room.")
            route.watch(fetch)

        is_cached, now = not sink.stripes, asyncio.get_running_loop().time()
        span = WINDOW_SEGMENTS
        if is_cached:
            span = min(span, max(_LEAST_SEGMENTS, _COLLECTED_BYTES // video.geometry.segment_bytes))
        demand = PreseedDemand(video, sink, segments, span, self.pace, may_fetch, now)
        demand.spares_server = boxes_only
        demand.seeks_boxes = not (boxes_only or route.contacts)
        seconds = _GIVE_UP_ON_BOXES_SECONDS if boxes_only else GIVE_UP_SECONDS
        await self._stripe_fetches.run(demand, segments.stop, watch, route.contacts, seconds)
