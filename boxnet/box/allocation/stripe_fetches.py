"""Running one fetch that nobody reads to its end, for pre-seeding and for helping alike."""

import asyncio
from collections.abc import Callable, Sequence

from boxnet.box.allocation.collector import Collector
from boxnet.box.content.open_videos import OpenVideos
from boxnet.box.fetch.demand import Demand
from boxnet.box.fetch.fetch import Fetch
from boxnet.box.fetch.fetches import Fetches
from boxnet.box.tracking.announcer import Announcer
from boxnet.errors import UnavailableError
from boxnet.wire.messages import Contact

GIVE_UP_SECONDS = 60.0
_CHECK_SECONDS = 0.25


class StripeFetches:
    def __init__(self, videos: OpenVideos, fetches: Fetches, announcer: Announcer) -> None:
        self.videos = videos
        self._fetches = fetches
        self._announcer = announcer

    async def run(
        self,
        demand: Demand,
        stop: int,
        watch: Callable[[Fetch], None] | None = None,
        contacts: Sequence[Contact] = (),
        give_up_seconds: float = GIVE_UP_SECONDS,
    ) -> None:
        """Returns once all before segment `stop` is stored. `watch` may end it by raising.

        UnavailableError if it cannot be had or there is no room.
        """
        loop, video, held_back_at = asyncio.get_running_loop(), demand.video, 0.0
        collector = demand.sink if isinstance(demand.sink, Collector) else None
        fetch = self._fetches.start(demand)
        fetch.follow(contacts)
        self.videos.hold(video)
        if collector:
            video.sinks.append(collector)
        try:
            while True:
                await asyncio.sleep(_CHECK_SECONDS)
                if self.videos.get(video.id) is not video:
                    raise UnavailableError("The video was unpublished.")
                if collector and collector.abandoned:
                    raise UnavailableError(collector.abandoned)
                if demand.window.first >= stop and not (collector and collector.writing):
                    return
                if watch:
                    watch(fetch)
                if demand.window.is_empty:
                    held_back_at = loop.time()
                if loop.time() - max(fetch.progress_at, held_back_at) > give_up_seconds:
                    raise UnavailableError("Nobody is sending it.")
        finally:
            self._fetches.end(fetch)
            if collector:
                video.sinks.remove(collector)
            self.videos.release(video)
            self._announcer.report_now(video.shelf)
