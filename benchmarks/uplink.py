"""A box with default options on one real line: does it find the rate, give way, and take it back?

Run: python -m benchmarks.uplink [CASE...]    (as root; about a minute for each)

A new box holds a video that two others download as fast as they can, with the server stopped.
After 20 s the household uploads for 10 s. In `preseed`, a box pre-seeds and the household
downloads. Shares are of the line's rate, and times are in seconds. Exits with 1 if a target is
missed.
"""

import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from statistics import median

from benchmarks.support.network import publish_noise
from benchmarks.support.quiet import logs_only_on_failure
from benchmarks.support.report import Report, argument_parser, progress
from swarmlab.metrics import percentile
from tests.support.testbed import MBIT, Bed, HomeSwarm, Line, Ping, Router, Upload

VIDEO_BYTES_PER_SECOND = 500_000  # blocks of 16 KiB
FOUND_BY, HOUSEHOLD_FROM, HOUSEHOLD_UNTIL, TAKEN_BACK_BY, END = 10, 20, 30, 35, 42
GIVEN_WAY_SECONDS = 2
SAMPLE_SECONDS = 0.1
FAST = Line(up=50 * MBIT, down=300 * MBIT)


def line_of(megabits, **changes):
    return replace(FAST, up=megabits * MBIT, **{"queue_seconds": 0.3} | changes)


@dataclass(frozen=True)
class Case:
    line: Line
    boxes: int = 1  # on that line
    followers: tuple[Line, ...] = (FAST, FAST)
    busy_followers: bool = False  # whether their own households fill their uplinks
    options: dict = field(default_factory=dict)
    usable: float | None = None  # bits a second, where the line is not the limit
    fills: bool = True  # whether it is held to finding and taking back the line
    yields: bool = True  # whether the household can fill the line, and so must be given way to


CASES = {
    **{f"{rate:g}Mbit": Case(line_of(rate)) for rate in (0.4, 1.5, 8, 30, 100)},
    "jitter": Case(line_of(8, jitter_seconds=0.01)),
    "lossy": Case(line_of(8, loss=0.005), yields=False),
    "short-queue": Case(line_of(8, queue_seconds=0.05)),
    "two-boxes": Case(line_of(8), boxes=2),
    "ceiling": Case(line_of(8), options={"upload": "4Mbit"}, usable=4 * MBIT),
    "narrow-peer": Case(line_of(8), followers=(replace(FAST, down=1 * MBIT), FAST)),
    "busy-peers": Case(line_of(8), followers=(line_of(2), line_of(2)), busy_followers=True),
    "preseed": Case(replace(Line(), down=6 * MBIT), fills=False),
}


def measure(name, cubic_only=False):
    progress(name)
    case = CASES[name]
    with tempfile.TemporaryDirectory() as folder, Bed(cubic_only=cubic_only) as bed:
        server, home = bed.add_server(), bed.add_home(FAST, Router.OPEN)
        run = _preseeding if name == "preseed" else _uploading
        with (
            logs_only_on_failure(),
            run(case, bed, home, server, Path(folder)) as (drive, counters),
        ):
            return _watch(case, home, server, drive, counters, down=name == "preseed")


@contextmanager
def _uploading(case, bed, home, server, folder):
    """Yields what starts the traffic and keeps it going, and for each box what counts its bytes."""
    with HomeSwarm(folder, server) as swarm, ExitStack() as stack:
        seconds = max(10, END * case.line.up / 8 / VIDEO_BYTES_PER_SECOND)
        video = publish_noise(swarm, seconds, VIDEO_BYTES_PER_SECOND)
        boxes = [swarm.add_box(on=home.add_host(), **case.options) for _ in range(case.boxes)]
        homes = [bed.add_home(line, Router.OPEN) for line in case.followers]
        followers = [swarm.add_box(on=each.add_host(), upload=0) for each in homes]
        swarm.start()
        for box in boxes:
            box.download(video)
        swarm.server.stop()
        bed.reshape(home, case.line)
        time.sleep(5)  # for the tracker to hear what the boxes hold

        viewers = {}

        def drive():
            for follower, its_home in zip(followers, homes, strict=True):
                if follower not in viewers and case.busy_followers:
                    stack.enter_context(Upload(its_home.add_host(), server))
                if follower not in viewers or viewers[follower].done:  # gave up on a slow source
                    viewers[follower] = follower.play(video, query="?download=1")
                    stack.callback(viewers[follower].leave)

        yield drive, [partial(_device_bytes, box.host, sent=True) for box in boxes]


