"""`status`, `get` and `doctor` against real daemons, and how those stop."""

import asyncio
import json
import shutil
import socket
import time
from pathlib import Path

import pytest

from boxnet.wire.enrol import join
from boxnet.wire.invite import parse_invite
from boxnet.wire.tls import TlsNetwork
from tests.support.clips import clip_as
from tests.support.command import run_boxnet
from tests.support.swarm import Swarm, wait_until


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    with Swarm(tmp_path_factory.mktemp("client")) as swarm:
        swarm.publish(clip_as("mkv", seconds=120))
        swarm.add_box()
        yield swarm


@pytest.fixture
def swarm(network):
    """With all three running, whatever the last test stopped."""
    for daemon in (network.tracker, network.server, *network.boxes):
        if not daemon.running:
            daemon.start()
    network.wait_until_ready()
    return network


@pytest.fixture
def nobody():
    with socket.socket() as bound:
        bound.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{bound.getsockname()[1]}"


def examine(*arguments):
    outcome = run_boxnet("doctor", *arguments, "--json")
    findings = {each["check"]: each for each in json.loads(outcome.out)}
    results = {check: each["result"] for check, each in findings.items()}
    assert outcome.status == ("failed" in results.values())
    for each in findings.values():
        assert bool(each["remedy"]) == (each["result"] in ("warning", "failed"))
    del results["coding"], results["disk"]  # these depend on the machine
    return {check: result for check, result in results.items() if result != "ok"}, findings


def test_sigterm_stops_each_daemon_within_two_seconds_with_a_stream_open(swarm):
    [box], [video] = swarm.boxes, swarm.videos.values()
    for daemon in (swarm.tracker, swarm.server, box):
        viewer = box.play(video)
        wait_until(lambda viewer=viewer: viewer.received)
        with socket.create_connection(daemon.url.removeprefix("http://").split(":")) as unfinished:
            unfinished.sendall(b"GET /healthz HTTP/1.1\r\n")
            assert not viewer.done
            began = time.monotonic()
            daemon.stop()
            assert time.monotonic() - began < 2
        assert "Stopped without waiting" not in daemon.log
        viewer.leave()


def test_status_knows_all_three_daemons(swarm, monkeypatch):
    [box] = swarm.boxes
    assert "1 online, 0 unreachable" in run_boxnet("status", swarm.tracker.url).out
    assert run_boxnet("status", f"{swarm.server.url}/api/stats").out.startswith("Server")
    monkeypatch.setenv("BOXNET_HTTP", ":" + box.url.rpartition(":")[2])
    assert json.loads(run_boxnet("status", "--json").out)["id"] == box.stats()["id"]
    [video] = swarm.videos.values()
    viewer = box.play(video)
    wait_until(lambda: f"Playing       {video.manifest.title}" in run_boxnet("status").out)
    viewer.leave()


def test_a_wrong_address_gets_one_line(swarm, nobody):
    mistakes = {
        nobody: "Start a box",
        swarm.tracker.url: "is not a box",
        str(swarm.tracker.listen): str(swarm.tracker.listen),
        "ftp://x": "HOST:PORT",
        "a b": "not an address",
    }
    for address, words in mistakes.items():
        outcome = run_boxnet("videos", "--http", address, "--json")
        assert (outcome.status, outcome.out, outcome.err.count("\n")) == (1, "", 1)
        assert words in outcome.err


def test_get_saves_what_was_published(swarm):
    [box], [video] = swarm.boxes, swarm.videos.values()
    assert run_boxnet("get", video.id[:6], "--box", box.url).status == 0
    assert Path(video.path.name).read_bytes() == video.data


def test_the_doctor_finds_nothing_wrong_and_disturbs_nothing(swarm, nobody):
    [box] = swarm.boxes
    log = box.log
    assert examine("--box", box.url)[0] == {}
    assert examine("--box", box.url, "--data", box.data)[0] == {}
    unseen = {"box": "failed", "reachability": "skipped", "upload": "skipped"}
    assert examine("--box", nobody, "--data", box.data)[0] == unseen
    assert box.log == log


def test_the_doctor_checks_an_invite_without_spending_it(swarm, nobody, tmp_path):
    def roll():
        return run_boxnet("invite", "--data", swarm.data, "--list", "--json").out

    before = roll()
    results, findings = examine("--box", nobody, "--join", swarm.invite)
    assert results == dict.fromkeys(["box", "server", "reachability", "upload", "keys"], "skipped")
    assert swarm.invite not in json.dumps(findings)
    assert roll() == before and not (tmp_path / "data").exists()
    assert (
        "cut short" in examine("--box", nobody, "--join", swarm.invite[:-9])[1]["invite"]["detail"]
    )
    assert "--join" in examine("--box", nobody)[1]["invite"]["remedy"]

    made = run_boxnet("init", tmp_path / "other", "--host", nobody, "--json")
    foreign = ("--box", nobody, "--join", json.loads(made.out)["invite"])
    assert "refused" in examine(*foreign)[1]["tracker"]["detail"]
    assert (
        "another network" in examine(*foreign, "--data", swarm.boxes[0].data)[1]["invite"]["detail"]
    )


def test_the_doctor_names_a_wrong_or_damaged_folder(swarm, nobody, tmp_path):
    [box] = swarm.boxes
    copy = shutil.copytree(box.data, tmp_path / "copy", ignore=shutil.ignore_patterns("store"))
    (copy / "identity.key").write_text("lost")
    for folder, words in ((copy, "damaged"), (swarm.data / "server", "server's folder")):
        assert words in examine("--box", nobody, "--data", folder)[1]["invite"]["detail"]


def test_the_doctor_tells_a_revoked_box(swarm, nobody, tmp_path):
    folder = tmp_path / "box"
    folder.mkdir()
    asyncio.run(join(folder, parse_invite(swarm.invite)))
    run_boxnet("revoke", TlsNetwork(folder).own_id.hex(), "--data", swarm.data)
    wait_until(lambda: examine("--box", nobody, "--data", folder)[0].get("tracker"))
    finding = examine("--box", nobody, "--data", folder)[1]["tracker"]
    assert "revoked" in finding["detail"] and "new invite" in finding["remedy"]


def test_the_doctor_finds_a_dead_server_and_tracker(swarm):
    [box] = swarm.boxes
    swarm.server.stop()
    assert examine("--box", box.url, "--data", box.data)[0] == {"server": "failed"}
    swarm.tracker.stop()
    wait_until(lambda: not box.stats()["tracker_connected"])
    assert examine("--box", box.url)[0]["tracker"] == "failed"
    assert "To fix: Check this machine's connection" in run_boxnet("doctor", "--box", box.url).out
