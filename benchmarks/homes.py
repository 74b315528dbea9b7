"""Premieres in homes: real processes and real TCP, behind routers, on lines with delay and queues.

Run: python -m benchmarks.homes [WORKLOAD...]    (as root; about 90 s for each)

  homes        16 viewers behind routers that keep ports and map none
  mixed        open, such and port-randomising routers, on lines of all kinds
  lossy        each home's line loses 0.5% of packets, each way
  thin-server  all arrive at once, and the server has 30 Mbit/s
  household    8 viewers on thin uplinks; one home pings, another uploads
  hls          16 viewers read a film whole, and then play it as HLS in ffmpeg and in mpv
  hls-page     the same for 6 viewers, in Chromium
  narrow       6 Chromiums; half of the lines are slower than the top rung, and one more drops
  slow-line    3 viewers whose lines are slower than the video, beside nginx

Boxes get the invite and no other option. Times are in seconds. Exits with 1 if a target is missed;
a run that options have changed has no targets.
"""

import tempfile
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

from benchmarks.support.homes import adaptive, players
from benchmarks.support.homes.checkouts import checkout
from benchmarks.support.homes.floor import floor_share
from benchmarks.support.homes.stage import Stage
from benchmarks.support.homes.workloads import WORKLOADS
from benchmarks.support.network import publish_noise
from benchmarks.support.quiet import logs_only_on_failure
from benchmarks.support.report import Report, argument_parser, progress
from tests.support.testbed import MBIT, Bed, HomeSwarm, Router

AT_MOST = {
    "homes": {"server_percent": 12, "stall_max": 0, "startup_max": 1.2},
    "mixed": {"times_the_floor": 1.8, "stall_max": 0},
    "lossy": {"server_percent": 15, "stall_max": 0, "startup_max": 2.5},
    "thin-server": {"server_percent": 13, "stall_per_viewer": 0.2, "startup_max": 4},
    "household": {"server_percent": 45, "ping_gain_p95_ms": 40},
    "narrow": {"times_the_floor": 2, "stall_max": 0},
}
AT_LEAST = {"household": {"upload_keeps_percent": 85}, "narrow": {"top_rung_percent": 95}}
HLS_POINTS = 3  # of server share, over the same film read whole
# The queueing delay in ms that uTP aims at (its default, and boxnet's where that matters), and the
# seconds by which viewers are kept apart (the best of those tried).
LIBTORRENT_RUNS = {"homes": [(100, 1)], "household": [(100, 5), (25, 5)]}


