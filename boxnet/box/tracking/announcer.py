"""What a box tells the tracker: what it holds, what it views, and figures for the dashboard.

The tracker predicts download positions, so a viewing is reported only when it starts, stops, or
drifts from the prediction, as after a pause.
"""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass, replace

from boxnet import bits, limits
from boxnet.box.api import MappingStatistics
from boxnet.box.fetch.fetch import Fetch
from boxnet.box.links.peers import Peers
from boxnet.box.meter import Meter
from boxnet.policy import tuning
from boxnet.sending.queue import SendQueue
from boxnet.sending.uplink import Uplink
from boxnet.store.shelf import Shelf
from boxnet.store.store import Store
from boxnet.wire.messages import REPORT_SECONDS, Holding, Holdings, Report, Stopped, Viewing
from boxnet.wire.tracker_link import TrackerLink

_HOLDINGS_SECONDS = 1.0  # changes are gathered for this long
_HOLDINGS_AT_ONCE = 512
_STILL_SECONDS = 3.0  # a download position that has not moved for this long is paused


@dataclass(slots=True)
class _Told:
    start: int
    position: int = 0
    rate: int = 0
    at: float = 0.0
    seen_position: int = 0
    moved_at: float = 0.0


class Announcer:
    def __init__(
        self,
        tracker: TrackerLink,
        store: Store,
        meter: Meter,
        uplink: Uplink,
        queue: SendQueue,
        peers: Peers,
        mapping: Callable[[], MappingStatistics],
    ) -> None:
        self._loop = asyncio.get_running_loop()
        self._tracker = tracker
        self._store = store
        self._meter = meter
        self._uplink = uplink
        self._queue = queue
        self._peers = peers
        self._mapping = mapping
        self._told: dict[Fetch, _Told] = {}
        self._changed: dict[Shelf, None] = {}
        self._timer: asyncio.TimerHandle | None = None
        self._holdings_at = -REPORT_SECONDS
        self._reported = Meter()
        self._reported_upload = 0
        self._last_report: Report | None = None

    def rejoined(self) -> None:
        self._changed = dict.fromkeys(self._store.space.shelves.values())
        self._send_holdings()
        for fetch in self._told:
            self._tell(fetch, self._loop.time())
        self._last_report = None

    def changed(self, shelf: Shelf) -> None:
        self._changed[shelf] = None
        if self._timer is None:
            # A full store changes with every segment, so later changes go as seldom as reports.
            soonest = self._loop.time() + _HOLDINGS_SECONDS
            self._holdings_at = max(soonest, self._holdings_at + REPORT_SECONDS)
            self._timer = self._loop.call_at(self._holdings_at, self._send_holdings)

    def viewing(self, fetch: Fetch, start: int) -> None:
        now = self._loop.time()
        self._told[fetch] = _Told(start, moved_at=now)
        self._tracker.set_viewing(True)
        self._tell(fetch, now)

    def check_drift(self, fetch: Fetch, now: float) -> None:
        told, video = self._told[fetch], fetch.demand.video
        position = fetch.demand.window.first * video.geometry.segment_bytes
        if position != told.seen_position:
            told.seen_position, told.moved_at = position, now
        drift = abs(told.position + told.rate * (now - told.at) - position)
        if drift > tuning.DRIFT_SECONDS * video.manifest.bytes_per_second and now > told.at + 1:
            self._tell(fetch, now)

    def stopped(self, fetch: Fetch) -> None:
        del self._told[fetch]
        self._tracker.set_viewing(bool(self._told))
        self.report_now(fetch.demand.video.shelf)
        self._tracker.send(Stopped(fetch.channel))

    def report_now(self, shelf: Shelf) -> None:
        self._changed[shelf] = None
        self._send_holdings()

    def close(self) -> None:
        if self._timer:
            self._timer.cancel()

    async def keep_reporting(self) -> None:
        while True:
            await asyncio.sleep(REPORT_SECONDS)
            report = self._report()
            traffic = report.bytes_uploaded or report.bytes_watched or report.bytes_from_server
            if traffic or report != self._last_report:
                self._last_report = report
                self._tracker.send(report)

    def _tell(self, fetch: Fetch, now: float) -> None:
        told, video = self._told[fetch], fetch.demand.video
        paused = now - told.moved_at > _STILL_SECONDS
        told.position, told.at = fetch.demand.window.first * video.geometry.segment_bytes, now
        told.rate = 0 if paused else int(video.manifest.bytes_per_second)
        self._tracker.send(Viewing(fetch.channel, video.id, told.start, told.position, told.rate))

    def _send_holdings(self) -> None:
        self._holdings_at = min(self._holdings_at, self._loop.time())
        self.close()
        self._timer = None
        openings = self._store.space.openings
        holdings = [_holding(shelf, openings.get(shelf.video, 0)) for shelf in self._changed]
        self._changed.clear()
        for start in range(0, len(holdings), _HOLDINGS_AT_ONCE):
            self._tracker.send(Holdings(holdings[start : start + _HOLDINGS_AT_ONCE]))

    def _report(self) -> Report:
        meter, before, space = self._meter, self._reported, self._store.space
        flows = sorted(meter.flows.items(), key=lambda flow: -flow[1])[: limits.MAX_NEIGHBOURS]
        allocation_bytes = self._store.kept_bytes()
        report = Report(
            bytes_uploaded=self._queue.payload_bytes - self._reported_upload,
            bytes_watched=meter.bytes_watched - before.bytes_watched,
            bytes_from_server=meter.bytes_from_server - before.bytes_from_server,
            flows=flows,
            stall_ms=int((meter.stall_seconds - before.stall_seconds) * 1000),
            startups_ms=[int(seconds * 1000) for seconds in meter.startups_seconds],
            upload=self._uplink.promised,
            storage_bytes=space.limit_bytes,
            cache_bytes=max(0, space.used_bytes - allocation_bytes),
            allocation_bytes=allocation_bytes,
            links=self._peers.counts_by_way(),
            line_upload=self._uplink.capacity,
            mapped_port=self._mapping().port,
            mapped_by=self._mapping().protocol,
        )
        meter.flows.clear()
        meter.startups_seconds.clear()
        self._reported, self._reported_upload = replace(meter), self._queue.payload_bytes
        return report


def _holding(shelf: Shelf, opening: int) -> Holding:
    """An opening alone is left out: such boxes would crowd out the sources that have the rest."""
    runs = [run for run in bits.runs(shelf.cached) if bits.span(*run) & ~opening]
    runs.sort(key=lambda run: run[0] - run[1])
    size = shelf.geometry.segment_bytes
    cached = [(start * size, stop * size) for start, stop in runs[: limits.MAX_HELD_RANGES]]
    return Holding(shelf.video, shelf.whole_stripes(), cached)
