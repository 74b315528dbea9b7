import io
import json
import shutil
import sys
import zipfile
from random import Random

import pytest

from boxnet.errors import FormatError
from boxnet.files import sole_use
from boxnet.wire import folders
from tests.support.command import run_boxnet
from tests.support.services import RedisServer
from tracker.backup.archive import unpack
from tracker.state.backends import with_state

BOX, LATER_BOX = "ab" * 16, "cd" * 16


def boxnet(line):
    outcome = run_boxnet(*line.split())
    assert outcome.status == 0, outcome.err
    return outcome.out


def refused(line):
    outcome = run_boxnet(*line.split())
    assert outcome.status == 1
    return outcome.err


@pytest.fixture(autouse=True)
def tracker(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    boxnet("init net --host tv.example.org")
    boxnet(f"revoke {BOX} --data net")
    boxnet("backup saved.zip --data net")
    return tmp_path / "net" / "tracker"


def table(folder, name, redis=None):
    return dict(with_state(folder, redis, lambda state: state.items(name), only_reads=True))


def write(folder, name, changes):
    with_state(folder, None, lambda state: state.write(name, changes))


def revoked(folder, redis=None):
    return {box.hex() for box in table(folder, "revoked", redis)}


def test_a_lost_tracker_comes_back_whole_with_a_warning(tracker, tmp_path):
    invites, key = boxnet("invite --list --data net"), (tracker / folders.KEY).read_bytes()
    shutil.rmtree(tracker)
    assert "Revoke again" in boxnet("restore saved.zip --data net")
    assert (boxnet("invite --list --data net"), revoked(tracker)) == (invites, {BOX})
    assert (tracker / folders.KEY).read_bytes() == key
    for secret in (tmp_path / "saved.zip", tracker / folders.KEY, tracker):
        assert not secret.stat().st_mode & 0o077


@pytest.mark.parametrize("force", ["", "--force"])
def test_later_revocations_and_keys_stay(tracker, force):
    [invite] = json.loads(boxnet("invite --list --data net --json"))
    for id in (invite["id"], LATER_BOX):
        boxnet(f"revoke {id} --data net")
    boxnet("keys replace tracker box-authority --data net")
    keys = {path: path.read_bytes() for path in tracker.glob("*.key")}
    told = boxnet(f"restore saved.zip --data net/tracker {force}")
    assert "stay at edition 2" in told and "Revoke again" not in told
    assert revoked(tracker) == {BOX, LATER_BOX}
    assert json.loads(boxnet("invite --list --data net --json"))[0]["status"] == "revoked"
    assert {path: path.read_bytes() for path in keys} == keys


def test_keys_that_were_replaced_since_are_pointed_out(tracker):
    boxnet("keys replace box-authority --data net")
    shutil.rmtree(tracker)
    assert "keys apply" in boxnet("restore saved.zip --data net")
    boxnet("keys apply net/root --data net")
    assert "keys apply" not in boxnet("restore saved.zip --data net")


def test_other_tables_go_back_only_by_force_and_with_the_tracker_stopped(tracker):
    write(tracker, "plan", {b"a": b"1"})
    boxnet("backup saved.zip --data net --force")
    write(tracker, "plan", {b"a": None, b"b": b"2"})
    with sole_use(tracker, "tracker"):
        assert "--force: plan" in boxnet("restore saved.zip --data net")
        assert "stopped" in refused("restore saved.zip --data net --force")
    assert table(tracker, "plan") == {b"b": b"2"}
    boxnet("restore saved.zip --data net --force")
    assert table(tracker, "plan") == {b"a": b"1"}


@pytest.mark.parametrize(
    "name", ["state.sqlite3", folders.KEY, folders.DESCRIPTION, folders.MEMBER]
)
def test_a_damaged_file_is_not_backed_up_and_gives_way_only_by_force(tracker, name):
    (tracker / name).write_bytes(damaged := b"\0" * 40 + b"not what it was" * 500)
    assert name in refused("backup other.zip --data net")
    assert f"{name} is damaged" in refused("restore saved.zip --data net")
    boxnet("restore saved.zip --data net --force")
    assert (tracker / f"{name}.before-restore-1").read_bytes() == damaged
    assert revoked(tracker) == {BOX}


def test_mistakes_are_named(tracker):
    boxnet("init other --host tv.example.org")
    for line, cause in {
        "backup saved.zip --data net": "--force",
        "backup net/root/root.key --data net --force": "not a backup",
        "backup nowhere/saved.zip --data net": "no folder",
        "restore saved.zip --data other --force": "another network",
        "restore saved.zip --data net/server --force": "not a tracker's",
        "restore saved.zip --data net/root --force": "not a tracker's",
        "restore net/root/description --data new": "did not make it",
    }.items():
        assert cause in refused(line)


def test_a_backup_can_come_through_a_pipe(tmp_path, monkeypatch):
    piped = io.TextIOWrapper(io.BytesIO((tmp_path / "saved.zip").read_bytes()))
    monkeypatch.setattr(sys, "stdin", piped)
    boxnet("restore - --data new")
    assert revoked(tmp_path / "new") == {BOX}


def test_damage_is_refused_or_harmless_and_strange_names_are_passed_over(tmp_path):
    data, random = (tmp_path / "saved.zip").read_bytes(), Random(1)
    good = unpack(data)
    for _ in range(300):
        place = random.randrange(len(data))
        rest = random.choice((b"", random.randbytes(1) + data[place + 1 :]))
        try:
            assert unpack(data[:place] + rest) == good
        except FormatError:
            continue
    with zipfile.ZipFile(tmp_path / "saved.zip", "a") as archive:
        archive.writestr("../outside", b"")
    assert unpack((tmp_path / "saved.zip").read_bytes()) == good


@pytest.mark.long
def test_a_cluster_is_saved_from_redis_and_restored_into_it(tracker, tmp_path):
    with RedisServer(tmp_path / "redis") as redis:
        shutil.copytree(tracker, "second")
        boxnet(f"invite --data net --redis {redis.url}")
        boxnet(f"revoke {LATER_BOX} --data second --redis {redis.url}")
        boxnet(f"backup cluster.zip --data net --redis {redis.url}")
        boxnet(f"restore saved.zip --data third --redis {redis.url}")
        assert revoked(tmp_path / "third", redis.url) == {BOX, LATER_BOX}
        redis.command("FLUSHALL")
        assert "Revoke again" in boxnet(f"restore cluster.zip --data new --redis {redis.url}")
        assert revoked(tracker, redis.url) == {BOX, LATER_BOX}
    boxnet("restore cluster.zip --data alone")
    assert len(table(tmp_path / "alone", "invites")) == 2
