"""One `boxnet tracker` process under 10,000 boxes, beside opentracker.

Run: python -m benchmarks.tracker_load [--boxes N] [--seconds S] [--cluster]    (Linux)

Each box has its own key and TLS link, passes the test of reachability, and holds stripes of 32
titles and a playback cache of 2. Three in ten are viewing, by Zipf 1, and report as real boxes do.
Look-ups are those of a viewing's start, the dearest kind. They are sent on schedule whatever the
tracker does, at half the target's rate and then at all of it, and timed from when they were due.
The planner is off. With --cluster, a second tracker follows the first through Redis. Exits with 1
if a target is missed.
"""

import asyncio
import gc
import shutil
import time
from collections import deque
from contextlib import ExitStack
from functools import partial
from itertools import accumulate
from pathlib import Path
from random import Random

import uvloop

from benchmarks.support import crowd, opentracker
from benchmarks.support.crowd import LightBox
from benchmarks.support.processes import cpu_seconds, resident_mb
from benchmarks.support.report import Report, argument_parser, progress
from boxnet.wire import framing
from boxnet.wire import messages as m
from boxnet.wire.link import Handler, Link
from boxnet.wire.messages import REPORT_SECONDS
from boxnet.wire.network import Address, Role
from tests.support.members import CatalogServer, Identities, video_id
from tests.support.services import RedisServer
from tests.support.swarm import Daemon, Swarm

SIZE, RATE = 1_800_000_000, 500_000  # of each title: an hour at 4 Mbit/s
HELD, CACHED, VIEWING_SHARE, ZONE_BOXES = 32, 2, 0.3, 500
UPLOAD = 625_000
LOOKUPS_PER_SECOND, P99_SECONDS, MOST_MB, FLAT = 10_000, 0.05, 1000, 1.5
JOINING_AT_ONCE = 16
MARK_BYTES = 10**14  # more than all other reports add up to


