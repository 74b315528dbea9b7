"""Adding up what boxes and servers report, for the dashboard. Nothing else depends on it."""

from collections import deque
from dataclasses import dataclass
from statistics import quantiles

from boxnet.wire.messages import REPORT_SECONDS, Report
from tracker.statistics.snapshots import Peak, Sample

_HISTORY_SAMPLES = 720  # an hour
_RECENT_STARTUPS = 1000
_PEAK_SECONDS = 1800.0
_PEAK_MEMORY_SECONDS = 7 * 86400.0


@dataclass
class _HalfHour:
    """Sums over its samples."""

    samples: int = 0
    server: float = 0.0
    watched: float = 0.0


class Traffic:
    def __init__(self) -> None:
        self.server_bytes = self.peer_bytes = self.watched_bytes = self.preseeded_bytes = 0
        self.stall_seconds = 0.0
        self.startups = 0
        self.history: deque[Sample] = deque(maxlen=_HISTORY_SAMPLES)
        self.latest: dict[bytes, tuple[float, Report]] = {}  # by box
        self._startups_seconds: deque[float] = deque(maxlen=_RECENT_STARTUPS)
        self._sampled = (0, 0, 0, 0)
        self._half_hours: dict[float, _HalfHour] = {}  # by when each began

    def from_server(self, sent_bytes: int, preseeded_bytes: int) -> None:
        self.server_bytes += sent_bytes
        self.preseeded_bytes += preseeded_bytes

    def from_box(self, box: bytes, report: Report, now: float) -> None:
        self.latest[box] = (now, report)
        self.peer_bytes += report.bytes_uploaded
        self.watched_bytes += report.bytes_watched
        self.stall_seconds += report.stall_ms / 1000
        self.startups += len(report.startups_ms)
        self._startups_seconds.extend(each / 1000 for each in report.startups_ms)

    def current(self, box: bytes, now: float) -> Report | None:
        """The box's last report, if its traffic is still that of the moment."""
        at, report = self.latest.get(box, (0.0, None))
        return report if now - at < 2 * REPORT_SECONDS else None

    def sample(self, wall_time: float, viewers: int) -> None:
        totals = (self.server_bytes, self.peer_bytes, self.watched_bytes, self.preseeded_bytes)
        server, peers, watched, preseeded = (
            (total - before) / REPORT_SECONDS
            for total, before in zip(totals, self._sampled, strict=True)
        )
        self.history.append(Sample(wall_time, server, peers, watched, viewers, preseeded))
        self._sampled = totals
        if (began := wall_time - wall_time % _PEAK_SECONDS) not in self._half_hours:
            kept = self._half_hours.items()
            self._half_hours = {at: s for at, s in kept if 0 < began - at < _PEAK_MEMORY_SECONDS}
            self._half_hours[began] = _HalfHour()
        sums = self._half_hours[began]
        sums.samples += 1
        sums.server += server - preseeded
        sums.watched += watched

    def peak(self) -> Peak | None:
        """Chosen by bytes, so that a burst in a half hour that has just begun is not the peak."""
        busiest = max(self._half_hours.items(), key=lambda each: each[1].server, default=None)
        if busiest is None or busiest[1].server <= 0:
            return None
        began, sums = busiest
        return Peak(began, sums.server / sums.samples, sums.watched / sums.samples)

    def startup_median_and_p95(self) -> tuple[float, float]:
        recent = list(self._startups_seconds)
        if len(recent) < 2:
            return (recent[0], recent[0]) if recent else (0.0, 0.0)
        cuts = quantiles(recent, n=20, method="inclusive")
        return cuts[9], cuts[18]
