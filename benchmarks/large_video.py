"""A box's memory and start-up with a video of 20 GB, beside one of 200 MB at the same bitrate.

Run: python -m benchmarks.large_video    (about five minutes, and 41 GB in the temporary folder)

Exits with 1 if a target is missed.
"""

import time
from statistics import median

from benchmarks.support.network import publish_noise, real_network
from benchmarks.support.processes import peak_resident_bytes
from benchmarks.support.report import Report, argument_parser, progress
from tests.support.swarm import fetch

SIZES = (200 * 10**6, 20 * 10**9)
BYTES_PER_SECOND = 2_500_000
READ_BYTES = 50 * 10**6
ROUNDS = 5
TIMES_THE_MEMORY = 1.1
TIMES_THE_START_UP = 1.5


def read(box, video, start, length, query=""):
    """Returns how long it took."""
    began = time.monotonic()
    wanted = {"Range": f"bytes={start}-{start + length - 1}"}
    _, body = fetch(box.video_url(video) + query, headers=wanted)
    seconds = time.monotonic() - began
    with video.path.open("rb") as file:
        file.seek(start)
        assert body == file.read(length), "Wrong bytes came."
    return seconds


def visit(swarm, video):
    """A new box plays the first second, and then downloads from the start, middle and end."""
    [box] = swarm.start(boxes=1)
    start_up_ms = 1000 * read(box, video, 0, BYTES_PER_SECOND)
    for start in (0, video.size // 2, video.size - READ_BYTES):
        read(box, video, start, READ_BYTES, "?download=1")
    resident_mb = peak_resident_bytes(box.process.pid) / 1e6
    box.stop()
    return start_up_ms, resident_mb


def main():
    options = argument_parser(__doc__).parse_args()
    report = Report()
    with real_network() as swarm:
        progress("Publishing")
        videos = [publish_noise(swarm, size / BYTES_PER_SECOND, BYTES_PER_SECOND) for size in SIZES]
        progress("Playing")
        visits = {video.size: [] for video in videos}
        for _ in range(ROUNDS):  # taking turns spreads other load over both alike
            for video in videos:
                visits[video.size].append(visit(swarm, video))
    start_up_ms, resident_mb = {}, {}
    for size, figures in visits.items():
        start_up_ms[size], resident_mb[size] = map(median, zip(*figures, strict=True))
        report.row(
            "box", GB=size / 1e9, start_up_ms=start_up_ms[size], resident_MB=resident_mb[size]
        )
    small, large = visits
    report.at_most(
        "times the start-up", start_up_ms[large] / start_up_ms[small], TIMES_THE_START_UP
    )
    report.at_most("times the memory", resident_mb[large] / resident_mb[small], TIMES_THE_MEMORY)
    report.finish(options.json)


if __name__ == "__main__":
    main()
