"""What `boxnet publish` costs for each of 3,000 small files in a folder, beside each of 100.

Run: python -m benchmarks.many_files    (about two minutes)

Each count starts from an empty library. The command's start-up is measured with one file and taken
off, since it would flatter the larger count. Exits with 1 if a target is missed.
"""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

from benchmarks.support.report import Report, argument_parser, progress
from tracker.membership.new_network import found_network

FEW, MANY = 100, 3000
TIMES_THE_COST = 1.1  # the same cost, with room for noise
TIMES_THE_FIRST_RUN = 0.1


def fill(folder, clip, count):
    """Each file differs in content and in size, has subtitles, and is named like a release."""
    folder.mkdir()
    for number in range(count):
        free_box = (8 + number).to_bytes(4) + b"free" + b"x" * number
        film = f"Clip.No{number}.1999.1080p.BluRay.x264-GROUP"
        episode = f"Show.No{number // 20}.S01E{number % 20:02}.Part.No{number}.720p.WEB.x264-GROUP"
        name = episode if number % 2 else film
        (folder / f"{name}.mp4").write_bytes(clip + free_box)
        (folder / f"{name}.en.srt").write_text("1\n00:00:00,1 --> 00:00:00,9\nHello\n")
    return folder


def publish(folder, network):
    """Returns the seconds that it took, and those of the CPU."""
    if not network.exists():
        found_network(network, ["127.0.0.1"])
    began, before = time.monotonic(), resource.getrusage(resource.RUSAGE_CHILDREN)
    command = [sys.executable, "-m", "boxnet", "publish", folder, "--data", network]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.monotonic() - began, sum(after[:2]) - sum(before[:2])


def main():
    options = argument_parser(__doc__).parse_args()
    report = Report()
    with tempfile.TemporaryDirectory(prefix="boxnet-benchmark-") as name:
        scratch, runs = Path(name), {1: [], FEW: [], MANY: []}
        source = "ffmpeg -nostdin -v error -f lavfi -i testsrc2=s=160x90:r=10:d=1 -pix_fmt yuv420p"
        subprocess.run([*source.split(), scratch / "clip.mp4"], check=True)
        clip = (scratch / "clip.mp4").read_bytes()
        folders = {count: fill(scratch / str(count), clip, count) for count in runs}
        # The short runs stand on both sides of the long one, so that other load falls on both.
        for number, count in enumerate([1, FEW, 1, FEW, MANY, 1, FEW]):
            progress(f"Publishing {count}")
            network = scratch / f"network-{number}"
            runs[count].append(publish(folders[count], network))
            if count == MANY:
                again = publish(folders[count], network)
    start_up, few, many = (list(map(median, zip(*each, strict=True))) for each in runs.values())
    cpu_ms = {}
    for what, count, figures in (("few", FEW, few), ("many", MANY, many), ("again", MANY, again)):
        ms, cpu_ms[what] = (
            1000 * (whole - fixed) / (count - 1)
            for whole, fixed in zip(figures, start_up, strict=True)
        )
        report.row("for each file", run=what, files=count, ms=ms, CPU_ms=cpu_ms[what])
    report.row("start-up", seconds=start_up[0], CPU_seconds=start_up[1])
    report.at_most("times the CPU for each file", cpu_ms["many"] / cpu_ms["few"], TIMES_THE_COST)
    report.at_most("times the first run", cpu_ms["again"] / cpu_ms["many"], TIMES_THE_FIRST_RUN)
    report.finish(options.json)


if __name__ == "__main__":
    main()