class Box(LightBox):
    def __init__(self, number, load):
        super().__init__()
        self.number, self.load = number, load
        self.tested = asyncio.get_running_loop().create_future()
        self.due = deque()
        self.held, self.viewed, self.position = [], None, 0
        self.catalogs = 0

    def receive(self, kind, body):
        if kind == m.Sources.kind:
            self.load.answered(time.monotonic() - self.due.popleft(), body)
        elif kind == m.Reachable.kind:
            self.tested.set_result(framing.decode(body)[0].reachable)
        elif kind == m.CatalogHead.kind:
            self.catalogs += 1

    def stock(self):
        """Replace what it holds and views."""
        load, random = self.load, self.load.random
        holdings = {video: m.Holding(video, 0, []) for video in self.held}
        self.held = load.popular(HELD // 2) + random.choices(load.videos, k=HELD // 2 + CACHED)
        for place, video in enumerate(self.held):
            kept = (0, [(0, SIZE)]) if place < CACHED else (1 << random.randrange(64), [])
            holdings[video] = m.Holding(video, *kept)
        self.send(m.Holdings(list(holdings.values())))
        self.send(m.Stopped(1))
        self.viewed = load.popular(1)[0] if random.random() < VIEWING_SHARE else None
        if self.viewed:
            self.position = random.randrange(1, SIZE // 2)
            self.send(m.Viewing(1, self.viewed, 0, self.position, RATE))

    def report(self, second):
        """A viewer whose store is full, so that it is evicting all the time."""
        self.position += RATE
        if (second + self.number) % REPORT_SECONDS == 0:
            self.send(m.Holdings([m.Holding(self.viewed, 0, [(0, self.position)])]))
            flows = [(bytes([source]) * 16, RATE) for source in range(5)]
            self.send(m.Report(5 * RATE, 5 * RATE, 0, flows, upload=UPLOAD))


class Load:
    def __init__(self, swarm, follower):
        self.swarm, self.tracker, self.follower = swarm, swarm.tracker, follower
        self.random = Random(1)
        self.boxes, self.latencies, self.contacts = [], [], []
        folders = [swarm.folder / f"joiner-{n}" for n in range(JOINING_AT_ONCE)]
        self.identities = [Identities(swarm.data, folder) for folder in folders]

    def popular(self, count):
        return self.random.choices(self.videos, cum_weights=self.weights, k=count)

    def answered(self, seconds, body):
        self.latencies.append(seconds)
        if len(self.latencies) % 64 == 0:
            self.contacts.append(len(framing.decode(body)[0].contacts))

    async def set_titles(self, server, titles):
        self.videos = [video_id(number) for number in range(titles)]
        self.weights = list(accumulate(1 / rank for rank in range(1, titles + 1)))
        heard = [box.catalogs for box in self.boxes]
        server.offer(titles)
        while self.tracker.stats()["videos"] != titles or any(
            box.catalogs == before for box, before in zip(self.boxes, heard, strict=True)
        ):
            await asyncio.sleep(0.1)
        for box in self.boxes:
            box.stock()
            await asyncio.sleep(0)

    async def grow(self, count):
        """Returns the tracker's CPU time for each box that joined."""
        numbers, cpu = range(len(self.boxes), count), cpu_seconds(self.tracker.process.pid)
        waiting = iter(numbers)
        await asyncio.gather(*(self._join(each, waiting) for each in self.identities))
        return (cpu_seconds(self.tracker.process.pid) - cpu) / len(numbers)

    async def _join(self, identities, numbers):
        """One at a time, as the listener answers for whichever box was made last."""
        listener = None
        for number in numbers:
            network, box = identities.next(), Box(number, self)
            if listener is None:
                accept = partial(Link, network, Handler())
                listener = await network.listen(Address("127.0.0.1", 0), accept)
            await network.connect(self.tracker.listen, Role.TRACKER, box)
            box.send(m.Join("", listener.port, f"zone{number // ZONE_BOXES}", UPLOAD, 10**10))
            box.stock()
            assert await box.tested, "the tracker did not reach a box"
            self.boxes.append(box)
        if listener:
            listener.close()

    def searches(self, count):
        return [(self.random.choice(self.boxes), video) for video in self.popular(count)]

    async def settle(self):
        """Until the trackers have dealt with all that was sent."""
        self.latencies.clear()
        for box in self.boxes:
            box.due.append(time.monotonic())
            box.send(m.FindSources(bytes(32), 0, 0, [], [], [], False), 1)
        while any(box.due for box in self.boxes):
            await asyncio.sleep(0.05)
        if self.follower:
            # An overloaded follower misses reports, so the two trackers' totals need not agree.
            marked = self.follower.stats()["bytes_watched"] + MARK_BYTES
            while self.follower.stats()["bytes_watched"] < marked:
                self.boxes[0].send(m.Report(0, bytes_watched=MARK_BYTES, upload=UPLOAD))
                await asyncio.sleep(0.1)

    async def run(self, lookups_per_second, seconds):
        """Viewers report all the while. Returns CPU seconds of each process, and the time taken."""
        questions = [
            (box, framing.encode(m.FindSources(video, at, 0, [], [], [], False), 1))
            for box, video in self.searches(20_000 if lookups_per_second else 0)
            for at in [self.random.choice((0, self.random.randrange(SIZE // 2)))]
        ]
        viewers = [box for box in self.boxes if box.viewed]
        self.latencies, self.contacts = [], []
        processes = [each.process.pid for each in (self.tracker, self.follower) if each]
        cpu, began, asked, reported = list(map(cpu_seconds, processes)), time.monotonic(), 0, 0
        while (elapsed := time.monotonic() - began) < seconds:
            while asked < min(elapsed * lookups_per_second, len(self.latencies) + 5000):
                box, frame = questions[asked % len(questions)]
                box.due.append(began + asked / lookups_per_second)
                box.transport.write(frame)
                asked += 1
            while reported < elapsed * len(viewers):
                viewers[reported % len(viewers)].report(reported // len(viewers))
                reported += 1
            await asyncio.sleep(0.001)
        while len(self.latencies) < asked:
            await asyncio.sleep(0.001)
        used = [cpu_seconds(each) - before for each, before in zip(processes, cpu, strict=True)]
        return used, time.monotonic() - began

    async def measure(self, seconds):
        progress(f"{len(self.boxes):,} boxes and {len(self.videos):,} titles")
        gc.collect()
        await self.settle()
        traffic = self._traffic()
        quiet, quiet_seconds = await self.run(0, max(seconds, REPORT_SECONDS))
        traffic = self._traffic() - traffic
        await self.run(LOOKUPS_PER_SECOND // 2, seconds)
        half_p99_ms, half_worst_ms = self._p99_ms(), max(self.latencies) * 1000
        busy, busy_seconds = await self.run(LOOKUPS_PER_SECOND, seconds)
        count, background = len(self.latencies), quiet[0] / quiet_seconds
        row = {
            "boxes": self.tracker.stats()["boxes_online"],
            "titles": len(self.videos),
            "MB": resident_mb(self.tracker.process.pid),
            "lookups/s": count / busy_seconds,
            "p99 ms": self._p99_ms(),
            "p99 at half": half_p99_ms,
            "worst at half": half_worst_ms,
            "us/lookup": (busy[0] - background * min(seconds, busy_seconds)) / count * 1e6,
            "sources": sum(self.contacts) / len(self.contacts),
            "CPU %": 100 * busy[0] / busy_seconds,
            "reports %": 100 * background,
            "B/s/box": traffic / quiet_seconds / len(self.boxes),
        }
        if self.follower:
            row["copy boxes"] = self.follower.stats()["boxes_online"]
            row["copy MB"] = resident_mb(self.follower.process.pid)
            row["copy CPU %"] = 100 * quiet[1] / quiet_seconds
        return row

    def _p99_ms(self):
        return sorted(self.latencies)[int(0.99 * len(self.latencies))] * 1000

    def _traffic(self):
        return sum(box.sent_bytes + box.received_bytes for box in self.boxes)


async def benchmark(swarm, follower, most, seconds, report):
    load, few = Load(swarm, follower), most // 10
    server = await CatalogServer(swarm.data).join(swarm.tracker.listen)
    empty_mb = resident_mb(swarm.tracker.process.pid)
    await load.set_titles(server, few)
    await load.grow(few)
    small = await load.measure(seconds)
    report.row("set-up", empty_MB=empty_mb, cpu_ms_per_join=await load.grow(most) * 1000)
    large = await load.measure(seconds)
    await load.set_titles(server, most)
    wide = await load.measure(seconds)
    if shutil.which("opentracker"):
        holdings = [(box.number, video) for box in load.boxes for video in box.held]
        searches = [(box.number, video) for box, video in load.searches(10_000)]
        peer = opentracker.measure(holdings, searches, seconds)
        report.row("opentracker", **peer, announces_per_lookup=wide["us/lookup"] / peer["cpu_us"])
    else:
        progress("opentracker is not installed, so it is left out")
    for row, boxes in ((small, few), (large, most), (wide, most)):
        name = f"{boxes:,} boxes, {row['titles']:,} titles"
        report.row("tracker", **row)
        report.at_least(f"{name}: online", row["boxes"], boxes)
        report.at_most(f"{name}: MB", row["MB"], MOST_MB)
        report.at_most(f"{name}: p99 at the full rate, ms", row["p99 ms"], P99_SECONDS * 1000)
        if follower:
            report.at_least(f"{name}: known to the second tracker", row["copy boxes"], boxes)
    for what, before, after in (("boxes", small, large), ("titles", large, wide)):
        for name in ("us/lookup", "B/s/box"):
            report.at_most(f"tenfold {what}: growth of {name}", after[name] / before[name], FLAT)


def main():
    parser = argument_parser(__doc__)
    parser.add_argument("--boxes", type=int, default=10_000, help="and as many titles")
    parser.add_argument("--seconds", type=float, default=5)
    parser.add_argument("--cluster", action="store_true")
    options = parser.parse_args()
    report = Report()
    crowd.raise_descriptor_limit()
    gc.disable()  # a pause here would be counted against the tracker
    with ExitStack() as stack:
        folder, shared, follower = Path(stack.enter_context(crowd.scratch_folder())), {}, None
        if options.cluster:
            shared = {"redis": stack.enter_context(RedisServer(folder / "redis")).url}
        swarm = Swarm(folder, tracker=shared)
        stack.callback(crowd.close_quietly, swarm)
        with crowd.core_of_its_own():
            swarm.tracker.start()
        if options.cluster:
            settings = shared | {"preseed": "off"}
            follower = swarm._add(Daemon, "follower", "tracker", swarm.data, settings).start()
        uvloop.run(benchmark(swarm, follower, options.boxes, options.seconds, report))
    report.finish(options.json)


if __name__ == "__main__":
    main()
