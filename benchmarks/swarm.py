"""`premiere` and `flash` on real processes, beside libtorrent and the simulator.

Run: python -m benchmarks.swarm    (about five minutes)

Viewers read through each box's HTTP endpoint. Exits with 1 if a target is missed.
"""

import time
from statistics import fmean

import swarmlab.run
import swarmlab.scenario
from benchmarks.support import torrent_swarm
from benchmarks.support.network import publish_noise, real_network
from benchmarks.support.processes import cpu_seconds
from benchmarks.support.report import Report, argument_parser, progress
from swarmlab.metrics import percentile

SERVER_PERCENT = {"premiere": 15, "flash": 20}
STARTUP_P95_SECONDS = 1
STARTUP_MAX_SECONDS = 2
AGREEMENT_POINTS = 3
SIMULATED_SEEDS = 3


def arrivals_seconds(scenario):
    count = scenario.viewer_count
    return [scenario.viewers.arrive_within_seconds * number / count for number in range(count)]


def on_boxes(scenario, swarm, video):
    [group] = scenario.boxes
    boxes = swarm.start(boxes=group.count, upload=f"{group.upload:.0f}B/s")
    pids = [daemon.process.pid for daemon in (swarm.tracker, swarm.server, *boxes)]
    cpu_before = sum(map(cpu_seconds, pids))
    sent_before = swarm.server.stats()["bytes_sent"]
    viewers, began = [], time.monotonic()
    for box, arrival in zip(boxes, arrivals_seconds(scenario), strict=True):
        time.sleep(max(0, began + arrival - time.monotonic()))
        viewers.append(box.play(video))
    for viewer in viewers:
        viewer.finish()
    cpu = sum(map(cpu_seconds, pids)) - cpu_before
    sent = swarm.server.stats()["bytes_sent"] - sent_before
    data = video.data
    assert all(viewer.data == data for viewer in viewers), "A viewer got wrong bytes."
    startups = [viewer.startup_seconds for viewer in viewers]
    upload = max(box.stats()["bytes_uploaded"] for box in boxes) / (time.monotonic() - began)
    for daemon in (*boxes, swarm.server, swarm.tracker):
        daemon.stop()
    return {
        "server_percent": 100 * sent / (video.size * len(viewers)),
        "stall_seconds": sum(viewer.stall_seconds for viewer in viewers),
        "startup_p95": percentile(startups, 0.95),
        "startup_max": max(startups),
        "busiest_uplink_percent": 100 * upload / group.upload,
        "cpu_seconds": cpu,
    }


def on_libtorrent(scenario, folder, video):
    [group] = scenario.boxes
    cpu_before = time.process_time()
    outcome = torrent_swarm.run(
        video.path, folder, arrivals_seconds(scenario), scenario.videos.bitrate, group.upload
    )
    return {
        "server_percent": 100 * outcome.server_bytes / (video.size * group.count),
        "busiest_uplink_percent": 100 * outcome.busiest_upload / group.upload,
        "cpu_seconds": time.process_time() - cpu_before,
    }


def in_simulator(scenario):
    runs = [swarmlab.run.run(scenario, seed).metrics for seed in range(SIMULATED_SEEDS)]
    return {
        "server_percent": 100 * fmean(run["server_share"] for run in runs),
        "stall_seconds": fmean(run["stall_seconds"] for run in runs),
        "startup_p95": max(run["startup_p95"] for run in runs),
        "startup_max": max(run["startup_max"] for run in runs),
    }


def compare(name, report, with_libtorrent):
    scenario = swarmlab.scenario.load(name)
    with real_network() as swarm:
        progress(f"{name} on boxes")
        video = publish_noise(swarm, scenario.videos.seconds, scenario.videos.bitrate)
        real = on_boxes(scenario, swarm, video)
        report.row(name, system="boxnet", **real)
        if with_libtorrent:
            progress(f"{name} on libtorrent")
            peer = on_libtorrent(scenario, swarm.folder / "torrents", video)
            report.row(name, system="libtorrent", **peer)
    progress(f"{name} in the simulator")
    simulated = in_simulator(scenario)
    report.row(name, system="simulator", **simulated)
    gap = abs(real["server_percent"] - simulated["server_percent"])
    report.at_most(f"{name}: server share, %", real["server_percent"], SERVER_PERCENT[name])
    report.at_most(f"{name}: stalls, s", real["stall_seconds"], 0)
    report.at_most(f"{name}: start-up p95, s", real["startup_p95"], STARTUP_P95_SECONDS)
    report.at_most(f"{name}: longest start-up, s", real["startup_max"], STARTUP_MAX_SECONDS)
    report.at_most(f"{name}: gap to the simulator, points", gap, AGREEMENT_POINTS)


def main():
    parser = argument_parser(__doc__)
    parser.add_argument("--only", choices=SERVER_PERCENT, help="run one scenario")
    parser.add_argument("--no-libtorrent", action="store_true", help="halves the time")
    options = parser.parse_args()
    report = Report()
    for name in [options.only] if options.only else SERVER_PERCENT:
        compare(name, report, not options.no_libtorrent)
    report.finish(options.json)


if __name__ == "__main__":
    main()
