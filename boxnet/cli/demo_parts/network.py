"""The demo's network: a folder, and the ordinary commands run on it as processes."""

import json
import os
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from boxnet.cli.box import HTTP_PORT as BOX_HTTP_PORT
from boxnet.cli.demo_parts import titles
from boxnet.cli.demo_parts.asking import ask
from boxnet.cli.demo_parts.children import Child, Children
from boxnet.cli.demo_parts.ports import HOST, Ports
from boxnet.cli.demo_parts.sizing import ROOMY_BYTES, storage_options
from boxnet.cli.demo_parts.viewer import watch_forever
from boxnet.errors import BoxnetError
from boxnet.files import write_atomically

DASHBOARD_PORT = 8000
READY_SECONDS = 300.0  # many boxes that each compile galois on a small machine
POLL_SECONDS = 0.1
PRESEED_RATE = "80Mbit"  # loopback has no off-peak hours to be careful of
PRESEED_SECONDS = 20.0
CONVERTER_NICENESS = 10  # playback comes first


@dataclass(frozen=True)
class Wishes:
    boxes: int
    viewers: int
    port: int | None
    upload: str
    storage: str | None
    preseed: bool
    codec: str
    converts: bool  # whether the last video gets renditions


@dataclass(frozen=True)
class Daemon:
    child: Child
    port: int  # of its HTTP endpoint
    data: Path

    @property
    def url(self) -> str:
        return f"http://{HOST}:{self.port}"

    def describe(self) -> dict[str, object]:
        pid, argv = self.child.process.pid, self.child.argv
        return {"http": self.url, "pid": pid, "data": str(self.data), "argv": argv}


