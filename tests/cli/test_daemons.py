"""The three daemon commands as real processes, on loopback."""

import json
import queue
import signal
import socket
import subprocess
import sys
import threading
import time
import urllib.error
import urllib.request

import pytest

from boxnet.wire.invite import parse_invite
from boxnet.wire.network import Address
from boxnet.wire.whereabouts import record_listening
from tests.support.command import run_boxnet

FREE = ("--listen", "127.0.0.1:0", "--http", "127.0.0.1:0")


class Process:
    def __init__(self, *arguments, program=("-m", "boxnet")):
        command = [sys.executable, *program, *map(str, arguments)]
        self.child = subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
        )
        self.output = ""
        self._lines = queue.SimpleQueue()
        self._reader = threading.Thread(target=self._read)
        self._reader.start()

    def _read(self):
        with self.child.stdout as lines:
            for line in lines:
                self.output += line
                self._lines.put(line)
        self._lines.put(None)

    def line_with(self, words):
        while (line := self._lines.get(timeout=60)) is not None:
            if words in line:
                return line
        raise AssertionError(f"It ended without saying {words!r}:\n{self.output}")

    def url(self):
        return self.line_with(" http://").split()[-1].removesuffix("api/stats")

    def end(self, number=None):
        if number:
            self.child.send_signal(number)
        status = self.child.wait(60)
        self._reader.join()
        return status


@pytest.fixture
def start():
    started = []
    yield lambda *arguments, **more: started.append(Process(*arguments, **more)) or started[-1]
    for process in started:
        process.end(signal.SIGKILL)


@pytest.fixture
def dead_port():
    """Bound, so that nobody else has it, and not listening."""
    with socket.socket() as bound:
        bound.bind(("127.0.0.1", 0))
        yield Address(*bound.getsockname())


@pytest.fixture
def network(tmp_path, dead_port):
    run_boxnet("init", tmp_path / "network", "--host", "127.0.0.1")
    record_listening(tmp_path / "network" / "tracker", dead_port)
    return tmp_path / "network"


def new_invite(network):
    return run_boxnet("invite", "--data", network, "--uses", 1, "--json").out


def stats(url):
    with urllib.request.urlopen(f"{url}api/stats", timeout=10) as answer:
        return json.load(answer)


def until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_a_network_comes_up_in_any_order_and_stops_cleanly(start, network, tmp_path):
    home, letter = tmp_path / "home", tmp_path / "invite.json"
    server = start("server", "--data", network, *FREE)
    box = start("box", "--data", home, "--join-file", letter, *FREE)
    server.url()
    box.line_with("Waiting for an invite")
    tracker = start("tracker", "--data", network, *FREE)
    dashboard = tracker.url()
    letter.write_text(new_invite(network))
    box_id = stats(box.url())["id"]
    until(lambda: (stats(dashboard)["boxes_online"], stats(dashboard)["servers"]) == (1, 1))

    intruders = [start("tracker", "--data", network, *FREE), start("box", "--data", home, *FREE)]
    for intruder in intruders:
        assert (intruder.end(), intruder.output.count("\n")) == (1, 1)
        assert "is using" in intruder.output

    assert box.end(signal.SIGTERM) == 0
    again = start("box", "--data", home, *FREE)
    page = again.url()
    assert stats(page)["id"] == box_id
    run_boxnet("revoke", box_id[:12], "--data", network)
    until(lambda: "revoked" in stats(page)["tracker_problem"])

    for process, number in ((again, "SIGINT"), (server, "SIGTERM"), (tracker, "SIGTERM")):
        assert process.end(getattr(signal, number)) == 0
    for process in (box, again, server, tracker):
        assert not any(word in process.output for word in ("Traceback", "boxnet1-", "without"))


def test_a_box_that_waits_for_the_tracker_can_be_stopped(start, network, tmp_path, dead_port):
    invite = json.loads(new_invite(network))["invite"]
    assert parse_invite(invite).trackers == (dead_port,)
    box = start("box", "--data", tmp_path / "home", "--join", invite, *FREE)
    assert f"{dead_port}: connection refused" in box.line_with("Waiting for the tracker")
    assert box.end(signal.SIGTERM) == 0


def test_mistakes_give_one_line(start, network, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = Address(*taken.getsockname())
        mistakes = {
            "--listen": start("tracker", "--data", network, "--listen", address, *FREE[2:]),
            "5Mbit": start("server", "--data", network, "--upload", "5M", *FREE),
            "--join": start("box", "--data", tmp_path / "home", *FREE),
        }
        for remedy, process in mistakes.items():
            assert (process.end(), process.output.count("\n")) == (1, 1), process.output
            assert remedy in process.output
    assert not (tmp_path / "home").exists()


def test_a_busy_port_is_noticed_before_joining(start, network, tmp_path):
    """No tracker runs, so a box that tried to join would wait for ever."""
    with socket.create_server(("127.0.0.1", 0)) as taken:
        options = ("--join", new_invite(network), "--http", Address(*taken.getsockname()))
        box = start("box", "--data", tmp_path / "home", *options, *FREE[:2])
        assert (box.end(), box.output.count("\n")) == (1, 1)
        assert "the port is in use" in box.output


# On SIGUSR1, every pause of the daemon's endless loops ends in a bug.
BREAKABLE = """
import asyncio, signal, sys
from boxnet.cli import main
broken, sleep = [], asyncio.sleep
signal.signal(signal.SIGUSR1, lambda *_: broken.append(True))
async def pause(seconds):
    await sleep(min(seconds, 0.2))
    if broken:
        raise KeyError("a bug")
asyncio.sleep = pause
main(sys.argv[1:])
"""


def test_a_daemon_exits_when_an_essential_task_dies(start, network, tmp_path):
    breakable = {"program": ("-c", BREAKABLE)}
    tracker = start("tracker", "--data", network, *FREE, **breakable)
    server = start("server", "--data", network, *FREE, **breakable)
    tracker.url()
    letter = tmp_path / "saved.txt"
    _, out, err = run_boxnet("invite", "--data", network)
    letter.write_text(out + err)
    box = start("box", "--data", tmp_path / "home", "--join-file", letter, *FREE, **breakable)
    for daemon in (box, server):
        daemon.url()
    for daemon in (box, server, tracker):
        assert daemon.end(signal.SIGUSR1) == 1
        assert "An essential task failed" in daemon.output
        assert "KeyError: 'a bug'" in daemon.output
