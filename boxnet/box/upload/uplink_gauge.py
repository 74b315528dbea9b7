"""Watching, while blocks are being sent, for an uplink that is slower than `--upload`."""

import asyncio
from random import Random

from boxnet.policy import rates
from boxnet.policy.rates import UplinkEstimate
from boxnet.sending.queue import SendQueue
from boxnet.tasks import Tasks
from boxnet.wire.limiter import Limiter
from boxnet.wire.tracker_link import TrackerLink

_MEASURE_SECONDS = 0.5
_MEASURED_LINKS = 2
_SUSPECT_SECONDS = 0.15  # of round trip; only then is the tracker troubled with pings


class UplinkGauge:
    def __init__(
        self,
        uplink: UplinkEstimate,
        tracker: TrackerLink,
        random: Random,
        tasks: Tasks,
        queue: SendQueue,
        limiter: Limiter,
    ) -> None:
        self._loop = asyncio.get_running_loop()
        self._uplink = uplink
        self._tracker = tracker
        self._random = random
        self._tasks = tasks
        self._queue = queue
        self._limiter = limiter
        self._measuring = False

    def start(self) -> None:
        """It stops by itself once nothing is sent."""
        if not self._measuring:
            self._measuring = True
            self._tasks.spawn(self._measure())

    async def _measure(self) -> None:
        queue, limiter, suspected = self._queue, self._limiter, False
        try:
            while True:
                links = list(queue.served)
                links = self._random.sample(links, min(len(links), _MEASURED_LINKS))
                queue.served.clear()
                began, sent_bytes = self._loop.time(), limiter.total_bytes
                for link in links:
                    link.ping()
                witness = self._tracker.link if suspected else None
                if witness:
                    witness.ping()
                await asyncio.sleep(_MEASURE_SECONDS)
                suspected = any(link.round_trip_seconds > _SUSPECT_SECONDS for link in links)
                queues = [link.queue_seconds for link in links]
                self._uplink.observe(
                    rates.own_queue(queues, witness.queue_seconds if witness else None),
                    limiter.total_bytes - sent_bytes,
                    self._loop.time() - began,
                )
                limiter.bytes_per_second = self._uplink.bytes_per_second
                if not queue.served:
                    return
        finally:
            self._measuring = False
