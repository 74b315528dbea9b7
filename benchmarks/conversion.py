"""`boxnet publish --adaptive`: its time beside ffmpeg's, and a long film beside a short one.

Run: python -m benchmarks.conversion    (about ten minutes on two cores)

The whole command is timed, with publishing the original. ffmpeg makes the same rungs and sound
with the same encoder settings. Exits with 1 if a target is missed.
"""

import os
import shlex
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median
from typing import NamedTuple

import av
import numpy as np

from benchmarks.support.report import Report, argument_parser, progress
from boxnet.wire.folders import load_publisher_key
from server.library import FolderLibrary
from server.publishing.renditions import rungs, sound
from server.publishing.renditions.ladder import choose_ladder
from server.publishing.renditions.survey import survey
from tests.renditions.studio import beeps, flashes, luma
from tests.support.clips import real_clip
from tracker.membership.new_network import found_network

TIMES_FFMPEG = 1.2
TIMES_THE_MEMORY = 1.1
OUT_OF_STEP_MS = 45  # what viewers begin to notice, by ITU-R BT.1359
SHORT_MINUTES = 5

_HEVC = "-c:v libx265 -preset ultrafast -x265-params log-level=none"
_HDR = "-color_trc smpte2084 -color_primaries bt2020 -colorspace bt2020nc"
_TO_HDR = "zscale=tin=709:pin=709:min=709:t=smpte2084:p=bt2020:m=bt2020nc:npl=203"
# For each: how it is made from a real clip, and what ffmpeg needs before it scales.
SOURCES = {
    "hevc": (f"-s 1920x1080 {_HEVC}", "null"),
    "h264": ("-s 1920x1080 -c:v libx264 -preset veryfast -g 50", "null"),
    "dvd": ("-s 720x576 -aspect 16:9 -flags +ildct+ilme -top 1 -c:v mpeg2video -b:v 5M", "bwdif=0"),
    "hdr": (
        f"-vf scale=1920:1080,format=yuv420p10le,{_TO_HDR} {_HDR} {_HEVC}",
        "zscale=t=linear:npl=203,format=gbrpf32le,zscale=p=bt709,tonemap=mobius,"
        "zscale=t=bt709:m=bt709:r=tv,format=yuv420p",
    ),
}
FFMPEG = ["ffmpeg", "-nostdin", "-v", "error", "-y"]


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    peak_mb: float


def run(command):
    began = time.monotonic()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    assert process.returncode == 0, command
    return Cost(time.monotonic() - began, sum(usage[:2]), usage.ru_maxrss * 1024 / 1e6)


def publish(source):
    """Into a new network, which it returns with the cost."""
    network = Path(tempfile.mkdtemp(dir=source.parent))
    found_network(network, ["127.0.0.1"])
    command = [sys.executable, "-m", "boxnet", "publish", source, "--data", network, "--adaptive"]
    return network, run(command)


def same_job(source, preparing):
    found = survey(source, lambda _: None)
    ladder = choose_ladder(found.width, found.height, found.copy and found.copy.bits_per_second)
    encoded = [step for step in ladder if not step.is_copy]
    graph, outputs = f"[0:v]{preparing}", ["-map 0:v -c copy"] * ladder[0].is_copy
    for number, step in enumerate(encoded):
        graph += f",scale={step.width}:{step.height},setsar=1"
        graph += f"[{number}v]" if step == encoded[-1] else f",split[{number}v][r];[r]null"
        outputs.append(
            f"-map [{number}v] -c:v libx264 -preset {rungs.PRESET} -crf {rungs.QUALITY} "
            f"-maxrate {step.bits_per_second} -bufsize {step.bits_per_second} "
            f"-g {round(rungs.FRAGMENT_SECONDS * found.rate)} -sc_threshold 0"
        )
    outputs.append(f"-map 0:a -c:a aac -ac {sound.CHANNELS} -b:a {sound.BITS_PER_SECOND}")
    command = [*FFMPEG, "-i", source, "-filter_complex", graph]
    for number, output in enumerate(outputs):
        fragmented = "-movflags", "empty_moov", "-frag_duration", "2000000"
        command += [*output.split(), *fragmented, source.with_name(f"{number}.mp4")]
    return command


