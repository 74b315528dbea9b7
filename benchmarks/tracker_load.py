"""`boxnet tracker` under many boxes: one process, its restart, or a cluster on Redis.

Run: python -m benchmarks.tracker_load [--boxes N] [--restart] [--trackers N]    (Linux)

Each box has its own key and TLS link, passes the test of reachability, and holds stripes of 32
titles and a playback cache of 2. Three in ten are viewing, by Zipf 1, and report as real boxes do.
Look-ups are those of a viewing's start, the dearest kind. They are sent on schedule whatever the
tracker does, and timed from when they were due: first at the rate that such viewers make, then at
rising rates, and last as a flood. There can be no more boxes than `ulimit -n` allows. Exits with 1
if a target is missed.
"""

import asyncio
import gc
import logging
import resource
import shutil
import threading
import time
from contextlib import ExitStack
from itertools import cycle
from pathlib import Path

import uvloop

from benchmarks.support import crowd, opentracker
from benchmarks.support.processes import cpu_seconds, peak_resident_bytes, resident_mb
from benchmarks.support.report import Report, argument_parser, progress
from benchmarks.support.tracked_boxes import SIZE, Boxes
from boxnet.wire import framing
from boxnet.wire import messages as m
from tests.support.members import CatalogServer
from tests.support.services import RedisServer
from tests.support.swarm import Daemon, Swarm, fetch

BOXES, MOST_MB, P99_MS = 30_000, 1000, 50
RETURNING_BOXES, RETURN_SECONDS = 10_000, 20
LOOKUPS_PER_VIEWER = 0.1  # in a second
RATE_STEP, FLOOD = 1000, 20_000  # look-ups a second
LONGEST_PAUSE_MS = 2500  # a lease is renewed every second, and trusted for 3.5 s
_SPARE_DESCRIPTORS = 1000


def percentile(values, share):
    return sorted(values)[min(len(values) - 1, int(share * len(values)))] if values else 0.0


