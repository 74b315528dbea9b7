"""What a run is measured by. Bytes are counted on the modelled links, not by the daemons' word."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import fmean

from blake3 import blake3

from boxnet.box.box import Box
from boxnet.wire.messages import Blocks, Hashes, Recoded
from swarmlab.preseeding import Preseeded
from swarmlab.viewer import Viewer
from swarmlab.world import World

Metrics = dict[str, float | int | str | None]
_WORST_OF_RUNS = ("startup_p95", "startup_max", "upload_limit_use")
_TOTAL_OF_RUNS = ("stall_seconds", "unfinished")


@dataclass
class Result:
    metrics: Metrics = field(default_factory=dict)
    # For each second: bytes that the server sent, bytes that boxes sent, and viewers fetching.
    timeline: list[tuple[int, int, int]] = field(default_factory=list)
    startups_seconds: list[float] = field(default_factory=list)
    leads_seconds: list[float] = field(default_factory=list)
    uplink_use: list[float] = field(default_factory=list)  # of each box, while anyone fetched
    failures: list[str] = field(default_factory=list)


def percentile(values: Sequence[float], share: float) -> float:
    """By nearest rank, so that it is a value that occurred."""
    return sorted(values)[max(0, math.ceil(share * len(values)) - 1)] if values else 0.0


def combine(runs: Sequence[Metrics]) -> Metrics:
    """Means, except that faults add up and start-ups are those of the worst run."""
    combined = dict(runs[0])
    for name in combined:
        values = [value for run in runs if isinstance(value := run[name], int | float)]
        if len(values) == len(runs) > 1 and name != "seed":
            way = max if name in _WORST_OF_RUNS else sum if name in _TOTAL_OF_RUNS else fmean
            figure = way(values)
            combined[name] = round(figure) if isinstance(values[0], int) else figure
    return combined | {"runs": len(runs)}


class Recorder:
    def __init__(self, world: World, preseeded: Preseeded) -> None:
        self.viewers: list[Viewer] = []
        self._world = world
        self._preseeded = preseeded
        self._result = Result()
        self._trace = blake3()
        self._sent = self._sent_at_start = self._bytes_sent()
        self._written = self._bytes_written()
        self._server_sent = self._server_at_start = world.server_host.bytes_sent
        self._counted_at_start = self._counters()
        self._upload_limit_use = 0.0
        world.internet.bytes_by_kind.clear()
        world.internet.cross_zone_bytes = 0

    def sample(self) -> None:
        """Called each second."""
        world, sent = self._world, self._bytes_sent()
        seconds = [now - before for now, before in zip(sent, self._sent, strict=True)]
        leads = [lead for viewer in self.viewers if (lead := viewer.lead_seconds()) is not None]
        server_bytes = world.server_host.bytes_sent - self._server_sent
        self._result.timeline.append((server_bytes, sum(seconds), len(leads)))
        self._result.leads_seconds += leads
        self._trace.update(repr((server_bytes, seconds, leads)).encode())
        self._sent, self._server_sent = sent, world.server_host.bytes_sent
        # A second may hold one block more than its due, as the limiter lets whole blocks go.
        block_bytes = next(iter(world.library.manifests.values())).geometry.block_bytes
        written, self._written = self._written, self._bytes_written()
        for home, now, before in zip(world.homes, self._written, written, strict=True):
            if home.group.upload:
                use = (now - before - block_bytes) / home.group.upload
                self._upload_limit_use = max(self._upload_limit_use, use)

    def result(self, vanished: int) -> Result:
        world, result, viewers = self._world, self._result, self.viewers
        by_kind = world.internet.bytes_by_kind
        traffic = max(1, sum(by_kind.values()))
        block_traffic = by_kind[Blocks.kind] + by_kind[Recoded.kind] + by_kind[Hashes.kind]
        payload, useless = (
            now - before
            for now, before in zip(self._counters(), self._counted_at_start, strict=True)
        )
        server_bytes = world.server_host.bytes_sent - self._server_at_start
        watched = sum(viewer.bytes_watched for viewer in viewers)
        startups = result.startups_seconds = [s for each in viewers for s in each.startups_seconds]
        busy_seconds = max(1, sum(fetching > 0 for _, _, fetching in result.timeline))
        result.uplink_use = [
            (now - before) / busy_seconds / home.host.up
            for home, now, before in zip(world.homes, self._sent, self._sent_at_start, strict=True)
        ]
        result.failures = [viewer.failure for viewer in viewers if viewer.failure]
        finished = sum(viewer.finished for viewer in viewers)
        result.metrics = {
            "scenario": world.scenario.name,
            "seed": world.seed,
            "server_share": server_bytes / max(1, watched),
            "stall_seconds": sum(viewer.stall_seconds for viewer in viewers),
            "startup_median": percentile(startups, 0.5),
            "startup_p95": percentile(startups, 0.95),
            "startup_max": max(startups, default=0.0),
            "viewers": world.scenario.viewer_count,
            "finished": finished,
            "vanished": vanished,
            "unfinished": world.scenario.viewer_count - finished - vanished,
            "server_bytes": server_bytes,
            "bytes_watched": watched,
            "useless_share": useless / traffic,
            "control_share": (traffic - block_traffic) / traffic,
            "framing_share": (block_traffic - payload) / traffic,
            "recoded_share": by_kind[Recoded.kind] / traffic,
            "cross_zone_share": world.internet.cross_zone_bytes / traffic,
            "upload_limit_use": self._upload_limit_use,
            "preseed_stored_bytes": self._preseeded.stored_bytes,
            "preseed_server_bytes": self._preseeded.server_bytes,
            "preseed_server_copies": self._preseeded.server_copies,
            "preseed_seconds": self._preseeded.seconds,
            "predicted_server_share": self._preseeded.predicted_server_share,
            "trace": self._trace.hexdigest(8),
        }
        return result

    def _bytes_sent(self) -> list[int]:
        return [home.host.bytes_sent for home in self._world.homes]

    def _bytes_written(self) -> list[int]:
        return [home.host.bytes_written for home in self._world.homes]

    def _counters(self) -> tuple[int, int]:
        """The payload that boxes have received, and how much of it was useless."""
        boxes: list[Box] = [
            box for home in self._world.homes for box in (*home.past, home.box) if box
        ]
        meters = [box.meter for box in boxes]
        return (
            sum(meter.bytes_from_peers + meter.bytes_from_server for meter in meters),
            sum(meter.useless_bytes for meter in meters),
        )
