"""Running one fetch of given stripes to its end, for pre-seeding and for helping alike."""

import asyncio

from boxnet.box.allocation.collector import Collector
from boxnet.box.content.open_videos import OpenVideos
from boxnet.box.fetch.demand import Need
from boxnet.box.fetch.fetches import Fetches
from boxnet.box.tracking.announcer import Announcer
from boxnet.errors import UnavailableError

_GIVE_UP_SECONDS = 60.0


class StripeFetches:
    def __init__(self, videos: OpenVideos, fetches: Fetches, announcer: Announcer) -> None:
        self.videos = videos
        self._fetches = fetches
        self._announcer = announcer

    async def run(self, need: Need, collector: Collector) -> None:
        """Returns once all is stored. UnavailableError if it cannot be had or there is no room."""
        loop, video = asyncio.get_running_loop(), need.video
        ended: asyncio.Future[None] = loop.create_future()

        def check() -> None:
            if need.first >= need.stop:
                need.progress_at = loop.time()  # it is held back, not stuck
            if ended.done():
                return
            if self.videos.get(video.id) is not video:
                collector.abandoned = "The video was unpublished."
            if collector.abandoned:
                ended.set_exception(UnavailableError(collector.abandoned))
            elif need.first >= video.geometry.segments and not collector.writing:
                ended.set_result(None)
            elif loop.time() - need.progress_at > _GIVE_UP_SECONDS:
                ended.set_exception(UnavailableError("Nobody is sending these stripes."))

        fetch = self._fetches.start(need, check)
        self.videos.hold(video)
        video.goals.append(collector)
        try:
            await ended
        finally:
            self._fetches.end(fetch)
            video.goals.remove(collector)
            self.videos.release(video)
            self._announcer.report_now(video.shelf)
