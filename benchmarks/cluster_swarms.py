"""Simulated swarms under a cluster of trackers, beside the same under one.

Run: python -m benchmarks.cluster_swarms [--trackers N] [--seeds N] [SCENARIO[,KEY=VALUE]...]...

Boxes are dealt out among the trackers in turn. These are the real ones, on a bus that takes 1 ms
and loses nothing. Exits with 1 if the cluster costs the server a tenth more, or adds stalls.
"""

import asyncio
import math
from dataclasses import replace
from statistics import fmean
from unittest.mock import patch

from benchmarks.support.report import Report, argument_parser, progress
from boxnet.wire.network import Role
from swarmlab import run, scenario
from swarmlab.virtual.network import Host
from swarmlab.world import World
from tracker.daemon import Tracker

SCENARIOS = (
    "flash",
    "homes",
    "adsl,videos.seconds=40,boxes.0.count=12,boxes.1.count=48,viewers.arrive_within_seconds=15",
    "community,storage.deliver=true,videos.seconds=16,videos.titles=24,boxes.0.count=16",
)
SHOWN = ("server_share", "startup_p95", "stall_seconds", "preseed_server_copies")
BUS_SECONDS, MOST_GROWTH = 0.001, 1.1


class MemoryBus:
    beat_seconds = 1.0

    def __init__(self):
        self._queues, self._holder = {}, None

    async def publish(self, batches):
        await asyncio.sleep(BUS_SECONDS)
        for receiver, batch in batches:
            for listener, queue in self._queues.items():
                if receiver in (b"", listener):
                    queue.put_nowait(batch)

    async def listen(self, own_id):
        queue = self._queues[own_id] = asyncio.Queue()
        while True:
            yield await queue.get()

    async def hold_lease(self, holder, seconds):
        self._holder = self._holder or holder
        return self._holder == holder


class Alone(World):
    """Also counts look-ups, and the seconds of video that are watched."""

    lookups = viewer_seconds = 0

    async def kill_tracker(self):
        statistics = self.tracker.overview.statistics()
        Alone.lookups += statistics.lookups
        Alone.viewer_seconds += statistics.bytes_watched / self.scenario.videos.bitrate
        await super().kill_tracker()


def clustered(count):
    class Cluster(World):
        async def start_tracker(self):
            hosts, bus, self.trackers = [self.tracker_host], MemoryBus(), []
            for number in range(1, count):
                host = Host(self.internet, f"tracker{number}", Role.TRACKER, math.inf, math.inf)
                hosts.append(host)
            [first] = self.homes[0].settings.trackers
            addresses = [first._replace(host=host.name) for host in hosts]
            for host, address in zip(hosts, addresses, strict=True):
                runtime = self.power_on(host)
                settings = replace(self.tracker_settings, advertise=address)
                keys = self._enroller(), self._publishers(runtime)
                self.trackers.append(
                    Tracker(runtime, self.state, *keys, settings, self._planner, bus)
                )
                await self.trackers[-1].start()
                await asyncio.sleep(10)  # so the first plans
            self.tracker = self.trackers[0]
            for number, home in enumerate(self.homes):
                home.settings = replace(home.settings, trackers=(addresses[number % count],))

        async def kill_tracker(self):
            for tracker in self.trackers:
                await tracker.stop()

    return Cluster


def main():
    parser = argument_parser(__doc__)
    parser.add_argument("scenarios", nargs="*", default=SCENARIOS)
    parser.add_argument("--trackers", type=int, default=4)
    parser.add_argument("--seeds", type=int, default=2)
    options, report = parser.parse_args(), Report()
    for given in options.scenarios:
        name, *changes = given.split(",")
        loaded, means = scenario.load(name, changes), []
        Alone.lookups = Alone.viewer_seconds = 0
        for count, world in ((1, Alone), (options.trackers, clustered(options.trackers))):
            progress(f"{name} under {count}")
            with patch.object(run, "World", world):
                runs = [run.run(loaded, seed).metrics for seed in range(options.seeds)]
            means.append({key: fmean(each[key] or 0 for each in runs) for key in SHOWN})
            shares = " ".join(f"{100 * each['server_share']:.1f}" for each in runs)
            others = {key: means[-1][key] for key in SHOWN[1:]}
            report.row("swarms", scenario=name, trackers=count, server_percent=shares, **others)
        report.row(
            "look-ups", scenario=name, a_viewer_a_minute=60 * Alone.lookups / Alone.viewer_seconds
        )
        alone, cluster = means
        for key in ("server_share", "preseed_server_copies"):
            if alone[key]:
                report.at_most(f"{name}: growth of {key}", cluster[key] / alone[key], MOST_GROWTH)
        report.at_most(
            f"{name}: more stall, s", cluster["stall_seconds"] - alone["stall_seconds"], 1
        )
    report.finish(options.json)


if __name__ == "__main__":
    main()
