"""docker-compose.yml on a real engine. It uses a project of its own, and ports 8000 and 8080."""

import json
import os
import re
import shutil
import subprocess

import pytest
from blake3 import blake3

from boxnet.cli.demo_parts.titles import SHOWCASE
from server.publishing.test_video import make_test_video
from tests.support.swarm import fetch, fetch_json, wait_until

pytestmark = pytest.mark.timeout(1500)
BOX, DASHBOARD = "http://127.0.0.1:8080", "http://127.0.0.1:8000"
COMPOSE = ["docker-compose"] if shutil.which("docker-compose") else ["docker", "compose"]
PATIENCE_SECONDS = 240
DEFAULT_BOXES = 8


def compose(*arguments):
    argv = [*COMPOSE, "--project-name", f"boxnet-check-{os.getpid()}", *arguments]
    done = subprocess.run(argv, stdin=subprocess.DEVNULL, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return done.stdout


def until(condition, what):
    return wait_until(condition, what, PATIENCE_SECONDS)


def logs(*services):
    return compose("logs", "--no-color", *services)


def read_token():
    return until(lambda: re.search(r":8000/\?token=(\S+)", logs("tracker")), "the link")[1]


def tracker(route, token):
    status, body = fetch(f"{DASHBOARD}/api/{route}", headers={"Authorization": f"Bearer {token}"})
    assert status == 200, body
    return json.loads(body)


def box_ids(token, count):
    until(lambda: tracker("stats", token)["boxes_online"] == count, f"{count} boxes")
    return {row["id"] for row in tracker("boxes", token)["rows"]}


def check_plays(video):
    status, body = fetch(f"{BOX}/videos/{video['id']}")
    assert (status, blake3(body).hexdigest()) == (200, video["id"])


@pytest.fixture
def project(monkeypatch):
    monkeypatch.setenv("COMPOSE_INTERACTIVE_NO_CLI", "1")  # or 1.29's `exec` needs `docker` too
    try:
        compose("up", "--detach", "--build")
        yield
    finally:
        print(logs()[-20_000:])
        compose("down", "--volumes")


def test_up_scale_down_and_up_again(project, tmp_path):
    token = read_token()
    until(lambda: len(fetch_json(f"{BOX}/api/videos")) == len(SHOWCASE), "the test videos")
    videos = fetch_json(f"{BOX}/api/videos")
    first_ids = box_ids(token, DEFAULT_BOXES)
    assert fetch(f"{DASHBOARD}/api/stats")[0] == 401
    assert fetch(f"{BOX}/api/stats", headers={"Host": "localhost:8080"})[0] == 200
    until(lambda: tracker("stats", token)["viewers"], "boxes that watch")

    def has_landed():
        rows = tracker("titles", token)["rows"]
        planned = all(16 <= row["stripes_planned"] <= row["stripes_held"] for row in rows)
        return planned and all(row["distinct_stripes"] >= 16 for row in rows)

    until(has_landed, "pre-seeding")
    check_plays(videos[0])
    stats = fetch_json(f"{BOX}/api/stats")
    print(stats)
    assert stats["codec"] != "galois"
    assert stats["bytes_from_peers"] > videos[0]["size"] / 2

    look = "id -u; find /invite /network -type f; find /data -name '*.key'; env | grep TOKEN; true"
    seen = compose("exec", "-T", "box", "sh", "-c", look).split()
    assert seen == ["10001", "/invite/invite", "/data/identity.key"]

    scale = ("--scale", "viewer=4", "--scale", "idle=5")
    compose("up", "--detach", *scale)
    ids = box_ids(token, DEFAULT_BOXES + 2)
    assert first_ids < ids
    assert "Traceback" not in logs()

    compose("down")
    compose("up", "--detach", *scale)
    assert read_token() == token
    assert box_ids(token, DEFAULT_BOXES + 2) == ids
    assert fetch_json(f"{BOX}/api/videos") == videos
    compose("stop", "server")
    check_plays(videos[0])
    stats = fetch_json(f"{BOX}/api/stats")
    assert stats["bytes_from_peers"] + stats["bytes_from_server"] == 0  # it was still in the cache
    check_plays(videos[1])
    assert "Traceback" not in logs()

    film = tmp_path / "film.mp4"
    make_test_video(film, seconds=2)
    film.chmod(0o644)
    mount = f"{film}:/film.mp4:ro"
    compose("run", "--rm", "-T", "-v", mount, "publish", "boxnet", "publish", "/film.mp4")
    compose("start", "server")
    until(lambda: len(fetch_json(f"{BOX}/api/videos")) > len(videos), "the user's own video")
