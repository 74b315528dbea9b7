"""Running one fetch of given stripes to its end, for pre-seeding and for helping alike."""

import asyncio
from collections.abc import Callable

from boxnet.box.allocation.collector import Collector
from boxnet.box.content.open_videos import OpenVideos
from boxnet.box.fetch.demand import Demand
from boxnet.box.fetch.fetch import Fetch
from boxnet.box.fetch.fetches import Fetches
from boxnet.box.tracking.announcer import Announcer
from boxnet.errors import UnavailableError

_GIVE_UP_SECONDS = 60.0
_CHECK_SECONDS = 0.25


class StripeFetches:
    def __init__(self, videos: OpenVideos, fetches: Fetches, announcer: Announcer) -> None:
        self.videos = videos
        self._fetches = fetches
        self._announcer = announcer

    async def run(
        self, demand: Demand, collector: Collector, watch: Callable[[Fetch], None] | None = None
    ) -> None:
        """Returns once all is stored. UnavailableError if it cannot be had or there is no room."""
        loop, video, held_back_at = asyncio.get_running_loop(), demand.video, 0.0
        fetch = self._fetches.start(demand)
        self.videos.hold(video)
        video.sinks.append(collector)
        try:
            while True:
                await asyncio.sleep(_CHECK_SECONDS)
                if watch:
                    watch(fetch)
                if demand.window.is_empty:
                    held_back_at = loop.time()
                if self.videos.get(video.id) is not video:
                    collector.abandoned = "The video was unpublished."
                if collector.abandoned:
                    raise UnavailableError(collector.abandoned)
                if demand.window.first >= video.geometry.segments and not collector.writing:
                    return
                if loop.time() - max(fetch.progress_at, held_back_at) > _GIVE_UP_SECONDS:
                    raise UnavailableError("Nobody is sending these stripes.")
        finally:
            self._fetches.end(fetch)
            video.sinks.remove(collector)
            self.videos.release(video)
            self._announcer.report_now(video.shelf)
