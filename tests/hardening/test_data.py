"""Real daemons and their folders: kill -9, a second owner, newer formats, damage, a full disk.

To kill at more moments: CRASH_ROUNDS=50 pytest tests/hardening -k killed
"""

import os
import shutil
import sqlite3
import subprocess
import time
from contextlib import closing, suppress
from random import Random

import pytest

from tests.support.clips import clip_as
from tests.support.needs import need, need_program
from tests.support.reading import cached_segments
from tests.support.swarm import BOXNET, PATIENCE_SECONDS, Swarm, clean_environment, wait_until

CRASH_ROUNDS = int(os.environ.get("CRASH_ROUNDS", "1"))
ANY_PORTS = ("--listen", "127.0.0.1:0", "--http", "127.0.0.1:0")


@pytest.fixture(scope="module")
def swarm(tmp_path_factory):
    with Swarm(tmp_path_factory.mktemp("data"), preseed="now") as swarm:
        swarm.video = swarm.publish(clip_as(seconds=30))
        swarm.start(boxes=1)
        yield swarm


def refusal(command, folder):
    argv = [*BOXNET, command, "--data", folder, *ANY_PORTS]
    done = subprocess.run(
        argv, capture_output=True, text=True, env=clean_environment(), timeout=PATIENCE_SECONDS
    )
    assert done.returncode == 1
    assert "Traceback" not in done.stderr
    return done.stderr


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def fill(box, video):
    assert box.download(video) == video.data
    wait_until(lambda: len(cached_segments(box, video)) == video.manifest.geometry.segments)


@pytest.mark.parametrize("seed", range(CRASH_ROUNDS))
def test_daemons_killed_at_work_lose_nothing(swarm, seed):
    random, video, box = Random(seed), swarm.video, swarm.add_box()

    # While the tracker enrols the box, and the box saves what it is given.
    box.launch()
    deadline = time.monotonic() + PATIENCE_SECONDS
    awaited = box.data / random.choice(["identity.key", "identity.crt", "member.json"])
    while not awaited.exists():
        assert time.monotonic() < deadline
        time.sleep(0.001)
    key = (box.data / "identity.key").read_bytes()
    for daemon in random.sample([box, swarm.tracker], 2):
        daemon.kill()
    swarm.tracker.launch()
    box.start().wait_until(lambda: box.listed(), "to list the video")
    wait_until(lambda: not box.stats()["server_problem"])

    # While the server sends, and the box writes its cache and its allocation.
    viewer, moment = box.play(video, query="?download=1"), random.randrange(video.size)
    while viewer.received < moment and not viewer.done:
        time.sleep(0.001)
    for daemon in random.sample([box, swarm.server], 2):
        daemon.kill()
    assert video.data.startswith(viewer.leave().data)
    swarm.server.start()
    box.start().wait_until(lambda: not box.stats()["server_problem"], "to find the server")

    assert box.download(video) == video.data
    assert (box.data / "identity.key").read_bytes() == key
    with closing(sqlite3.connect(swarm.data / "tracker" / "state.sqlite3")) as state:
        enrolled = state.execute("SELECT key FROM entries WHERE name = 'boxes'").fetchall()
    assert (bytes.fromhex(box.stats()["id"]),) in enrolled
    box.stop()


def test_a_second_box_or_tracker_on_a_folder_is_refused(swarm):
    box = swarm.boxes[0]
    assert f"Another box is using {box.data}" in refusal("box", box.data)
    assert "Another tracker is using" in refusal("tracker", swarm.data)
    swarm.wait_until_ready()


@pytest.mark.parametrize("role", ["box", "server", "tracker"])
def test_data_in_a_newer_format_is_refused_untouched(swarm, role, tmp_path):
    source = swarm.boxes[0].data if role == "box" else swarm.data / role
    changing = shutil.ignore_patterns("state.sqlite3*", "?" * 64, ".*")
    folder = shutil.copytree(source, tmp_path / role, ignore=changing)
    if role == "box":
        (folder / "store" / "format").write_text("boxnet store 99\n")
        (folder / "store" / ("0" * 64)).mkdir()
        (folder / "store" / ("0" * 64) / "unknown").write_text("which today's box would delete")
    elif role == "server":
        (folder / "library" / "version").write_text("99\n")
    else:
        with closing(sqlite3.connect(folder / "state.sqlite3")) as state:
            state.execute("PRAGMA user_version = 99")
    before = contents(folder)
    message = refusal(role, folder)
    assert "99" in message and "Upgrade boxnet" in message
    assert contents(folder) == before


def test_damaged_blocks_are_never_served_and_are_fetched_again(swarm):
    video, holder, random = swarm.video, swarm.boxes[0], Random(1)
    fill(holder, video)
    wait_until(lambda: holder.stats()["allocation_bytes"], "kept stripes to damage")
    holder.stop()
    store = holder.data / "store"
    sound = {path: path.read_bytes() for path in (store / video.id).glob("c*")}
    for path in [*sorted(sound)[::3], *(store / video.id).glob("s*")]:
        data = bytearray(path.read_bytes())
        data[random.randrange(len(data))] ^= 1
        path.write_bytes(data)
    cut, swapped, *_ = sorted(sound)[1::3]
    os.truncate(cut, 1000)
    swapped.write_bytes(sound[cut])
    (store / "catalog").unlink()
    (store / "network").write_bytes(random.randbytes(100))
    holder.launch()

    def is_sound(path):
        with suppress(FileNotFoundError):
            return path.read_bytes() == sound[path]

    [viewer] = swarm.start(boxes=1)
    assert viewer.download(video) == video.data
    assert viewer.stats()["bytes_from_peers"] > 0
    assert viewer.stats()["banned"] == 0
    fill(holder, video)
    wait_until(lambda: all(map(is_sound, sound)), "the repair")
    viewer.stop()


def test_a_full_disk_gives_one_warning_and_playback_goes_on(swarm):
    unshare = need_program("unshare")
    need(subprocess.run([unshare, "--mount", "true"]).returncode == 0, "mounting needs root")
    box = swarm.add_box()
    box.data.mkdir()
    script = 'mount -t tmpfs -o size=1m,mode=700 tmpfs "$0" && exec "$@"'
    box.argv[:0] = [unshare, "--mount", "sh", "-c", script, box.data]
    swarm.start()
    assert box.download(swarm.video) == swarm.video.data
    wait_until(lambda: "No space left" in box.stats()["disk_problem"])
    assert box.download(swarm.video) == swarm.video.data
    box.stop()
    assert box.log.count("Cannot write to the disk") == 1
