"""A network of real `boxnet` processes on free loopback ports.

    def test_playing(swarm):                # the fixture below; import it in a conftest.py
        video = swarm.publish(clip_as("mkv"))
        [box] = swarm.start(boxes=1)
        assert box.play(video).finish().data == video.data

When the test ends, every process is stopped and its log is printed, which pytest shows on failure.
A traceback in any log fails the test.
"""

import http.client
import json
import os
import signal
import socket
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import pytest

from boxnet.media.manifest import Manifest, open_manifest
from boxnet.wire.folders import load_description
from boxnet.wire.network import Address
from server.library import FolderLibrary
from tests.support.viewer import Viewer

BOXNET = (sys.executable, "-m", "boxnet")
PATIENCE_SECONDS = 60  # of any one wait; only a failing test uses them up
SHOWN_LOG_CHARS = 6000


@pytest.fixture
def swarm(tmp_path):
    with Swarm(tmp_path) as running:
        yield running


def wait_until(condition, what="the condition", seconds=PATIENCE_SECONDS):
    """The first true value of `condition`. One that cannot connect yet counts as false."""
    deadline = time.monotonic() + seconds
    while True:
        try:
            if value := condition():
                return value
        except (ConnectionError, http.client.HTTPException) as error:
            value = error
        assert time.monotonic() < deadline, f"Waited {seconds} s for {what}; last: {value!r}"
        time.sleep(0.05)


def fetch(url, method="GET", headers=None):
    """The status and the body. Unlike urllib, it ignores proxy settings."""
    host, _, path = url.removeprefix("http://").partition("/")
    connection = http.client.HTTPConnection(host, timeout=PATIENCE_SECONDS)
    try:
        connection.request(method, f"/{path}", headers=headers or {})
        response = connection.getresponse()
        return response.status, response.read()
    finally:
        connection.close()


def fetch_json(url):
    status, body = fetch(url)
    assert status == 200, f"{url}: {status} {body[:300]!r}"
    return json.loads(body)


def clean_environment():
    return {name: value for name, value in os.environ.items() if not name.startswith("BOXNET_")}


@dataclass(frozen=True)
class Video:
    path: Path
    manifest: Manifest

    @property
    def id(self):
        return self.manifest.id.hex()

    @property
    def size(self):
        return self.manifest.geometry.size

    @property
    def data(self):
        return self.path.read_bytes()


class Daemon:
    """A tracker, server or box. Its ports and `data` stay the same across restarts."""

    def __init__(self, name, argv, data, listen, http, log_path):
        self.name, self.argv, self.data, self.listen = name, argv, data, listen
        self.url = f"http://{http}"
        self.log_path = log_path
        self.process = None

    @property
    def running(self):
        return self.process is not None and self.process.poll() is None

    @property
    def log(self):
        return self.log_path.read_text(errors="replace") if self.log_path.exists() else ""

    def launch(self):
        """Start it, and do not wait."""
        assert not self.running
        with self.log_path.open("ab") as log:
            self.process = subprocess.Popen(
                list(map(str, self.argv)),
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=clean_environment(),
            )
        return self

    def wait_until(self, condition, what):
        """Like the function, but it fails at once if this daemon ends."""

        def check():
            assert self.running, f"{self.name} ended:\n{self.log}"
            return condition()

        return wait_until(check, f"{self.name} {what}")

    def wait_until_serving(self):
        self.wait_until(lambda: fetch(f"{self.url}/healthz")[0] == 200, "to serve")
        return self

    def start(self):
        return self.launch().wait_until_serving()

    def stop(self):
        self.process.terminate()
        assert self.process.wait(PATIENCE_SECONDS) == 0, self.log

    def kill(self):
        self.process.kill()
        self.process.wait()

    def freeze(self):
        """Make it vanish without notice: its links stay open, and nothing more comes."""
        self.process.send_signal(signal.SIGSTOP)

    def restart(self):
        if self.running:
            self.stop()
        return self.start()

    def api(self, path):
        return fetch_json(f"{self.url}/api/{path}")

    def stats(self):
        return self.api("stats")


class Box(Daemon):
    def listed(self):
        return {video["id"] for video in self.api("videos")}

    def video_url(self, video):
        return f"{self.url}/videos/{video.id}"

    def play(self, video, start=0, query=""):
        """A viewer that has begun to read, from byte `start`."""
        return Viewer(self.video_url(video) + query, video.manifest, start)

    def download(self, video):
        """The whole video at full speed, whatever the server must send."""
        return self.play(video, query="?download=1").finish().data