class Comparison:
    """One workload, on each system in turn."""

    def __init__(self, name, options, report, folder):
        self._name, self._options, self._report, self._folder = name, options, report, folder
        changes = {"viewers": options.viewers, "seconds": options.seconds}
        changes["routers"] = options.routers and tuple(options.routers)
        changes["players"] = options.players and tuple(options.players)
        changes = {key: value for key, value in changes.items() if value}
        self._workload = replace(WORKLOADS[name], **changes)
        self._has_targets = not (changes or options.box)
        self._box_options = dict(_as_option(text) for text in options.box)
        self._video = None

    def run(self, code):
        if self._workload.players:
            self._run_players(code)
            return
        figures = self._on_boxes(code)
        if self._name == "slow-line":
            with self._stage("nginx") as stage:
                plain, _ = players.on_nginx(stage, self._folder, self._video)
            self._record("nginx", plain)
            self._check(figures, {"stall_per_viewer": plain["stall_per_viewer"]}, {})
        if self._options.libtorrent:
            self._on_libtorrent()
        self._check(figures, AT_MOST.get(self._name, {}), AT_LEAST.get(self._name, {}))

    def _run_players(self, code):
        self._folder.mkdir(parents=True)
        film, whole = adaptive.make_film(self._folder, self._workload), None
        for player in self._workload.players:
            with self._swarm(player, self._folder / player, code) as (stage, swarm):
                video = self._video = swarm.publish(film)
                if player == "whole":
                    figures, _ = players.on_boxes(stage, swarm, video, self._box_options)
                else:
                    figures, homes = adaptive.on_boxes(
                        stage, swarm, video, player, self._box_options
                    )
                    for home in homes if self._options.boxes else ():
                        self._report.row(f"{self._name} boxes", player=player, **home)
            figures = self._record(player, figures)
            if player == "whole":
                whole = figures["server_percent"]
            elif whole:
                points = figures["server_percent"] - whole
                self._check({f"{player} points": points}, {f"{player} points": HLS_POINTS}, {})
        self._check(figures, AT_MOST.get(self._name, {}), AT_LEAST.get(self._name, {}))

    def _on_boxes(self, code):
        with self._swarm("boxnet", self._folder, code) as (stage, swarm):
            self._video = publish_noise(swarm, self._workload.seconds, self._workload.bitrate / 8)
            figures, viewers = players.on_boxes(stage, swarm, self._video, self._box_options)
            if self._options.boxes or self._options.stats:
                self._describe_boxes(stage, swarm, viewers)
        return self._record(self._options.code or "boxnet", figures)

    def _on_libtorrent(self):
        from benchmarks.support.homes import torrent_homes  # needs libtorrent

        for delay_ms, spacing in LIBTORRENT_RUNS.get(self._name, ()):
            system = f"libtorrent, uTP at {delay_ms} ms"
            with self._stage(system) as stage:
                folder = self._folder / f"libtorrent-{delay_ms}"
                figures = torrent_homes.play(stage, folder, self._video.path, delay_ms, spacing)
            self._record(system, figures)

    @contextmanager
    def _swarm(self, system, folder, code):
        with (
            self._stage(system) as stage,
            logs_only_on_failure(),
            HomeSwarm(folder, stage.server, checkout=code) as swarm,
        ):
            yield stage, swarm
            for daemon in (*swarm.boxes, swarm.server, swarm.tracker):
                daemon.kill()  # quicker than their farewells

    @contextmanager
    def _stage(self, system):
        progress(f"{self._name} on {system}")
        with Bed(cubic_only=self._options.cubic_only, seed=self._options.seed) as bed:
            yield Stage(bed, self._workload, self._options.seed)

    def _record(self, system, figures):
        workload = self._workload
        watched_bytes = figures.pop("watched_bytes", self._video.size * workload.viewers)
        share = figures.pop("server_bytes") / watched_bytes
        if "floor_bytes" in figures:
            floor = figures.pop("floor_bytes") / watched_bytes
        else:
            floor = floor_share(workload, workload.homes(self._options.seed))
        self._report.row("cpu", workload=self._name, system=system, **figures.pop("cpu"))
        shares = {"server_percent": 100 * share, "floor_percent": 100 * floor}
        figures = shares | {"times_the_floor": share / floor} | figures
        self._report.row(self._name, system=system, **figures)
        return figures

    def _describe_boxes(self, stage, swarm, viewers):
        for box, viewer, (line, router) in zip(swarm.boxes, viewers, stage.plan, strict=True):
            stats = box.stats()
            self._report.row(
                f"{self._name} boxes",
                box=box.name,
                router=router,
                up_mbit=line.up / MBIT,
                round_trip_ms=4000 * line.delay_seconds,
                startup=viewer.startup_seconds,
                stall=viewer.stall_seconds,
                **{
                    key.replace("bytes", "percent"): 100 * stats[key] / self._video.size
                    for key in ("bytes_from_server", "bytes_uploaded", "useless_bytes")
                },
                connected_to=stage.homes_connected_to(box.host),
            )
        for daemon in (swarm.server, *swarm.boxes) if self._options.stats else ():
            self._report.row(f"{self._name} stats", daemon=daemon.name, stats=daemon.stats())

    def _check(self, figures, at_most, at_least):
        for check, limits in ((self._report.at_most, at_most), (self._report.at_least, at_least)):
            for key, limit in limits.items() if self._has_targets else ():
                check(f"{self._name}: {key.replace('_', ' ')}", figures[key], limit)


def _as_option(text):
    name, has_value, value = text.partition("=")
    return name, value if has_value else True


def parse_options():
    parser = argument_parser(__doc__)
    add = parser.add_argument
    add("workloads", nargs="*", metavar="WORKLOAD", help="the default is all")
    add("--code", metavar="FOLDER_OR_COMMIT", help="run the daemons of another checkout")
    add("--libtorrent", action="store_true", help="beside homes and household; on for a full run")
    add("--cubic-only", action="store_true", help="let no socket choose BBR")
    add("--seed", type=int, default=0, help="of loss, and of the order of mixed homes")
    add("--viewers", type=int, help="change the number of homes")
    add("--seconds", type=float, help="change the video's length")
    add("--routers", type=Router, nargs="+", choices=list(Router), help="change the routers")
    add("--players", nargs="+", choices=("whole", "ffmpeg", "mpv", "page"), help="change them")
    add("--box", action="append", default=[], metavar="OPTION", help="such as upload=5Mbit")
    add("--boxes", action="store_true", help="add a row for each box")
    add("--stats", action="store_true", help="also add each daemon's /api/stats, at the end")
    add("--keep", type=Path, metavar="FOLDER", help="leave logs and stores in this new folder")
    options = parser.parse_args()
    for name in set(options.workloads) - set(WORKLOADS):
        parser.error(f"there is no workload {name}; choose from {', '.join(WORKLOADS)}")
    if options.viewers is not None and not 2 <= options.viewers <= 200:
        parser.error("--viewers must be from 2 to 200")
    if options.keep and options.keep.exists():
        parser.error(f"{options.keep} exists; give --keep a new folder")
    options.libtorrent |= not options.workloads
    return options


def main():
    options, report = parse_options(), Report()
    with checkout(options.code) as code:
        for name in dict.fromkeys(options.workloads or WORKLOADS):
            with ExitStack() as stack:
                root = options.keep or stack.enter_context(tempfile.TemporaryDirectory())
                Comparison(name, options, report, Path(root, name).resolve()).run(code)
    report.finish(options.json)


if __name__ == "__main__":
    main()
