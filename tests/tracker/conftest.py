import pytest

from tests.support.services import RedisServer
from tests.support.trackers import Trackers


@pytest.fixture(scope="session")
def shared_redis(tmp_path_factory):
    """Each test has a network, and so keys, of its own."""
    with RedisServer(tmp_path_factory.mktemp("redis")) as server:
        yield server


@pytest.fixture(params=["sqlite", "redis"])
async def trackers(request, tmp_path, monkeypatch):
    url = request.getfixturevalue("shared_redis").url if request.param == "redis" else None
    async with Trackers(tmp_path, url, monkeypatch) as running:
        yield running


@pytest.fixture
async def pair(trackers):
    """Two trackers with Redis. With SQLite, the one tracker twice."""
    first = await trackers.start()
    second = await trackers.start() if trackers.redis else first
    await trackers.owner(bytes(32))
    return first, second
