import asyncio
import sqlite3
from contextlib import closing

import pytest

from boxnet.errors import BoxnetError
from tracker.state.sqlite_state import SqliteState


@pytest.fixture
def path(tmp_path):
    return tmp_path / "state.sqlite3"


async def test_tables_are_separate_ordered_and_kept(path):
    state = SqliteState(path, asyncio.to_thread)
    await state.write("a", {b"2": b"two", b"1": b"", b"3": b"three"})
    await state.write("b", {b"2": b"other"})
    await state.write("a", {b"3": None, b"absent": None})
    await state.close()
    state = SqliteState(path, asyncio.to_thread)
    assert await state.items("a") == [(b"1", b""), (b"2", b"two")]
    assert (await state.get("b", b"2"), await state.get("b", b"1")) == (b"other", None)
    await state.close()


async def test_a_failed_write_changes_nothing():
    state = SqliteState(":memory:", asyncio.to_thread)
    with pytest.raises(BoxnetError):
        await state.write("a", {b"1": b"one", b"2": object()})
    assert await state.items("a") == []
    await state.close()


async def test_two_users_of_one_file_lose_no_update(path):
    async def count(state):
        for _ in range(20):
            old = await state.get("a", b"n")
            while not await state.compare_and_set("a", b"n", old, (old or b"") + b"."):
                old = await state.get("a", b"n")

    states = [SqliteState(path, asyncio.to_thread) for _ in range(2)]
    await asyncio.gather(*map(count, states))
    for state in states:
        assert await state.get("a", b"n") == b"." * 40
        await state.close()


def test_a_newer_or_damaged_file_is_refused_untouched(path):
    with closing(sqlite3.connect(path)) as newer:
        newer.execute("PRAGMA user_version = 2")
    for data, reason in ((path.read_bytes(), "newer release"), (b"junk" * 999, "boxnet restore")):
        path.write_bytes(data)
        with pytest.raises(BoxnetError, match=reason):
            SqliteState(path, asyncio.to_thread)
        assert path.read_bytes() == data
