"""A long run of real daemons with churn and seeks: do memory, tasks and descriptors level off?

Run: python -m benchmarks.soak --minutes 30    (needs Linux, ffmpeg and the dev dependencies)

Viewers on five boxes jump about in three videos, and check every byte. Each box can store a quarter
of the catalog, so it evicts all the time. Two of the boxes are killed, stopped or frozen in turn.
The other daemons run throughout, and the last third of their run is compared with the middle third.
Exits with 1 on growth, a wrong byte, a failed read on a steady box, or a traceback in a log.
"""

import argparse
import http.client
import io
import statistics
import sys
import tempfile
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, redirect_stdout, suppress
from pathlib import Path
from random import Random

from tests.support.clips import convert, real_clip
from tests.support.swarm import Swarm, wait_until
from tests.support.usage import Usage, usage_of

VIDEO_SECONDS = (300, 310, 320)
SMALL = "-vf scale=160:-2 -an -c:v libx264 -preset ultrafast -b:v 300k"  # so that CPU is no limit
BOX_OPTIONS = {"upload": "2Mbit", "storage": "8MB"}
STEADY_BOXES, CHURNED_BOXES = 3, 2
SAMPLE_SECONDS = 5
CHURN_SECONDS = 30
STAY_SECONDS = (0.05, 1, 5, 20)  # between seeks
PAUSE_SECONDS = 100  # longer than every timeout
PAUSE_CHANCE = 0.01  # of each seek
READ_SPEED = 3  # times the bitrate, as players read ahead
MEMORY_GROWTH = 1.05
SPARE_COUNT = 5  # tasks or descriptors; they vary this much with what is being watched


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--minutes", type=float, default=30)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    logs = io.StringIO()
    with (
        tempfile.TemporaryDirectory() as folder,
        redirect_stdout(logs),
        Swarm(Path(folder), preseed="now") as swarm,
    ):
        samples, counts = soak(swarm, max(options.minutes, 0.5) * 60, Random(options.seed))
        lines, passed = report(samples, counts)
        print(*lines, sep="\n", file=sys.__stdout__, flush=True)
    if not passed:
        print(logs.getvalue(), file=sys.stderr)
    sys.exit(0 if passed else 1)


def soak(swarm, seconds, random):
    small = convert(real_clip(), swarm.folder / "small.mp4", SMALL)
    paths = [convert(small, swarm.folder / f"{each}.mkv", seconds=each) for each in VIDEO_SECONDS]
    videos = [(video, video.data) for video in swarm.publish_all(paths)]
    boxes = swarm.start(boxes=STEADY_BOXES + CHURNED_BOXES, **BOX_OPTIONS)
    steady, churned = boxes[:STEADY_BOXES], boxes[STEADY_BOXES:]
    samples = {daemon: [] for daemon in (swarm.tracker, swarm.server, *steady)}
    over, deadline = threading.Event(), time.monotonic() + seconds
    with ThreadPoolExecutor(len(boxes) + 1) as pool:
        jobs = [
            pool.submit(watch, box, videos, Random(random.random()), over, box in steady)
            for box in boxes
        ]
        jobs.append(pool.submit(churn, churned, Random(random.random()), over))
        try:
            while time.monotonic() < deadline and not any(job.done() for job in jobs):
                time.sleep(SAMPLE_SECONDS)
                for daemon, taken in samples.items():
                    taken.append(usage_of(daemon))
        finally:
            over.set()
    counts = sum((job.result() for job in jobs), Counter())
    for box in steady:
        wait_until(lambda box=box: not box.stats()["viewings"], f"{box.name} to be idle")
        counts["bytes from peers, on steady boxes"] += box.stats()["bytes_from_peers"]
        counts["bans"] += box.stats()["banned"]
    return samples, counts


def watch(box, videos, random, over, is_steady):
    counts = Counter()
    while not over.is_set():
        video, data = random.choice(videos)
        # Half of all seeks go to the start, so that viewers meet.
        start = random.choice([0, random.randrange(video.size)])
        pause = PAUSE_SECONDS if random.random() < PAUSE_CHANCE else 0
        try:
            for at, chunk in read(box, video, start, pause, random.choice(STAY_SECONDS), over):
                counts["wrong reads"] += chunk != data[at : at + len(chunk)]
                counts["bytes checked"] += len(chunk)
            counts["seeks"] += 1
            counts["long pauses"] += bool(pause)
        except (OSError, http.client.HTTPException) as error:
            if is_steady:
                counts["failed reads"] += 1
                print(f"{box.name}, byte {start}: {error!r}", file=sys.stderr)
            over.wait(1)
    return counts


def read(box, video, at, pause_seconds, seconds, over):
    leave_at = time.monotonic() + pause_seconds + seconds
    with closing(http.client.HTTPConnection(box.url.removeprefix("http://"), timeout=60)) as link:
        link.request("GET", f"/videos/{video.id}", headers={"Range": f"bytes={at}-"})
        response = link.getresponse()
        if response.status != 206:
            raise http.client.HTTPException(f"{response.status} {response.read().decode()}")
        over.wait(pause_seconds)
        while at < video.size and time.monotonic() < leave_at and not over.is_set():
            if not (chunk := response.read1(1 << 16)):
                raise http.client.IncompleteRead(b"")
            yield at, chunk
            at += len(chunk)
            over.wait(len(chunk) / video.manifest.bytes_per_second / READ_SPEED)


def churn(boxes, random, over):
    counts = Counter()
    while not over.wait(random.uniform(0.5, 1) * CHURN_SECONDS):
        box, way = random.choice(boxes), random.choice(["kill", "stop", "freeze"])
        getattr(box, way)()
        over.wait(random.uniform(0, 0.5) * CHURN_SECONDS)
        box.kill()
        box.launch()
        while not (is_serving(box) or over.wait(1)):  # slow on a busy machine, which is no failure
            assert box.running, box.log
        counts["restarts"] += 1
    return counts


def is_serving(box):
    with suppress(OSError):
        return bool(box.stats())
    return False


def report(samples, counts):
    lines = ["Medians of the first, middle and last third of the run:"]
    lines.append(f"{'':8}{'resident MB':>24}{'tasks':>18}{'descriptors':>18}")
    passed = not (counts["wrong reads"] or counts["failed reads"] or counts["bans"])
    for daemon, taken in samples.items():
        step = len(taken) // 3
        parts = (taken[:step], taken[step : 2 * step], taken[2 * step :])
        thirds = [Usage(*map(statistics.median, zip(*part, strict=True))) for part in parts]
        _, middle, last = thirds
        is_level = (
            last.resident_bytes <= MEMORY_GROWTH * middle.resident_bytes
            and last.tasks <= middle.tasks + SPARE_COUNT
            and last.descriptors <= middle.descriptors + SPARE_COUNT
        )
        passed &= is_level
        lines.append(
            f"{daemon.name:8}"
            + "".join(f"{each.resident_bytes / 1e6:8.1f}" for each in thirds)
            + "".join(f"{each.tasks:6.0f}" for each in thirds)
            + "".join(f"{each.descriptors:6.0f}" for each in thirds)
            + ("  level" if is_level else "  GROWS")
        )
    for name in dict.fromkeys([*counts, "wrong reads", "failed reads", "bans"]):
        lines.append(f"{name}: {counts[name]:,}")
    return lines, passed


if __name__ == "__main__":
    main()
