"""An adaptive video on a stage, and the rungs that its viewers get."""

import itertools
import subprocess
import time
from dataclasses import replace
from statistics import fmean

from benchmarks.support.homes import screens
from benchmarks.support.homes.players import PATIENCE_TIMES_THE_VIDEO, playback_figures
from benchmarks.support.homes.workloads import DROP_SHARES, DROPPING_HOME
from tests.support.testbed.household import PAYLOAD_SHARE

_SOUND_BITRATE = 128_000
_LOOPED_SECONDS = 10
_LOOK_SECONDS = 1


def make_film(folder, workload):
    """Noise at 640x360 and 10 frames a second, which is cheap to decode. It is copied as the top
    rung, above rungs of 1.2 and 0.5 Mbit/s."""
    part, film = folder / "part.mp4", folder / "film.mp4"
    rate = round(workload.bitrate - _SOUND_BITRATE)
    ffmpeg = ["ffmpeg", "-nostdin", "-v", "error"]
    making = "-f lavfi -i testsrc2=640x360:rate=10,noise=alls=40:allf=t -c:v libx264"
    making += f" -preset ultrafast -g 20 -b:v {rate} -maxrate {rate} -bufsize {rate // 2}"
    subprocess.run([*ffmpeg, *making.split(), "-t", str(_LOOPED_SECONDS), part], check=True)
    looping = f"-f lavfi -i anoisesrc -t {workload.seconds} -c:v copy -ac 2 -aac_coder fast"
    looping += f" -b:a {_SOUND_BITRATE} -movflags +faststart"
    subprocess.run([*ffmpeg, "-stream_loop", "-1", "-i", part, *looping.split(), film], check=True)
    return film


def on_boxes(stage, swarm, video, player, box_options):
    """The figures, and a row for each home."""
    swarm.run("publish", video.path, "--data", swarm.data, "--adaptive")
    renditions = swarm.library().catalog().entries[video.manifest.id].renditions
    boxes = [swarm.add_box(on=host, **box_options) for host in stage.hosts]
    swarm.start()
    pids = [daemon.process.pid for daemon in (swarm.tracker, swarm.server, *boxes)]
    with (
        screens.starter(player, boxes, video.id, swarm.folder) as start,
        stage.measuring(pids) as figures,
    ):
        viewers, asked = _watch(stage, boxes, start)
    rungs, sound_bytes = renditions.rungs, renditions.sound[0].size
    top = len(rungs) - 1
    homes = [
        {
            "down_mbit": line.down / 1e6,
            "startup": viewer.startup_seconds,
            "stall": viewer.stall_seconds,
            "from_server_percent": 100 * box.stats()["bytes_from_server"] / rungs[top].size,
            "rungs": " ".join(f"{n}x{len(list(run))}" for n, run in itertools.groupby(seen)),
        }
        for (line, _), box, viewer, seen in zip(stage.plan, boxes, viewers, asked, strict=True)
    ]
    best = [_best_rung(renditions, line) for line, _ in stage.plan]
    dropping = DROPPING_HOME if stage.workload.narrow else None
    fast = [seen for n, seen in enumerate(asked) if best[n] == top and n != dropping]
    figures["top_rung_percent"] = 100 * min(seen.count(top) / len(seen) for seen in fast)
    figures["watched_bytes"] = sum(
        fmean(rungs[n].size for n in seen) + sound_bytes for seen in asked
    )
    figures["floor_bytes"] = (sum(rungs[n].size for n in set(best)) + sound_bytes) / PAYLOAD_SHARE
    return playback_figures(viewers) | figures, homes


def _watch(stage, boxes, start):
    """The players, and the rung that each was asking for at every look."""
    workload, began = stage.workload, time.monotonic()
    viewers, asked = [], [[] for _ in boxes]
    arrivals, is_dropped, looked_at = workload.arrivals_seconds, False, 0
    while len(viewers) < len(boxes) or not all(each.done for each in viewers):
        seconds = time.monotonic() - began
        assert seconds < PATIENCE_TIMES_THE_VIDEO * workload.seconds, "A player never finished."
        viewers += [start(n) for n in range(len(viewers), len(boxes)) if arrivals[n] <= seconds]
        drops = DROP_SHARES[0] <= seconds / workload.seconds < DROP_SHARES[1]
        if workload.narrow and drops != is_dropped:
            is_dropped, line = drops, workload.line
            stage.reshape(DROPPING_HOME, replace(line, down=workload.narrow) if drops else line)
        if seconds >= looked_at + _LOOK_SECONDS:
            looked_at += _LOOK_SECONDS
            for box, seen in zip(boxes, asked, strict=True):
                seen += [v["rung"] for v in box.stats()["viewings"] if v["rung"] is not None]
        waits = [at - seconds for at in arrivals[len(viewers) :][:1]]
        time.sleep(max(0, min([_LOOK_SECONDS, *waits])))
    return viewers, asked


def _best_rung(renditions, line):
    sound = renditions.sound[0]
    room_bytes = line.down / 8 * PAYLOAD_SHARE * sound.duration - sound.size
    return max(n for n, rung in enumerate(renditions.rungs) if not n or rung.size <= room_bytes)