class Network:
    tracker: Daemon  # these two are there after `start`
    server: Daemon

    def __init__(self, folder: Path, wishes: Wishes, children: Children, ports: Ports) -> None:
        self.folder = folder
        self.data = folder / "network"
        self.invite_file = folder / "invite"
        self.daemons: list[Daemon] = []
        self.boxes: list[Daemon] = []
        self.videos: list[dict[str, Any]] = []
        self._wishes = wishes
        self._children = children
        self._ports = ports
        if wishes.port is None:
            self._page_port = ports.preferably(BOX_HTTP_PORT)
        else:
            self._page_port = ports.exactly(wishes.port)

    @property
    def self_playing(self) -> list[Daemon]:
        return self.boxes[1 : 1 + self._wishes.viewers]

    def generate(self, wanted: Sequence[titles.Title]) -> list[Path]:
        folder = self.folder / "videos"
        makers = [
            self._children.start("generate", titles.__name__, folder, title.name)
            for title in wanted
            if not title.path(folder).exists()
        ]
        for maker in makers:
            maker.finish()
        return [title.path(folder) for title in wanted]

    def start(self, files: Sequence[Path]) -> None:
        """Returns when every box has joined, and lists every video."""
        wishes, listen_port = self._wishes, self._ports.any()
        host = ("--host", f"{HOST}:{listen_port}")
        if (self.data / "tracker").exists() and self.invite_file.exists():
            # The tracker's port is new, and boxes learn that from a new invite.
            invite = self._run("invite", "--data", self.data, *host)["invite"]
        else:
            invite = self._run("init", self.data, *host)["invite"]
        write_atomically(self.invite_file, f"{invite}\n".encode(), private=True)
        port = 0 if wishes.port == 0 or self._page_port == DASHBOARD_PORT else DASHBOARD_PORT
        preseed = ("--preseed", "now" if wishes.preseed else "off")
        self.tracker = self._start("tracker", "tracker", self.data, preseed, port, listen_port)
        self.videos = self._run("publish", *files, "--data", self.data)
        self._wait(self.tracker, lambda tracker: ask(tracker.port, "stats"))
        for number in range(wishes.boxes):
            name, port = f"box-{number + 1}", 0 if number else self._page_port
            options = self._box_options(number)
            self.boxes.append(self._start(name, "box", self.folder / name, options, port))
        self._wait(self.tracker, lambda each: _statistic(each, "boxes_online") >= wishes.boxes)
        # The catalog comes with the server. If that is last, the first plan has every box in it.
        self.server = self._start("server", "server", self.data, ("--codec", wishes.codec))
        self._wait(self.server, lambda server: _statistic(server, "tracker_connected"))
        self._wait(self.tracker, lambda tracker: _statistic(tracker, "servers"))
        for box in self.boxes:
            self._wait(box, self._lists_every_video)

    def wait_for_preseeding(self) -> None:
        """Only for a while: long videos go on arriving as people watch."""
        deadline = time.monotonic() + PRESEED_SECONDS
        while time.monotonic() < deadline:
            rows = (ask(self.tracker.port, "titles") or {}).get("rows")
            if rows and all(0 < row["stripes_planned"] <= row["stripes_held"] for row in rows):
                return
            time.sleep(POLL_SECONDS)

    def start_viewers(self, *, skip_ends: bool) -> None:
        for turn, box in enumerate(self.self_playing):
            # With one title they start at its beginning, where the first box will need them.
            joined_share = 0.6 * turn / self._wishes.viewers if len(self.videos) > 1 else 0.0
            arguments = (box.port, turn, joined_share, skip_ends and len(self.videos) > 1)
            threading.Thread(target=watch_forever, args=arguments, daemon=True).start()

    def convert(self, file: Path) -> Child:
        publish = ("publish", file, "--data", self.data, "--adaptive")
        converter = self._children.start("convert", "boxnet", *publish)
        os.setpriority(os.PRIO_PROCESS, converter.process.pid, os.nice(0) + CONVERTER_NICENESS)
        return converter

    def _lists_every_video(self, box: Daemon) -> bool:
        listed = {video["id"] for video in ask(box.port, "videos") or ()}
        return all(video["id"] in listed for video in self.videos)

    def _box_options(self, number: int) -> list[object]:
        wishes = self._wishes
        options: list[object] = ["--join-file", self.invite_file]
        options += ["--upload", wishes.upload, "--codec", wishes.codec]
        options += ["--preseed-rate", PRESEED_RATE]
        if wishes.storage:
            return [*options, "--storage", wishes.storage]
        sizes = [video["size"] for video in self.videos]
        if wishes.converts:
            sizes.append(int(titles.RENDITIONS_SHARE * sizes[-1]))
        if number and not wishes.viewers:  # room for whatever is published later
            return [*options, "--storage", f"{max(ROOMY_BYTES, sum(sizes))}B"]
        self_playing = 1 <= number <= wishes.viewers
        return options + storage_options(sizes, wishes.boxes, self_playing=self_playing)

    def _run(self, command: str, *arguments: object) -> Any:
        child = self._children.start(command, "boxnet", command, *arguments, "--json", capture=True)
        return json.loads(child.finish())

    def _start(
        self,
        name: str,
        command: str,
        data: Path,
        options: Sequence[object],
        port: int = 0,
        listen_port: int = 0,
    ) -> Daemon:
        if port != self._page_port:
            port = self._ports.preferably(port)
        listen = f"{HOST}:{listen_port or self._ports.any()}"
        places = ("--data", data, "--listen", listen, "--http", f"{HOST}:{port}")
        child = self._children.start(name, "boxnet", command, *places, *options)
        self.daemons.append(Daemon(child, port, data))
        return self.daemons[-1]

    def _wait(self, daemon: Daemon, is_ready: Callable[[Daemon], object]) -> None:
        deadline = time.monotonic() + READY_SECONDS
        while not is_ready(daemon):
            for each in self.daemons:
                if each.child.ending():
                    raise each.child.failure()
            if time.monotonic() > deadline:
                raise BoxnetError(
                    f"{daemon.child.name} was not ready after {READY_SECONDS:.0f} s. Try fewer "
                    "--boxes, and give --dir to keep the logs."
                )
            time.sleep(POLL_SECONDS)


def _statistic(daemon: Daemon, name: str) -> int:
    return int((ask(daemon.port, "stats") or {}).get(name, 0))
