"""What a box costs its machine: memory, CPU, disk wake-ups, and the time to start.

Run: python -m benchmarks.footprint    (about five minutes)

Exits with 1 if a target is missed.
"""

import time
from contextlib import suppress
from statistics import median

from benchmarks.support.full_store import fill_store
from benchmarks.support.network import publish_noise, real_network
from benchmarks.support.processes import cpu_seconds, file_events, peak_resident_bytes
from benchmarks.support.report import Report, argument_parser, progress
from tests.support.swarm import fetch

VIDEO_SECONDS = 60
VIDEO_BYTES_PER_SECOND = 500_000
BOX_OPTIONS = {"upload": "5Mbit", "storage": "200GB"}
VIEWERS = 4
SETTLE_SECONDS = 65  # within a minute of meeting other boxes, a box saves their addresses once
IDLE_SECONDS = 45  # two rounds of keep-alives
STORED_BYTES = 100 * 10**9
STARTS = 5

RESIDENT_MB = 64
BUSY_PERCENT = 2
IDLE_PERCENT = 0.2
READY_SECONDS = 1.5
FIRST_BYTE_MS = 100


def watching(swarm, video, report):
    """A small premiere, so that boxes receive and re-serve at the pace of playback."""
    boxes = swarm.start(boxes=VIEWERS, **BOX_OPTIONS)
    cpu_before = [cpu_seconds(box.process.pid) for box in boxes]
    viewers = []
    for box in boxes:
        viewers.append(box.play(video))
        time.sleep(1)
    for viewer in viewers:
        viewer.finish()
    rows = [
        {
            "box": box.name,
            "uploaded_times_video": box.stats()["bytes_uploaded"] / video.size,
            "cpu_percent": 100 * (cpu_seconds(box.process.pid) - before) / VIDEO_SECONDS,
            "peak_resident_MB": peak_resident_bytes(box.process.pid) / 1e6,
        }
        for box, before in zip(boxes, cpu_before, strict=True)
    ]
    for row in rows:
        report.row("watching and re-serving 4 Mbit/s", **row)
    resident_mb = max(row["peak_resident_MB"] for row in rows)
    report.at_most("watching: peak resident, MB", resident_mb, RESIDENT_MB)
    cpu_percent = max(row["cpu_percent"] for row in rows)
    report.at_most("watching: CPU, % of a core", cpu_percent, BUSY_PERCENT)


def idling(box, report):
    time.sleep(SETTLE_SECONDS)
    with file_events(box.data, box.log_path) as events:
        before = cpu_seconds(box.process.pid)
        time.sleep(IDLE_SECONDS)
        percent = 100 * (cpu_seconds(box.process.pid) - before) / IDLE_SECONDS
    report.at_most("idle: CPU, % of a core", percent, IDLE_PERCENT)
    report.at_most("idle: uses of its files", len(events), 0)


def start(box, video):
    """Until it has joined and lists the video: the seconds, and the CPU seconds."""
    began = time.monotonic()
    box.launch()
    while True:
        assert box.running, box.log
        with suppress(ConnectionError):
            if box.stats()["tracker_connected"] and video.id in box.listed():
                return time.monotonic() - began, cpu_seconds(box.process.pid)
        time.sleep(0.01)


def first_byte_ms(box, video):
    began = time.monotonic()
    status, _ = fetch(box.video_url(video), headers={"Range": "bytes=0-0"})
    assert status == 206
    return 1000 * (time.monotonic() - began)


def starting_cold(swarm, video, report):
    """Boxes that have never run, so each also enrols, and has no manifest, link or block."""
    runs = []
    for _ in range(STARTS):
        box = swarm.add_box(**BOX_OPTIONS)
        runs.append((*start(box, video), first_byte_ms(box, video)))
        box.stop()
    seconds, cpu, first_ms = map(median, zip(*runs, strict=True))
    report.row("starting", store="empty", seconds=seconds, cpu_seconds=cpu, first_byte_ms=first_ms)
    report.at_most("ready on its first start, s", seconds, READY_SECONDS)
    report.at_most("first byte on a cold box, ms", first_ms, FIRST_BYTE_MS)


def starting_full(swarm, box, video, report):
    files = fill_store(swarm, box, video, STORED_BYTES)
    box.start()
    box.wait_until(lambda: len(box.listed()) > 1, "to list the films")
    runs = []
    for _ in range(STARTS):
        box.stop()
        runs.append((*start(box, video), first_byte_ms(box, video)))
    began = time.monotonic()
    box.wait_until(lambda: box.stats()["cache_bytes"] >= STORED_BYTES, "to scan its store")
    seconds, cpu, first_ms = map(median, zip(*runs, strict=True))
    report.row(
        "starting",
        store=f"100 GB in {files:,} files",
        seconds=seconds,
        cpu_seconds=cpu,
        first_byte_ms=first_ms,
        then_scans_for_seconds=time.monotonic() - began,
        peak_resident_MB=peak_resident_bytes(box.process.pid) / 1e6,
    )
    report.at_most("ready with 100 GB stored, s", seconds, READY_SECONDS)


def main():
    options = argument_parser(__doc__).parse_args()
    report = Report()
    with real_network() as swarm:
        video = publish_noise(swarm, VIDEO_SECONDS, VIDEO_BYTES_PER_SECOND)
        progress("Watching")
        watching(swarm, video, report)
        progress("Idling")
        idling(swarm.boxes[1], report)
        for box in swarm.boxes:
            box.stop()
        progress("Starting empty")
        starting_cold(swarm, video, report)
        progress("Starting with 100 GB")
        starting_full(swarm, swarm.boxes[-1], video, report)
    report.finish(options.json)


if __name__ == "__main__":
    main()
