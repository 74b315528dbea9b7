"""What a week is measured by. The server's bytes are counted on its modelled line."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

from swarmlab.metrics import Metrics, percentile
from swarmlab.scenario import Week
from swarmlab.viewer import Viewer
from swarmlab.week.agenda import DAY, EVENING, HOUR, View
from swarmlab.world import World

SAMPLE_SECONDS = HOUR / 2
SETTLED_DAYS = 3  # the last ones, by which the tracker has had time to learn


class Sample(NamedTuple):
    """Bytes in one half hour."""

    server: int
    preseeded: int  # of the server's, by its own word
    boxes: int
    watched: int


@dataclass
class WeekResult:
    metrics: Metrics = field(default_factory=dict)
    samples: list[Sample] = field(default_factory=list)
    startups_seconds: list[float] = field(default_factory=list)  # on the settled days
    failures: list[str] = field(default_factory=list)


class WeekRecorder:
    def __init__(self, world: World, week: Week) -> None:
        self.playing: dict[Viewer, None] = {}
        self._world = world
        self._week = week
        self._ended: list[tuple[View, Viewer]] = []
        self._samples: list[Sample] = []
        self._totals = Sample(0, 0, 0, 0)

    @contextmanager
    def viewing(self, viewer: Viewer, view: View) -> Iterator[None]:
        self.playing[viewer] = None
        yield
        del self.playing[viewer]
        self._ended.append((view, viewer))

    def sample(self) -> None:
        world = self._world
        assert world.tracker
        totals = Sample(
            world.server_host.bytes_sent,
            world.tracker.overview.statistics().bytes_preseeded,
            sum(home.host.bytes_sent for home in world.homes),
            sum(viewer.bytes_watched for _, viewer in self._ended)
            + sum(viewer.position() for viewer in self.playing),
        )
        self._samples.append(Sample(*(a - b for a, b in zip(totals, self._totals, strict=True))))
        self._totals = totals

    def result(self, views: int) -> WeekResult:
        world, week, totals = self._world, self._week, self._totals
        viewers = [viewer for _, viewer in self._ended]
        furthest: dict[int, int] = {}  # every view begins at the start of its title
        for view, viewer in self._ended:
            furthest[view.title] = max(furthest.get(view.title, 0), viewer.bytes_watched)
        settled_at = (week.days - SETTLED_DAYS) * DAY
        startups = [
            s for v, each in self._ended if v.at >= settled_at for s in each.startups_seconds
        ]
        every_startup = [seconds for viewer in viewers for seconds in viewer.startups_seconds]
        evenings = [
            sample
            for number, sample in enumerate(self._samples)
            if settled_at <= (at := number * SAMPLE_SECONDS) < week.days * DAY
            and EVENING[0] <= at % DAY < EVENING[1]
        ]
        watched = max(1, totals.watched)
        metrics: Metrics = {
            "scenario": world.scenario.name,
            "seed": world.seed,
            "floor_share": sum(furthest.values()) / watched,
            "total_server_share": totals.server / watched,
            "server_share": totals.server / watched,
            "preseed_share": totals.preseeded / watched,
            "evening_server_share": _share(evenings),
            "evening_peak_mbit": self._mbit(max((each.server for each in evenings), default=0)),
            "web_server_peak_mbit": self._mbit(max((each.watched for each in evenings), default=0)),
            "stall_seconds": sum(viewer.stall_seconds for viewer in viewers),
            "startup_median": percentile(startups, 0.5),
            "startup_p95": percentile(every_startup, 0.95),
            "startup_max": max(every_startup, default=0.0),
            "viewers": views,
            "unfinished": views - sum(viewer.finished for viewer in viewers),
            # A title is as much shorter as the days are, so these are the bytes of a real week.
            "server_bytes": round(totals.server * week.compression),
            "bytes_watched": round(totals.watched * week.compression),
            "compression": week.compression,
            "opening_share": len(every_startup) * world.scenario.videos.bitrate / watched,
        }
        failures = [viewer.failure for viewer in viewers if viewer.failure]
        return WeekResult(metrics, self._samples, startups, failures)

    def _mbit(self, sampled_bytes: int) -> float:
        return megabits_a_second(sampled_bytes, self._week)


def megabits_a_second(sampled_bytes: int, week: Week) -> float:
    return sampled_bytes * 8e-6 * week.compression / SAMPLE_SECONDS


def _share(samples: Sequence[Sample]) -> float:
    return sum(each.server for each in samples) / max(1, sum(each.watched for each in samples))