class Swarm:
    """Options are keywords, as in `upload="5Mbit"`; `helps=False` gives --no-helps."""

    program = BOXNET

    def __init__(self, folder, host="127.0.0.1", *, preseed="off", tracker=None, server=None):
        """`host` is where the daemons listen. `tracker` and `server` are their options."""
        self.folder, self.host = folder, host
        self.data = folder / "network"
        self.videos = {}
        self.boxes = []
        self._daemons = []
        self._reserved = []
        (folder / "logs").mkdir(parents=True)
        options = {"preseed": preseed} | (tracker or {})
        self.tracker = self._add(Daemon, "tracker", "tracker", self.data, options)
        self.server = self._add(Daemon, "server", "server", self.data, server or {})
        self.invite = self.run("init", self.data, "--host", self.tracker.listen)["invite"]

    def __enter__(self):
        return self

    def __exit__(self, failure, *_):
        running = [daemon for daemon in self._daemons if daemon.running]
        for daemon in running:
            daemon.process.terminate()
            daemon.process.send_signal(signal.SIGCONT)
        deadline = time.monotonic() + 5
        while time.monotonic() < deadline and any(daemon.running for daemon in running):
            time.sleep(0.02)
        for daemon in running:
            daemon.kill()
        for reserved in self._reserved:
            reserved.close()
        for daemon in self._daemons:
            print(f"--- {daemon.log_path}\n{daemon.log[-SHOWN_LOG_CHARS:]}")
        for daemon in self._daemons if failure is None else ():
            _, found, rest = daemon.log.partition("Traceback")
            assert not found, f"{daemon.name} logged a traceback{rest[:SHOWN_LOG_CHARS]}"

    def run(self, *arguments):
        """Run a command with --json, and return what it prints."""
        argv = [*self.program, *map(str, arguments), "--json"]
        done = subprocess.run(argv, capture_output=True, text=True, env=clean_environment())
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    def publish(self, path):
        return self.publish_all([path])[0]

    def publish_all(self, paths):
        printed = self.run("publish", *paths, "--data", self.data)
        publisher = load_description(self.data / "server").publisher
        signed = [self.library().signed_manifest(bytes.fromhex(each["id"])) for each in printed]
        manifests = [open_manifest(each, publisher) for each in signed]
        videos = [Video(Path(path), each) for path, each in zip(paths, manifests, strict=True)]
        self.videos.update({video.id: video for video in videos})
        return videos

    def unpublish(self, video):
        self.run("unpublish", video.id, "--data", self.data)
        del self.videos[video.id]

    def library(self):
        folder = self.data / "server"
        return FolderLibrary(folder / "library", load_description(folder).publisher)

    def add_box(self, *, on=None, **options):
        """A box that is not started. `on` is a `netns.Host` to run it in."""
        name = f"box-{len(self.boxes) + 1}"
        # This machine's own router is not a test's to ask.
        usual = {"join": self.invite, "upload": "unlimited", "storage": "1GB", "upnp": False}
        options = usual | options
        self.boxes.append(self._add(Box, name, "box", self.folder / name, options, on))
        return self.boxes[-1]

    def start(self, boxes=0, **options):
        """Add that many boxes, start all that was never started, and wait. Returns the new."""
        added = [self.add_box(**options) for _ in range(boxes)]
        for daemon in self._daemons:
            if daemon.process is None:
                daemon.launch()
                if daemon is self.tracker:
                    daemon.wait_until_serving()  # spares the others a back-off
        self.wait_until_ready()
        return added

    def wait_until_ready(self):
        """Until the tracker knows every running daemon, and the boxes list exactly the videos."""
        boxes = [box for box in self.boxes if box.running]
        for daemon in self._daemons:
            if daemon.running:
                daemon.wait_until_serving()
        if self.server.running:
            self.tracker.wait_until(lambda: self.tracker.stats()["servers"], "to know the server")
        for box in boxes:
            box.wait_until(lambda box=box: self._is_ready(box), "to join and list the videos")

    def _is_ready(self, box):
        stats = box.stats()
        joined = stats["tracker_connected"] and stats["reachable"] is not None
        return joined and box.listed() == self.videos.keys()

    def _add(self, kind, name, command, data, options, on=None):
        if on:
            listen, http = (Address(on.address, self._free_port()) for _ in range(2))
        else:
            listen = Address(self.host, self._free_port())
            http = Address("::1" if self.host == "::1" else "127.0.0.1", self._free_port())
        options = {"data": data, "listen": listen, "http": http} | options
        argv = [*(on.prefix if on else ()), *self.program, command, *_as_arguments(options)]
        log_path = self.folder / "logs" / f"{name}.log"
        self._daemons.append(kind(name, argv, data, options["listen"], options["http"], log_path))
        return self._daemons[-1]

    def _free_port(self):
        """Linux lets a daemon listen on a port that we keep bound, and gives it to nobody else."""
        reserved = socket.socket(socket.AF_INET6 if ":" in self.host else socket.AF_INET)
        reserved.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        reserved.bind(("::1" if ":" in self.host else "127.0.0.1", 0))
        port = reserved.getsockname()[1]
        self._reserved.append(reserved)
        if sys.platform != "linux":
            reserved.close()
        return port


def _as_arguments(options):
    for name, value in options.items():
        flag = name.replace("_", "-")
        if isinstance(value, bool):
            yield f"--{flag}" if value else f"--no-{flag}"
        elif value is not None:
            yield from (f"--{flag}", str(value))
