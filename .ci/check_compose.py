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
MOST_BOX_IMAGE_BYTES = 120_000_000  # beyond its base
RELEASE_1 = "b9ca58a"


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


def publish_a_film(folder, seconds):
    film = folder / f"{seconds}.mp4"
    make_test_video(film, seconds=seconds)
    film.chmod(0o644)
    mount = f"{film}:/film.mp4:ro"
    publish = ("boxnet", "publish", "/film.mp4")
    compose("run", "--rm", "--no-deps", "-T", "-v", mount, "publish", *publish)
    return {"id": blake3(film.read_bytes()).hexdigest()}


def check_replicas_keep_their_keys(service, count):
    """Each box, as the user that it runs as, can read one key: its own."""
    look = f"""
        user=$(stat -c %u /proc/1)
        grep CapEff /proc/1/status
        for key in $(seq -f /data/%g/identity.key {count}); do
            setpriv --reuid $user --regid $user --clear-groups cat $key >/dev/null && echo $key
        done 2>/dev/null; true"""
    seen = [
        compose("exec", "-T", f"--index={index + 1}", service, "sh", "-c", look).split()
        for index in range(count)
    ]
    expected = [["CapEff:", "0" * 16, f"/data/{each + 1}/identity.key"] for each in range(count)]
    assert sorted(seen) == expected


def image_bytes(name):
    engine = "podman" if os.environ.get("CONTAINERS_STORAGE_CONF") else "docker"
    return int(subprocess.check_output([engine, "image", "inspect", "--format={{.Size}}", name]))


def check_boxes_are_lean():
    base = image_bytes("python:3.11-slim")
    added, whole = (image_bytes(f"localhost/{name}") - base for name in ("boxnet-box", "boxnet"))
    print(f"The box's image adds {added / 1e6:.0f} MB, and the other {whole / 1e6:.0f} MB.")
    assert added < MOST_BOX_IMAGE_BYTES
    for service in ("box", "viewer", "idle"):
        refusal = compose("exec", "-T", service, "sh", "-c", "boxnet tracker 2>&1; true")
        assert "not part of a box's installation" in refusal


def redis_stand_in(folder):
    """Compose files that put this machine's own Redis in place of an image that it cannot pull."""
    if not os.environ.get("NO_IMAGE_REGISTRY"):
        return []
    folder.mkdir()
    program = shutil.copy(shutil.which("redis-server"), folder)
    for library in re.findall(r"=> (/\S+)", subprocess.check_output(["ldd", program], text=True)):
        if "/libc.so" not in library:  # which must match the image's own loader
            shutil.copy(library, folder)
    (folder / "Dockerfile").write_text(
        "FROM python:3.11-slim\nCOPY . /redis\nWORKDIR /data\n"
        "ENV PATH=/redis:$PATH LD_LIBRARY_PATH=/redis\n"
    )
    redis = {"image": "localhost/boxnet-check-redis", "build": str(folder)}
    (folder / "compose.yml").write_text(json.dumps({"services": {"redis": redis}}))
    return [folder / "compose.yml"]


@pytest.fixture
def project(monkeypatch):
    monkeypatch.setenv("COMPOSE_INTERACTIVE_NO_CLI", "1")  # or 1.29's `exec` needs `docker` too
    try:
        compose("build")
        yield
    finally:
        print(logs()[-20_000:])
        compose("down", "--volumes")


def test_up_scale_down_and_up_again(project, tmp_path):
    compose("up", "--detach")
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

    master = f"{BOX}/hls/{videos[-1]['id']}/master.m3u8"
    until(lambda: fetch(master)[0] == 200, "the last video's renditions")
    decode = ["ffmpeg", "-v", "error", "-xerror", "-i", master, "-t", "4"]
    subprocess.run([*decode, "-map", "0:v:0", "-map", "0:a:0", "-f", "null", "-"], check=True)

    look = "id -u; find /invite -type f; find /data -name '*.key'; env | grep TOKEN; true"
    seen = compose("exec", "-T", "box", "sh", "-c", look).split()
    assert sorted(seen) == ["/data/identity.key", "/data/settings.key", "/invite/invite", "10001"]

    check_boxes_are_lean()

    scale = ("--scale", "viewer=4", "--scale", "idle=5")
    compose("up", "--detach", *scale)
    ids = box_ids(token, DEFAULT_BOXES + 2)
    assert first_ids < ids
    check_replicas_keep_their_keys("viewer", 4)
    assert "Traceback" not in logs()

    compose("down")
    compose("up", "--detach", *scale)
    assert read_token() == token
    assert box_ids(token, DEFAULT_BOXES + 2) == ids
    assert fetch_json(f"{BOX}/api/videos") == videos
    compose("stop", "server")
    check_plays(videos[0])
    stats = fetch_json(f"{BOX}/api/stats")
    # It was still in the cache, so the box has fetched no more than other titles' openings.
    assert stats["bytes_from_peers"] + stats["bytes_from_server"] < videos[0]["size"] / 8
    check_plays(videos[1])
    assert "Traceback" not in logs()

    publish_a_film(tmp_path, 2)
    compose("start", "server")
    until(lambda: len(fetch_json(f"{BOX}/api/videos")) > len(videos), "the user's own video")


def test_the_first_releases_volumes_become_a_cluster(project, tmp_path, monkeypatch):
    def use(*files):
        monkeypatch.setenv("COMPOSE_FILE", os.pathsep.join(map(str, files)))

    def up(*more):
        compose("up", "--detach", "--scale", "idle=2", "tracker", "server", "box", "idle", *more)

    def from_release_1(path):
        copy = tmp_path / path.replace("/", "-")
        copy.write_bytes(subprocess.check_output(["git", "show", f"{RELEASE_1}:{path}"]))
        copy.chmod(0o755)
        return copy

    # Its compose file and its script lay the volumes out. tests/releases covers what is in them.
    script = f"{from_release_1('deploy/compose/box.sh')}:/opt/compose/box.sh:ro"
    old_script = tmp_path / "old-script.yml"
    old_script.write_text(json.dumps({"services": {"idle": {"volumes": [script]}}}))
    use(from_release_1("docker-compose.yml"), old_script)
    up()
    token = read_token()
    ids = box_ids(token, 3)
    first = publish_a_film(tmp_path, 2)
    until(lambda: fetch_json(f"{BOX}/api/videos"), "the film")
    until(lambda: tracker("stats", token)["allocation_bytes"], "pre-seeding")
    compose("down")

    cluster = "deploy/docker-compose.cluster.yml"
    use("docker-compose.yml", cluster, *redis_stand_in(tmp_path / "redis"))
    up("tracker-2", "server-2")
    assert box_ids(token, 3) == ids
    check_replicas_keep_their_keys("idle", 2)
    until(
        lambda: [tracker("stats", token)[each] for each in ("trackers", "servers")] == [2, 2], "all"
    )
    check_plays(first)
    assert "Traceback" not in logs()

    # A video that is new after both deaths can come only by way of the second tracker and server.
    compose("kill", "tracker", "server")
    second = publish_a_film(tmp_path, 3)
    until(lambda: len(fetch_json(f"{BOX}/api/videos")) == 2, "the second film")
    until(lambda: fetch(f"{BOX}/videos/{second['id']}")[0] == 200, "the second server")
    check_plays(second)
