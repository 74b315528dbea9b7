"""How fast a box pre-seeds: up to its owner's rate, and slower while its downlink has a queue.

Answers to pings tell of that queue. A source's may also have waited behind its own blocks, so the
tracker's link, which is idle, decides.
"""

import asyncio
import math

from boxnet.box.fetch.fetch import Fetch
from boxnet.policy.line_rate import Flow, LineRate, Manners
from boxnet.wire.link import Link
from boxnet.wire.tracker_link import TrackerLink

_MANNERS = Manners(0.025, yields=True)  # blocks come in bursts, which nothing here can spread
_FRESH_SECONDS = 0.6  # for which an answer to a ping counts
_SLOWNESS = 2.0  # requests steer a line less promptly than sending does, so time is stretched
_WITNESS_SECONDS = 0.45  # between pings to the tracker, while a queue is suspected
_AUDIT_SECONDS = 2.0  # otherwise; a link made while a queue stood would never show it
_FLOW_WEIGHT = 0.3
_PRESSED_SHARE = 0.7


class DownlinkPace:
    def __init__(self, ceiling: float, tracker: TrackerLink) -> None:
        self._loop = asyncio.get_running_loop()
        self._line = LineRate(_MANNERS, ceiling, ceiling)
        self._tracker = tracker
        self._source: Link | None = None  # that was pinged last
        self._channel = self._received_bytes = 0
        self._flow = 0.0  # bytes a second
        self._steered_at = self._witnessed_at = -math.inf

    @property
    def bytes_per_second(self) -> float:
        return self._line.rate

    @property
    def line_bytes_per_second(self) -> float:
        """What the downlink carries. Infinite until pre-seeding has filled it."""
        return self._line.measured or math.inf

    @property
    def burst_seconds(self) -> float:
        """How much of the rate to ask for at once. Less costs CPU, so it waits for a need."""
        return 0.25 if self._line.measured is None else 0.04

    def steer(self, fetch: Fetch) -> None:
        """Called a few times a second, while the fetch runs."""
        now, line = self._loop.time(), self._line
        received = fetch.bytes_from_peers + fetch.bytes_from_server
        size_bytes = received - (self._received_bytes if fetch.channel == self._channel else 0)
        seconds = min(now - self._steered_at, _FRESH_SECONDS)
        queue_seconds = self._queue_seconds(since=now - seconds)
        self._channel, self._received_bytes, self._steered_at = fetch.channel, received, now
        self._flow += _FLOW_WEIGHT * (size_bytes / seconds - self._flow)
        if queue_seconds is not None:
            block_seconds = fetch.demand.video.geometry.block_bytes / line.capacity  # is no queue
            line.queue.note(now / _SLOWNESS, max(0.0, queue_seconds - block_seconds))
        line.steer(now / _SLOWNESS, Flow(self._flow, self._flow > _PRESSED_SHARE * line.rate))
        server = fetch.requests.server
        links = [*fetch.requests.boxes, *([server.link] if server else ())]
        self._ping(max(links, key=lambda link: link.heard_at, default=None), now)

    def _ping(self, source: Link | None, now: float) -> None:
        doubtful = self._line.queue.is_suspect
        pause_seconds = _WITNESS_SECONDS if doubtful else _AUDIT_SECONDS
        if self._tracker.link and now > self._witnessed_at + pause_seconds:
            self._witnessed_at = now
            self._tracker.link.ping()
        if source and not (doubtful and self._tracker.link):
            self._source = source
            source.ping()

    def _queue_seconds(self, since: float) -> float | None:
        for link in (self._tracker.link, self._source):
            if link and link.echoes.heard_at > since:
                return link.inward_queue_seconds()
        return None
