import asyncio

import pytest
import uvloop

from tests.support.trust import open_desk


def pytest_asyncio_loop_factories(config, item):
    """Daemons run on uvloop, and on asyncio where it is missing."""
    if item.path.name == "test_tls.py":
        return {"uvloop": uvloop.new_event_loop, "asyncio": asyncio.SelectorEventLoop}
    return {"uvloop": uvloop.new_event_loop}


@pytest.fixture
async def desk(tmp_path):
    async with open_desk(tmp_path / "network") as opened:
        yield opened


@pytest.fixture
async def other_desk(tmp_path):
    async with open_desk(tmp_path / "other") as opened:
        yield opened
