import pytest

from tests.support.services import RedisServer
from tests.support.trackers import Trackers


@pytest.fixture
def redis(tmp_path):
    with RedisServer(tmp_path / "redis") as server:
        yield server


@pytest.fixture
async def trackers(tmp_path, redis, monkeypatch):
    async with Trackers(tmp_path, redis.url, monkeypatch) as running:
        yield running
