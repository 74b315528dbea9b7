"""Redis's primary changes places with its replica, and no connection is closed."""

import asyncio
from contextlib import suppress

import pytest

from boxnet.errors import UnavailableError
from tests.support.command import run_boxnet
from tests.support.services import RedisServer
from tests.support.trackers import until


@pytest.fixture
async def standby(tmp_path, redis):
    with RedisServer(tmp_path / "standby") as server:
        redis.command("CONFIG", "SET", "repl-diskless-sync-delay", 0)
        server.command("REPLICAOF", "127.0.0.1", redis.port)
        await until(lambda: server.command("ROLE")[3] == b"connected")
        yield server


@pytest.fixture
async def endpoint(redis):
    """Like a provider's name for the primary: new connections go to `port`, and old ones stay."""

    async def pump(reader, writer):
        with suppress(OSError):
            while data := await reader.read(65536):
                writer.write(data)
        writer.close()

    async def forward(reader, writer):
        answers, requests = await asyncio.open_connection("127.0.0.1", forward.port)
        await asyncio.gather(pump(reader, requests), pump(answers, writer))

    listener = await asyncio.start_server(forward, "127.0.0.1", 0)
    forward.port, forward.url = (
        redis.port,
        f"redis://127.0.0.1:{listener.sockets[0].getsockname()[1]}",
    )
    yield forward
    listener.close()


async def assert_the_cluster_works(trackers, pair, primary):
    def try_enrolling():
        return run_boxnet("invite", "--data", trackers.data, "--redis", trackers.redis).status == 0

    assert await asyncio.to_thread(try_enrolling)
    [channel] = await until(lambda: primary.command("PUBSUB", "CHANNELS", "*news"))
    await until(lambda: primary.command("PUBSUB", "NUMSUB", channel)[1] == 2)
    boxes = {(await trackers.box(tracker)).id for tracker in pair}
    await until(lambda: any(boxes <= tracker.directory.members.keys() for tracker in pair))
    online = sum(len(tracker._boxes.links) for tracker in pair)
    await until(lambda: {each.overview.statistics().boxes_online for each in pair} == {online})
    await until(lambda: sum(tracker.plans for tracker in pair) == 1)
    await until(lambda: primary.command("KEYS", "*:lead"))


async def test_trackers_follow_a_name_that_moves(standby, endpoint, trackers, redis):
    trackers.redis = endpoint.url
    pair = [await trackers.start(), await trackers.start()]
    await until(lambda: any(tracker.plans for tracker in pair))
    standby.command("REPLICAOF", "NO", "ONE")
    endpoint.port = standby.port
    redis.command("REPLICAOF", "127.0.0.1", standby.port)
    await assert_the_cluster_works(trackers, pair, standby)


async def test_trackers_follow_the_old_primary_to_the_new_one_and_back(trackers, redis, standby):
    pair = [await trackers.start(), await trackers.start()]
    async with trackers.state() as (state, _):
        await state.write("other", {b"before": b""})
        await until(lambda: standby.command("KEYS", "*table:other"))  # replication is not instant
        standby.command("REPLICAOF", "NO", "ONE")
        redis.command("REPLICAOF", "127.0.0.1", standby.port)
        with pytest.raises(UnavailableError, match="read-only replica"):
            await state.write("other", {b"during": b""})
        await state.write("other", {b"after": b""})
        await assert_the_cluster_works(trackers, pair, standby)
        assert {b"before", b"after"} <= dict(await state.items("other")).keys()
    standby.kill()
    redis.command("REPLICAOF", "NO", "ONE")
    await assert_the_cluster_works(trackers, pair, redis)