def compare_times(report, scratch, name, seconds, rounds):
    coding, preparing = SOURCES[name]
    clip, source = scratch / "clip.mkv", scratch / f"{name}.mkv"
    run([*FFMPEG, "-i", real_clip(), "-t", "4", "-an", *coding.split(), clip])
    # Each loops by itself, or the picture would wait for the sound at every turn.
    # The picture's turns are whole, since one that is cut among its B-frames is not copied.
    turns = max(round(seconds / 4), 1)
    loops = ["-stream_loop", str(turns - 1), "-i", clip]
    loops += ["-stream_loop", "-1", "-t", str(4 * turns), "-i", real_clip()]
    joining = "-map 0:v -map 1:a -c:v copy -c:a ac3"
    run([*FFMPEG, *loops, *joining.split(), source])
    job = same_job(source, preparing)
    assert ("copy" in job) == (name == "h264")
    costs = [(publish(source)[1], run(job)) for _ in range(rounds)]
    ours, theirs = (
        Cost(*map(median, zip(*each, strict=True))) for each in zip(*costs, strict=True)
    )
    for program, cost in (("boxnet", ours), ("ffmpeg", theirs)):
        cores = cost.cpu_seconds / cost.seconds
        report.row("time", source=name, program=program, **cost._asdict(), busy_cores=cores)
    report.at_most(f"{name}: times ffmpeg's time", ours.seconds / theirs.seconds, TIMES_FFMPEG)


def last_flash_and_beep(network):
    """Sound is timed by counting its samples, as a browser does."""
    folder = network / "server" / "library"
    key = load_publisher_key(network / "server").public_key()
    [entry] = FolderLibrary(folder, key).catalog().entries.values()
    picture, heard = (
        next(folder.rglob(f"{each.id.hex()}/content")) for each in entry.carried()[1:]
    )
    with av.open(picture) as container:
        container.seek(int((entry.duration - 10) * av.time_base))
        flash = next(frame.time for frame in container.decode(video=0) if luma(frame).mean() > 128)
    with av.open(heard) as container:
        counted = None
        for frame in container.decode(audio=0):
            counted = frame.time if counted is None else counted
            if counted > flash - 5 and (loud := np.flatnonzero(frame.to_ndarray()[0] > 0.1)).size:
                return flash, float(counted + loud[0] / frame.sample_rate)
            counted += frame.samples / frame.sample_rate
    raise AssertionError("The last beep is missing.")


def compare_lengths(report, scratch, long_minutes):
    """The picture is tiny, so that nothing hides what grows with the length."""
    peaks = []
    for minutes in (SHORT_MINUTES, long_minutes):
        progress(f"Converting {minutes} minutes")
        seconds, source = 60 * minutes + 2, scratch / f"{minutes}.mkv"
        inputs = flashes(seconds, 60, "24000/1001") + beeps(seconds, 60, 44100)
        run([*FFMPEG, *shlex.split(inputs), "-c:v", "mpeg4", "-c:a", "ac3", source])
        network, cost = publish(source)
        flash, beep = last_flash_and_beep(network)
        report.row(
            "length", minutes=minutes, **cost._asdict(), flash=f"{flash:.3f}", beep=f"{beep:.3f}"
        )
        peaks.append(cost.peak_mb)
    report.at_most("times the memory", peaks[1] / peaks[0], TIMES_THE_MEMORY)
    # In the source, the flash comes with the first frame after the beep.
    in_source = -(60 * long_minutes + 0.4) % (1001 / 24000)
    out_of_step = 1000 * abs(flash - beep - in_source)
    report.at_most("ms out of step at the end", out_of_step, OUT_OF_STEP_MS)


def main():
    parser = argument_parser(__doc__)
    parser.add_argument("--only", nargs="+", choices=[*SOURCES, "length"])
    parser.add_argument("--seconds", type=int, default=30, help="of each timed source")
    parser.add_argument("--minutes", type=int, default=90, help="of the long film")
    parser.add_argument("--rounds", type=int, default=1)
    options, report = parser.parse_args(), Report()
    with tempfile.TemporaryDirectory(prefix="boxnet-benchmark-") as scratch:
        for name in options.only or [*SOURCES, "length"]:
            if name == "length":
                compare_lengths(report, Path(scratch), options.minutes)
            else:
                progress(f"Converting {name}")
                compare_times(report, Path(scratch), name, options.seconds, options.rounds)
    report.finish(options.json)


if __name__ == "__main__":
    main()
