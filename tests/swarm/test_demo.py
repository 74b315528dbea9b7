"""`boxnet demo`, as scripts drive it."""

import json
import os
import signal
import socket
import subprocess
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.support.clips import clip_as
from tests.support.command import run_boxnet
from tests.support.swarm import BOXNET, clean_environment, fetch, fetch_json, wait_until


@contextmanager
def running(*argv, **environment):
    pipe = subprocess.PIPE
    environment = clean_environment() | environment
    with subprocess.Popen(
        list(map(str, argv)), stdout=pipe, stderr=pipe, text=True, env=environment
    ) as process:
        try:
            yield process
        finally:
            process.terminate()


def demo(*options, **environment):
    return running(*BOXNET, "demo", "--json", "--port", 0, *options, **environment)


def ready(process):
    line = process.stdout.readline()
    assert line, process.stderr.read()
    return json.loads(line)


def daemons(report):
    return [report["tracker"], report["server"], *report["boxes"]]


def stats(daemon):
    return fetch_json(f"{daemon['http']}/api/stats")


def is_serving(daemon):
    try:
        return fetch(f"{daemon['http']}/healthz")[0] == 200
    except ConnectionError:
        return False


@pytest.mark.long
def test_the_json_contract_and_a_second_run_in_the_same_folder(tmp_path):
    clips = [clip_as("mp4"), clip_as("mkv")]
    options = ["--boxes", 2, "--viewers", 0, "--no-preseed", "--dir", tmp_path, "--upload", "8Mbit"]
    options += ["--storage", "50MB", "--video", clips[0], "--video", clips[1]]
    with demo(*options, BOXNET_JOIN="meant for another box") as process:
        report = ready(process)
        assert report.keys() == {"invite", "tracker", "server", "boxes", "videos"}
        assert all(each.keys() == {"http", "pid", "data", "argv"} for each in daemons(report))
        assert [each["size"] for each in report["videos"]] == [c.stat().st_size for c in clips]
        assert stats(report["tracker"])["boxes_online"] == 2
        for box in report["boxes"]:
            listed = fetch_json(f"{box['http']}/api/videos")
            assert all(video in listed for video in report["videos"])
            figures = stats(box)
            assert figures["upload_bytes_per_second"] == 10**6
            assert figures["storage_bytes"] == 50 * 10**6
        identities = [stats(box)["id"] for box in report["boxes"]]

        server = report["server"]
        os.kill(server["pid"], signal.SIGKILL)
        assert f"server (pid {server['pid']}) was killed" in process.stderr.readline()
        with running(*server["argv"]):
            wait_until(lambda: stats(server)["tracker_connected"])
            url = f"{report['boxes'][0]['http']}/videos/{report['videos'][1]['id']}"
            wait_until(lambda: fetch(url) == (200, clips[1].read_bytes()))
        assert [stats(box)["allocation_bytes"] for box in report["boxes"]] == [0, 0]

        with demo(*options) as rival:
            assert (rival.wait(), "--dir" in rival.stderr.read()) == (1, True)
        process.send_signal(signal.SIGINT)
        assert (process.wait(), process.stdout.read()) == (0, "")
        assert not any(map(is_serving, daemons(report)))

    with demo(*options) as process:
        again = ready(process)
        assert [stats(box)["id"] for box in again["boxes"]] == identities
        process.kill()
        wait_until(lambda: not any(map(is_serving, daemons(again))), "the orphans to end")
    assert not any("Traceback" in log.read_text() for log in (tmp_path / "logs").iterdir())


def test_by_default_it_makes_a_video_pre_seeds_it_and_plays_it():
    with demo("--boxes", 3) as process:
        report = ready(process)
        first, viewer, idle = report["boxes"]
        [video] = report["videos"]
        wait_until(lambda: stats(viewer)["readers"], "a box to play by itself")
        wait_until(lambda: stats(idle)["allocation_bytes"] > video["size"] / 2, "pre-seeding")
        assert stats(first)["readers"] == 0
        status, body = fetch(
            f"{first['http']}/videos/{video['id']}", headers={"Range": "bytes=4-7"}
        )
        assert (status, body) == (206, b"ftyp")
        process.terminate()
        assert process.wait() == 0
    assert not Path(first["data"]).parent.exists()


@pytest.mark.long
def test_the_generated_video_comes_to_play_as_hls():
    with demo("--boxes", 1) as process:
        report = ready(process)
        master = f"{report['boxes'][0]['http']}/hls/{report['videos'][0]['id']}/master.m3u8"
        wait_until(lambda: fetch(master)[0] == 200, "the conversion", 120)
        assert fetch(master)[1].count(b"#EXT-X-STREAM-INF") == 2


def test_the_hint_for_adding_a_video_works_when_pasted(tmp_path):
    options = ["--port", 0, "--boxes", 1, "--no-preseed", "--dir", tmp_path / "my demo"]
    with running(*BOXNET, "demo", *options, "--video", clip_as("mp4")) as process:
        hint = next(line for line in process.stdout if line.startswith("Add a video: "))
        pasted = hint.removeprefix("Add a video: ").replace("FILE", '"$1"')
        shell = ["/bin/sh", "-c", pasted, "sh", clip_as("mkv")]
        done = subprocess.run(shell, env={"PATH": ""}, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        assert clip_as("mkv").stem in done.stdout


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        (["--boxes", 0], "--boxes"),
        (["--boxes", 2, "--viewers", 2], "--viewers must be from 0 to 1"),
        (["--upload", "5M"], "5Mbit"),
        (["--storage", "lots"], "--storage"),
        (["--port", 70000], "--port"),
        (["--video", "absent.mp4"], "absent.mp4"),
    ],
)
def test_a_mistake_is_refused_before_anything_starts(tmp_path, options, remedy):
    outcome = run_boxnet("demo", "--dir", tmp_path / "demo", *options)
    assert (outcome.status, outcome.out, outcome.err.count("\n")) == (1, "", 1)
    assert remedy in outcome.err
    assert not (tmp_path / "demo").exists()


def test_a_taken_port_and_a_file_that_is_no_video_are_named(tmp_path):
    (tmp_path / "notes.mp4").write_text("not a video")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        for options, cause in (
            (["--port", port], f":{port}"),
            (["--port", 0, "--boxes", 1, "--video", tmp_path / "notes.mp4"], "notes.mp4"),
        ):
            with running(*BOXNET, "demo", *options) as process:
                assert process.wait() == 1
                last_line = process.stderr.read().splitlines()[-1]
                assert last_line.startswith("boxnet: ")
                assert cause in last_line