class Load:
    def __init__(self, boxes, trackers, others):
        self.boxes, self.trackers = boxes, trackers
        self.processes = [*trackers, *others]
        self.viewers = [box for box in boxes.all if box.viewed]
        random = boxes.random
        self._askers = cycle(random.sample(boxes.all, len(boxes.all)))
        self._reporters = cycle(self.viewers)
        self._frames = cycle(
            framing.encode(m.FindSources(video, at, 0, [], [], [], False), 2)
            for video in boxes.popular(20_011)
            for at in [random.choice((0, random.randrange(SIZE // 2)))]
        )

    async def run(self, rate, seconds):
        """Viewers report all the while, and each tracker's metrics are read every 5 s."""
        boxes = self.boxes
        boxes.latencies, boxes.contacts, boxes.refused = [], [], 0
        cpu, began, asked, reported = self._cpu(), time.monotonic(), 0, 0
        done = threading.Event()
        watching = asyncio.get_running_loop().run_in_executor(None, self._longest_pause, done)
        while (elapsed := time.monotonic() - began) < seconds:
            for number in range(asked, asked := min(int(elapsed * rate), asked + 500)):
                next(self._askers).ask(next(self._frames), began + (number + 1) / rate)
            while reported < elapsed * len(self.viewers) / m.REPORT_SECONDS:
                next(self._reporters).report()
                reported += 1
            await asyncio.sleep(0.001)
        used = [
            100 * (now - before) / elapsed for now, before in zip(self._cpu(), cpu, strict=True)
        ]
        while any(box.due for box in boxes.all):
            await asyncio.sleep(0.1)
        done.set()
        return {
            "due/s": rate,
            "answered/s": len(boxes.latencies) / elapsed,
            "refused/s": boxes.refused / elapsed,
            "p50 ms": 1000 * percentile(boxes.latencies, 0.5),
            "p99 ms": 1000 * percentile(boxes.latencies, 0.99),
            "longest pause ms": 1000 * await watching,
            "sources": sum(boxes.contacts) / max(1, len(boxes.contacts)),
            "CPU %": " ".join(f"{each:.1f}" for each in used),
        }

    def _cpu(self):
        return [cpu_seconds(each.process.pid) for each in self.processes]

    def _longest_pause(self, done):
        """A new HTTP connection is answered only after several turns of the event loop."""
        longest, paths = 0.0, cycle(["healthz"] * 19 + ["metrics"])
        while not done.wait(0.25):
            path = next(paths)
            for tracker in self.trackers:
                began = time.monotonic()
                fetch(f"{tracker.url}/{path}")
                longest = max(longest, time.monotonic() - began)
        return longest


async def under_load(load, empty_mb, options, report):
    boxes, count = load.boxes, len(load.boxes.all)
    usual_rate = round(LOOKUPS_PER_VIEWER * len(load.viewers))
    await load.run(usual_rate, 2 * m.REPORT_SECONDS)  # until every box has reported
    report.row("look-ups", **await load.run(0, m.REPORT_SECONDS))
    report.row("look-ups", **(usual := await load.run(usual_rate, 3 * options.seconds)))
    for tracker in load.trackers:
        stats, mb = tracker.stats(), resident_mb(tracker.process.pid)
        linked, peak_mb = stats["boxes_linked"], peak_resident_bytes(tracker.process.pid) / 1e6
        kb = 1000 * (mb - empty_mb) / linked
        memory = {"MB": mb, "peak MB": peak_mb, "empty MB": empty_mb, "kB a linked box": kb}
        report.row("trackers", linked=linked, plans=stats["plans"], **memory)
        report.at_least(f"{tracker.name}: boxes online", stats["boxes_online"], count)
    if len(load.trackers) > 1:
        return  # they share one core, so only their memory and CPU time mean anything
    report.at_most("p99 at the usual rate, ms", usual["p99 ms"], P99_MS)
    extended = "" if count == BOXES else f", extended from {count:,}"
    report.at_most(f"MB for {BOXES:,} boxes{extended}", empty_mb + kb * BOXES / 1000, MOST_MB)
    for rate in range(2 * RATE_STEP, FLOOD, RATE_STEP):
        report.row("look-ups", **(row := await load.run(rate, options.seconds)))
        if row["p99 ms"] > 2 * P99_MS or row["refused/s"]:
            break
    for boxes.obedient in (True, False):
        flood = await load.run(FLOOD, options.seconds)
        report.row("flood", boxes_wait=boxes.obedient, **flood)
        report.at_most("longest pause in a flood, ms", flood["longest pause ms"], LONGEST_PAUSE_MS)
    if options.trackers:  # it says so each time that it takes the lease
        report.at_most("lapses of the lease", tracker.log.count("now plans") - 1, 0)
    if options.opentracker and shutil.which("opentracker"):
        holdings = [(box.number, each.video) for box in boxes.all for each in box.stock.holdings]
        searches = [(boxes.random.randrange(count), video) for video in boxes.popular(10_000)]
        report.row("opentracker", **opentracker.measure(holdings, searches, options.seconds))


async def restart(load, report):
    """Timed from the new process's start until each box has been told whether it is reachable."""
    [tracker], boxes = load.trackers, load.boxes
    for obedient in (True, False):
        await load.run(0, 2 * m.REPORT_SECONDS)  # the tracker names its pace
        if not obedient:
            boxes.obedient = False
            for box in boxes.all:
                box.tracker.learn(m.Rejoin(0))
        await asyncio.to_thread(tracker.stop)
        began, own_cpu, boxes.failed_tests = time.monotonic(), time.process_time(), 0
        with crowd.core_of_its_own():
            tracker.launch()
        while not all(box.tested_at > began for box in boxes.all):
            await asyncio.sleep(0.25)
        viewers = [box.tested_at - began for box in load.viewers]
        idle = [box.tested_at - began for box in boxes.all if not box.viewed]
        row = {"viewers: half": percentile(viewers, 0.5), "viewers: all": max(viewers)}
        row |= {"others: half": percentile(idle, 0.5), "others: all": max(idle)}
        cpu_ms = 1000 * cpu_seconds(tracker.process.pid) / len(boxes.all)
        row |= {"tracker's CPU ms a box": cpu_ms, "failed tests": boxes.failed_tests}
        row["boxes' CPU %"] = 100 * (time.process_time() - own_cpu) / (time.monotonic() - began)
        report.row("seconds to return", paced=obedient, **row)
        if obedient:
            limit = RETURN_SECONDS * max(1, len(boxes.all) / RETURNING_BOXES)
            report.at_most(f"{len(boxes.all):,} boxes back, s", max(viewers + idle), limit)
            report.at_most("last viewer back, s", max(viewers), row["others: half"])


async def benchmark(swarm, trackers, others, options, report):
    server = await CatalogServer(swarm.data).join(swarm.tracker.listen)
    server.offer(options.titles)
    expected = (options.titles, len(trackers))
    while any((t.stats()["videos"], t.stats()["trackers"]) != expected for t in trackers):
        await asyncio.sleep(0.1)
    empty_mb = resident_mb(swarm.tracker.process.pid)
    boxes = Boxes(swarm.data, swarm.folder, options.titles)
    progress(f"{options.boxes:,} boxes join")
    cpu = -sum(cpu_seconds(each.process.pid) for each in trackers)
    await boxes.grow(options.boxes, [each.listen for each in trackers], options.viewing)
    cpu += sum(cpu_seconds(each.process.pid) for each in trackers)
    load = Load(boxes, trackers, others)
    sizes = {"boxes": options.boxes, "viewers": len(load.viewers), "titles": options.titles}
    report.row("set-up", **sizes, cpu_ms_for_a_first_join=1000 * cpu / options.boxes)
    progress("measuring")
    if options.restart:
        await restart(load, report)
    else:
        await under_load(load, empty_mb, options, report)
    await boxes.stop()


def main():
    parser = argument_parser(__doc__)
    parser.add_argument("--boxes", type=int)
    parser.add_argument("--titles", type=int, default=10_000)
    parser.add_argument("--viewing", type=float, default=0.3, help="the share of boxes")
    parser.add_argument("--seconds", type=float, default=5, help="at each rate")
    parser.add_argument("--restart", action="store_true", help="time the boxes' return instead")
    parser.add_argument("--trackers", type=int, default=0, help="so many on one Redis")
    parser.add_argument("--planner", action="store_true", help="plan for the boxes meanwhile")
    parser.add_argument("--opentracker", action="store_true", help="measure that too")
    options = parser.parse_args()
    if options.restart and options.trackers:
        parser.error("--restart is for one tracker without Redis")
    crowd.raise_descriptor_limit()
    most = resource.getrlimit(resource.RLIMIT_NOFILE)[0] - _SPARE_DESCRIPTORS
    options.boxes = min(most, options.boxes or (RETURNING_BOXES if options.restart else BOXES))
    report = Report()
    gc.disable()  # a pause here would be counted against the tracker
    logging.disable(logging.WARNING)  # every box would tell of the restart
    with ExitStack() as stack:
        folder = Path(stack.enter_context(crowd.scratch_folder()))
        settings, others = {"preseed": "now" if options.planner else "off"}, []
        if options.trackers:
            others.append(stack.enter_context(RedisServer(folder / "redis")))
            settings["redis"] = others[0].url
        swarm = Swarm(folder, tracker=settings)
        stack.callback(crowd.close_quietly, swarm)
        trackers = [swarm.tracker]
        for number in range(2, options.trackers + 1):
            trackers.append(
                swarm._add(Daemon, f"tracker-{number}", "tracker", swarm.data, settings)
            )
        with crowd.core_of_its_own():
            for tracker in trackers:
                tracker.start()
        uvloop.run(benchmark(swarm, trackers, others, options, report))
    report.finish(options.json)


if __name__ == "__main__":
    main()
