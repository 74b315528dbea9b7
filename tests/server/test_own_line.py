"""A server that is given no --upload finds its uplink's rate, and nobody else's."""

import asyncio

import pytest

from swarmlab.virtual.line import Way
from tests.support.lab import play, simulated, stage_of

LINE = 100_000  # bytes a second


async def measured_by_server(*, up=None, down=None):
    stage = stage_of(3, 10, titles=3, bitrate=128 * 1024, upload=0)
    for home in stage.homes if down else ():
        home.host.line.down = Way(down, queue_seconds=0.2)
    if up:
        stage.server_host.line.up = Way(up, queue_seconds=0.2)
    await stage.start()
    viewers = [play(stage, home, title, download=True) for title, home in enumerate(stage.homes)]
    assert not any(player.failure for player in await asyncio.gather(*viewers))
    return stage.server.statistics().measured_upload_bytes_per_second


@simulated
async def test_it_finds_a_thin_uplink():
    assert await measured_by_server(up=3 * LINE) == pytest.approx(3 * LINE, rel=0.2)


@simulated
async def test_full_downlinks_are_not_taken_for_it():
    assert await measured_by_server(down=LINE) is None
