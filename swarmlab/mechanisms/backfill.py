"""Zhao's back-fill: after a seek, fetch part of what lies just behind, for the viewers there.

It lives here because it does not pay: the tracker knows where each viewing began, so a box that
has seeked is simply not offered to those behind that point.
"""

import asyncio
from contextlib import AbstractContextManager, suppress
from typing import Any
from unittest.mock import patch

from boxnet.box.allocation.collector import Collector
from boxnet.box.allocation.stripe_demands import HelpDemand
from boxnet.box.allocation.stripe_fetches import StripeFetches
from boxnet.box.box import Box
from boxnet.box.fetch.demand import Window
from boxnet.box.fetch.fetch import Fetch
from boxnet.box.tracking.announcer import Announcer
from boxnet.errors import BoxnetError

SHARE = 0.3  # of the data: the paper's q_min
SECONDS = 15.0  # about as far as the viewers who have this box in their choice set


class _Backfill(HelpDemand):
    stop_segment = 0

    def advance(self, now: float, *, alone: bool) -> None:
        super().advance(now, alone=alone)
        stop = min(self.window.stop, self.stop_segment)
        self.window = Window(self.window.first, stop, stop, stop)


async def _fill(box: Box, video_id: bytes, offset: int) -> None:
    now = asyncio.get_running_loop().time()
    with suppress(BoxnetError, TimeoutError):
        video = await box.videos.open(box.catalog[video_id])
        blocks = video.geometry.segment_blocks
        stripes = sum(
            1 << j for j in box.runtime.random.sample(range(blocks), round(SHARE * blocks))
        )
        collector = Collector(box.store, video, stripes, box.tasks)
        start = max(0, offset - int(SECONDS * video.manifest.bytes_per_second))
        demand = _Backfill(video, collector, start, now)
        demand.stop_segment = offset // video.geometry.segment_bytes
        async with asyncio.timeout(4 * SECONDS):
            await StripeFetches(box.videos, box.fetches, box.announcer).run(
                demand, video.geometry.segments
            )


def patches() -> list[AbstractContextManager[Any]]:
    read, viewing = Box.read, Announcer.viewing

    def read_and_fill(box: Box, video: bytes, start: int, stop: int) -> Any:
        if start:
            box.tasks.spawn(_fill(box, video, start))
        return read(box, video, start, stop)

    def announce_earlier(announcer: Announcer, fetch: Fetch, start: int) -> None:
        behind = int(SECONDS * fetch.demand.video.manifest.bytes_per_second)
        viewing(announcer, fetch, max(0, start - behind))

    return [
        patch.object(Box, "read", read_and_fill),
        patch.object(Announcer, "viewing", announce_earlier),
    ]
