"""A network's state between SQLite and Redis, by the commands that an operator uses."""

import asyncio
import json
import shutil
import sqlite3
from contextlib import closing

import pytest

from boxnet.errors import BoxnetError, UnavailableError
from boxnet.wire import messages as m
from boxnet.wire.invite import parse_invite
from tests.support.command import run_boxnet
from tests.support.trackers import until
from tracker.state.backends import STATE_FILE, open_state
from tracker.state.register import Register, invite_id
from tracker.state.tables import COPY_TABLE

BOX, OTHER_BOX = b"a" * 16, b"b" * 16


async def command(*arguments):
    outcome = await asyncio.to_thread(run_boxnet, *arguments, "--json")
    assert outcome.status == 0, outcome.err
    return json.loads(outcome.out)


def rows_of(folder):
    with closing(sqlite3.connect(folder / STATE_FILE)) as file:
        return set(file.execute("SELECT * FROM entries WHERE name != ?", [COPY_TABLE]))


async def test_a_network_moves_to_redis_and_back_with_nothing_lost(trackers, redis, monkeypatch):
    trackers.redis, data, folder = None, ("--data", trackers.data), trackers.data / "tracker"
    shutil.copytree(folder, bare := trackers.folder / "bare")
    tracker = await trackers.start()
    await trackers.server(tracker, titles=2)
    box = await trackers.box(tracker)
    box.say(m.Viewing(1, next(iter(tracker.directory.swarms)), 0, 0, 1))
    allocation = await until(lambda: tracker.directory.viewers and box.last(m.Allocation))
    await box.tasks.stop()
    await trackers.stop(tracker)
    invite = await command("invite", *data, "--uses", 2)
    async with trackers.state() as (state, _):
        await Register(state).admit(parse_invite(invite["invite"]).secret, BOX)
    await command("revoke", BOX.hex(), *data)
    await command("popularity", "pin", "Title 1", *data)
    before, roll = rows_of(folder), await command("invite", "--list", *data)
    tables = {"invites", "boxes", "revoked", "catalog", "placement", "views", "expectations"}
    assert tables <= {table for table, *_ in before}

    # A tracker whose folder has none of the state may well be the first to reach Redis.
    for each in (bare, folder):
        async with open_state(each, redis.url):
            pass
    monkeypatch.setenv("BOXNET_REDIS", redis.url)
    assert await command("invite", "--list", "--data", bare) == roll
    shown = await command("popularity", "show", "--data", bare)
    assert [each["title"] for each in shown["videos"] if each["pinned"]] == ["Title 1"]
    async with open_state(bare, redis.url):
        assert rows_of(bare) == rows_of(folder) == before
    trackers.redis = redis.url
    tracker = await trackers.start()
    again = await trackers.box(tracker, network=box.network)
    assert await until(lambda: again.last(m.Allocation)) == allocation
    await trackers.stop(tracker)

    await command("revoke", invite["id"], *data)
    monkeypatch.delenv("BOXNET_REDIS")
    refused = await asyncio.to_thread(run_boxnet, "invite", *data)
    assert refused.status == 1
    assert "moved to Redis" in refused.err
    await command("invite", "--list", *data, "--redis", "off")
    assert (await asyncio.to_thread(run_boxnet, "invite", *data)).status == 1  # it only read
    await command("invite", *data, "--redis", "off")
    assert (await command("invite", "--list", *data))[0]["status"] == "revoked"


@pytest.mark.parametrize("words", [("invite", "--list"), ("popularity", "show")], ids=" ".join)
async def test_a_command_that_only_reads_moves_nothing(trackers, redis, words):
    words += ("--data", trackers.data)
    await command("invite", "--data", trackers.data)
    own = await command(*words)
    assert await command(*words, "--redis", redis.url) == own
    assert redis.command("KEYS", "*") == []
    assert await command(*words) == own


@pytest.mark.parametrize("snapshot", [False, True], ids=["empty", "old snapshot"])
async def test_what_redis_loses_is_put_back(trackers, redis, snapshot):
    async with trackers.state() as (state, _):
        register = Register(state)
        secret = await register.add_invite(max_uses=1)
        await state.write("other", {b"key": b"old"})
        if snapshot:
            redis.command("SAVE")
        await register.admit(secret, BOX)
        await register.revoke_box(BOX)
        await state.write("other", {b"key": b"new"})
    redis.kill()
    redis.start()
    async with trackers.state() as (state, _):
        register = Register(state)
        assert await register.revoked() == {BOX}
        assert await state.get("other", b"key") == b"new"
        assert (await register.invites())[invite_id(secret)].used_by == [BOX]
        with pytest.raises(BoxnetError, match="used up"):
            await register.admit(secret, OTHER_BOX)


async def test_an_emptied_redis_does_not_pass_for_one_without_revocations(trackers, redis):
    async with open_state(trackers.data / "tracker", redis.url, beat_seconds=60) as (state, _):
        await Register(state).revoke_box(BOX)
        redis.command("FLUSHALL")
        with pytest.raises(UnavailableError, match="lost the network's state"):
            await Register(state).check_standing(BOX)


async def test_a_newer_state_is_refused_untouched(trackers, redis):
    async with trackers.state():
        [key] = redis.command("KEYS", "*revisions")
    redis.command("HSET", key, "(format)", 2)
    with pytest.raises(BoxnetError, match="newer release"):
        await trackers.start()
    assert redis.command("KEYS", "*") == [key]


def test_mistakes_in_the_url_are_named_and_the_password_is_not(tmp_path, redis):
    run_boxnet("init", tmp_path / "network", "--host", "127.0.0.1")
    redis.command("CONFIG", "SET", "requirepass", "right")
    where = f"127.0.0.1:{redis.port}"

    def complaint(url):
        outcome = run_boxnet("invite", "--data", tmp_path / "network", "--redis", url)
        assert outcome.status == 1
        assert "hunter2" not in outcome.err
        return outcome.err

    for url in (where, f"http://{where}", f"redis://{where}/zero", f"redis://{where}?colour=red"):
        assert "not a Redis URL" in complaint(url)
    assert "refuses the user or password" in complaint(f"redis://:hunter2@{where}")
    redis.kill()
    assert "cannot be reached" in complaint(f"redis://:hunter2@{where}")
    assert run_boxnet("invite", "--data", tmp_path / "network").status == 0
