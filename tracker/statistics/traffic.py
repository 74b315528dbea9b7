"""Adding up what boxes and servers report, for the dashboard. Nothing else depends on it."""

from collections import Counter, deque
from collections.abc import Mapping
from dataclasses import dataclass
from statistics import quantiles

from boxnet.wire.messages import REPORT_SECONDS, Report
from tracker.statistics.snapshots import Peak, Sample

_HISTORY_SAMPLES = 720  # an hour
_RECENT_STARTUPS = 1000
_REMEMBERED_TRACKERS = 1024  # so that one which was cut off is not counted twice
WRAP = 1 << 64  # msgpack holds no more, and boxes may report anything
_PEAK_SECONDS = 1800.0
_PEAK_MEMORY_SECONDS = 7 * 86400.0


@dataclass
class _HalfHour:
    """Sums over its samples."""

    samples: int = 0
    server: float = 0.0
    watched: float = 0.0


class Traffic:
    """Totals are counted by name. Those of a cluster's other trackers come whole, again and again,
    so one that is missed loses nothing."""

    def __init__(self) -> None:
        self.own: Counter[str] = Counter()  # of the boxes and servers that are linked here
        self.history: deque[Sample] = deque(maxlen=_HISTORY_SAMPLES)
        self.latest: dict[bytes, tuple[float, Report]] = {}  # by box
        self._others: Counter[str] = Counter()
        self._heard: dict[bytes, Mapping[str, int]] = {}  # by tracker, the latest last
        self._startups_ms: deque[int] = deque(maxlen=_RECENT_STARTUPS)
        self._untold_startups_ms: deque[int] = deque(maxlen=_RECENT_STARTUPS)
        self._sampled: Counter[str] = Counter()
        self._half_hours: dict[float, _HalfHour] = {}  # by when each began

    @property
    def totals(self) -> Counter[str]:
        return self.own + self._others

    def from_server(self, sent_bytes: int, preseeded_bytes: int, *, own: bool = True) -> None:
        (self.own if own else self._others).update(server=sent_bytes, preseeded=preseeded_bytes)

    def from_box(self, box: bytes, report: Report, now: float, *, own: bool = True) -> None:
        self.latest[box] = (now, report)
        totals = self.own if own else self._others
        totals["peers"] += report.bytes_uploaded
        totals["watched"] += report.bytes_watched
        totals["stall_ms"] += report.stall_ms
        if report.startups_ms:
            totals["startups"] += len(report.startups_ms)
            self._startups_ms.extend(report.startups_ms)
            if own:
                self._untold_startups_ms.extend(report.startups_ms)

    def from_tracker(
        self, tracker: bytes, totals: Mapping[str, int], startups_ms: list[int], *, is_older: bool
    ) -> None:
        """Of one that `is_older` than this one, what it counted before we met is left out."""
        before = self._heard.pop(tracker, totals if is_older else {})
        self._heard[tracker] = totals
        if len(self._heard) > _REMEMBERED_TRACKERS:
            del self._heard[next(iter(self._heard))]
        self._others.update({key: (n - before.get(key, 0)) % WRAP for key, n in totals.items()})
        self._startups_ms.extend(startups_ms)

    def for_trackers(self) -> tuple[dict[str, int], list[int]]:
        """The own totals, and the start-ups since the last call."""
        startups_ms = list(self._untold_startups_ms)
        self._untold_startups_ms.clear()
        return {key: total % WRAP for key, total in self.own.items()}, startups_ms

    def current(self, box: bytes, now: float) -> Report | None:
        """The box's last report, if its traffic is still that of the moment."""
        at, report = self.latest.get(box, (0.0, None))
        return report if now - at < 2 * REPORT_SECONDS else None

    def sample(self, wall_time: float, viewers: int) -> None:
        totals = self.totals
        server, peers, watched, preseeded = (
            (totals[key] - self._sampled[key]) / REPORT_SECONDS
            for key in ("server", "peers", "watched", "preseeded")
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
        recent = [each / 1000 for each in self._startups_ms]
        if len(recent) < 2:
            return (recent[0], recent[0]) if recent else (0.0, 0.0)
        cuts = quantiles(recent, n=20, method="inclusive")
        return cuts[9], cuts[18]