@contextmanager
def _preseeding(case, bed, home, server, folder):
    with HomeSwarm(folder, server, preseed="now") as swarm:
        seconds = 4 * END * case.line.down / 8 / VIDEO_BYTES_PER_SECOND
        publish_noise(swarm, seconds, VIDEO_BYTES_PER_SECOND)
        swarm.start()
        bed.reshape(home, case.line)
        box = swarm.add_box(on=home.add_host())

        def drive():
            if not box.running:
                swarm.start()
                box.wait_until(lambda: box.stats()["bytes_from_server"], "to pre-seed")

        yield drive, [partial(_device_bytes, box.host, sent=False)]


def _watch(case, home, server, drive, counters, *, down):
    neighbour, samples = home.add_host(), []

    def sample_until(seconds):
        while (now := time.monotonic() - began) < seconds:
            samples.append((now, [count() for count in counters]))
            drive()
            time.sleep(SAMPLE_SECONDS)

    with Ping(neighbour, server) as ping:
        time.sleep(2)
        idle = ping.round_trips()
        drive()
        began = time.monotonic()
        sample_until(HOUSEHOLD_FROM)
        with Upload(neighbour, server, down=down) as household:
            sample_until(HOUSEHOLD_UNTIL)
        sample_until(END)
    line = case.line.down if down else case.line.up
    share = partial(_share, samples, case.usable or line)
    busy = ping.round_trips(began + FOUND_BY, began + HOUSEHOLD_FROM)
    kept_from = began + HOUSEHOLD_FROM + GIVEN_WAY_SECONDS
    figures = {
        "found_after": _first(0, lambda at: share(at, at + 1) >= 80),
        "idle_line_percent": share(FOUND_BY, HOUSEHOLD_FROM),
        "ping_gain_median_ms": 1000 * (median(busy) - median(idle)),
        "ping_gain_p95_ms": 1000 * (percentile(busy, 0.95) - percentile(idle, 0.95)),
        "gave_way_after": _first(HOUSEHOLD_FROM, lambda at: share(at, at + 1) <= 20),
        "household_percent": 100 * household.line_rate(kept_from, began + HOUSEHOLD_UNTIL) / line,
        "took_back_after": _first(HOUSEHOLD_UNTIL, lambda at: share(at, at + 1) >= 80),
        "afterwards_percent": share(TAKEN_BACK_BY, END),
    }
    if len(counters) > 1:
        shares = (share(FOUND_BY, HOUSEHOLD_FROM, box) for box in range(len(counters)))
        figures["lesser_box_percent"] = min(shares)
    return figures


def _share(samples, bits_per_second, since, until, box=None):
    within = [each for each in samples if since <= each[0] <= until]
    (began, before), (ended, after) = within[0], within[-1]
    size = sum(after) - sum(before) if box is None else after[box] - before[box]
    return 100 * 8 * size / (ended - began) / bits_per_second


def _first(since, holds):
    """How long after `since` the first second begins of which something holds."""
    steps = (step * SAMPLE_SECONDS for step in range(round(10 / SAMPLE_SECONDS) + 1))
    return next((seconds for seconds in steps if holds(since + seconds)), float("inf"))


def _device_bytes(host, *, sent):
    """With headers, as on Ethernet. A packet that the kernel has yet to split has only one."""
    with host.entered():
        rows = map(str.split, Path("/proc/thread-self/net/dev").read_text().splitlines())
    return next(int(row[9 if sent else 1]) for row in rows if row[0] == "eth0:")


def _check(report, results):
    for name, figures in results.items():
        if CASES[name].fills:
            report.at_most(f"{name}: found after", figures["found_after"], FOUND_BY)
            report.at_least(f"{name}: of the idle line", figures["idle_line_percent"], 80)
            report.at_least(f"{name}: taken back", figures["afterwards_percent"], 80)
        if CASES[name].yields:
            report.at_least(f"{name}: the household keeps", figures["household_percent"], 85)
        if CASES[name].yields and CASES[name].fills:
            report.at_most(f"{name}: gave way after", figures["gave_way_after"], GIVEN_WAY_SECONDS)


def main():
    parser = argument_parser(__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"of {', '.join(CASES)}")
    parser.add_argument("--jobs", type=int, default=1, help="how many cases run at once")
    parser.add_argument("--cubic-only", action="store_true", help="let no socket choose BBR")
    options, report = parser.parse_args(), Report()
    names = list(dict.fromkeys(options.cases or CASES))
    for name in set(names) - set(CASES):
        parser.error(f"there is no case {name}; choose from {', '.join(CASES)}")
    with ProcessPoolExecutor(max(1, options.jobs)) as pool:
        results = list(pool.map(partial(measure, cubic_only=options.cubic_only), names))
    for name, figures in zip(names, results, strict=True):
        report.row("lines", case=name, **figures)
    _check(report, dict(zip(names, results, strict=True)))
    report.finish(options.json)


if __name__ == "__main__":
    main()
