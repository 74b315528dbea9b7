import asyncio
import json
import socket

import pytest

from boxnet.wire.invite import parse_invite
from tests.support.command import run_boxnet
from tracker.state.backends import STATE_FILE
from tracker.state.register import Register
from tracker.state.sqlite_state import SqliteState


@pytest.fixture
def network(tmp_path):
    assert run_boxnet("init", tmp_path, "--host", "127.0.0.1").status == 0
    return tmp_path


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_init_names_this_machine_and_prints_only_json(tmp_path):
    invite = parse_invite(json.loads(run_boxnet("init", tmp_path, "--json").out)["invite"])
    assert invite.trackers == ((socket.gethostname(), 7400), ("127.0.0.1", 7400))
    assert not any(invite.secret in data for data in contents(tmp_path).values())


def test_init_prints_the_invite_and_next_steps(tmp_path):
    out = run_boxnet("init", tmp_path, "--host", "a.example", "--host", "[::1]:9").out
    invite = next(word for word in out.split() if word.startswith("boxnet1-"))
    assert parse_invite(invite).trackers == (("a.example", 7400), ("::1", 9))
    assert f"boxnet tracker --data {tmp_path}" in out


def test_init_never_overwrites(network):
    before = contents(network)
    status, _, err = run_boxnet("init", network)
    assert (status, contents(network)) == (1, before)
    assert "boxnet invite" in err


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("init NET/new --host 0.0.0.0", "cannot dial"),
        ("init NET/root/root.key/new", "Not a directory"),
        ("invite --data NET/nowhere", "boxnet init"),
        ("invite --data NET --expires 7", "7d"),
        ("invite --data NET --uses 0", "from 1 to"),
        ("invite --data NET --usess 1", "--uses"),
        ("revoke abc --data NET", "at least 6"),
        ("revoke abcdefabcdef --data NET", "No box or invite"),
        ("invit", "boxnet invite"),
    ],
)
def test_a_mistake_gives_one_line(network, arguments, words):
    status, out, err = run_boxnet(*(a.replace("NET", str(network)) for a in arguments.split()))
    assert (bool(status), out, err.count("\n")) == (True, "", 1)
    assert words in err


def test_revoking_a_box_points_out_its_open_invite(network, monkeypatch):
    monkeypatch.setenv("BOXNET_DATA", str(network))
    made = json.loads(run_boxnet("invite", "--uses", 2, "--expires", "1h", "--json").out)
    state, box = SqliteState(network / "tracker" / STATE_FILE, asyncio.to_thread), b"\xab" * 16
    asyncio.run(Register(state).admit(parse_invite(made["invite"]).secret, box))

    assert f"boxnet revoke {made['id'][:12]}" in run_boxnet("revoke", "ABABAB").out
    assert asyncio.run(Register(state).revoked()) == {box}
    assert run_boxnet("revoke", made["invite"]).status == 0
    first, second = json.loads(run_boxnet("invite", "--list", "--json").out)
    assert (first["status"], second["status"]) == ("open", "revoked")
    assert second["expires_at"] - second["created_at"] == pytest.approx(3600)
    assert f"box {box.hex()}" in run_boxnet("invite", "--list").out
    asyncio.run(state.close())
