"""Being a helper box: fetching a thin slice of a video that lacks upload, to forward it."""

import asyncio
import logging

from boxnet import bits
from boxnet.box.allocation.collector import Collector
from boxnet.box.allocation.stripe_demands import HelpDemand
from boxnet.box.allocation.stripe_fetches import StripeFetches
from boxnet.box.settings import BoxSettings
from boxnet.box.tracking.directory import Directory
from boxnet.errors import BoxnetError, UnavailableError
from boxnet.store.store import Store
from boxnet.tasks import Tasks
from boxnet.wire.messages import Help

log = logging.getLogger(__name__)


class Helping:
    def __init__(
        self,
        settings: BoxSettings,
        store: Store,
        tasks: Tasks,
        directory: Directory,
        stripe_fetches: StripeFetches,
        stripes_changed: asyncio.Event,
    ) -> None:
        self.order: Help | None = None
        self._loop = asyncio.get_running_loop()
        self._settings = settings
        self._store = store
        self._tasks = tasks
        self._directory = directory
        self._stripe_fetches = stripe_fetches
        self._stripes_changed = stripes_changed
        self._task: asyncio.Task[None] | None = None
        self._demand: HelpDemand | None = None

    def stripes_of(self, video: bytes) -> int:
        return self.order.stripes if self.order and self.order.video == video else 0

    def receive(self, order: Help) -> None:
        if order.stripes and order.stripes == self.stripes_of(order.video):
            if self._demand:
                self._demand.move_front(order.front, self._loop.time())
            return
        self.stop()
        if order.stripes and self._settings.helps and not self._settings.paused:
            self.order = order
            self._task = self._tasks.spawn(self._help(order))

    def stop(self) -> None:
        if self._task:
            self._task.cancel()
            self._end()

    async def _help(self, order: Help) -> None:
        collector = None
        try:
            if (entry := self._directory.catalog.carried.get(order.video)) is None:
                raise UnavailableError("It is not in the catalog.")
            video = await self._stripe_fetches.videos.open(entry)
            stripes = bits.lowest(order.stripes & video.all_stripes, video.geometry.segment_blocks)
            collector = Collector(self._store, video, stripes, self._tasks)
            now = self._loop.time()
            self._demand = HelpDemand(video, collector, order.start, now)
            self._demand.move_front(order.front, now)
            await self._stripe_fetches.run(self._demand, video.geometry.segments)
        except BoxnetError as error:
            log.info("Cannot help with %s: %s", order.video.hex(), error)
            # The tracker repeats its order, which is tried afresh unless the store had no room.
            if not (collector and collector.abandoned):
                self._end()

    def _end(self) -> None:
        self.order = self._task = self._demand = None
        self._stripes_changed.set()
