"""A running box taking up new settings, on the simulator's clock."""

import asyncio
import math
from dataclasses import replace

import pytest
from pytest import approx

from boxnet.box.settings import Hours
from tests.box.upload.test_uplink import LINE, known, rate_of, sending
from tests.support.lab import SEGMENT_BYTES, fill, play, play_smoothly, simulated, stage_of, started


def change(home, **settings):
    home.settings = replace(home.settings, **settings)
    home.box.change(home.settings)


def planned_for(stage, home):
    return stage.tracker.directory.members[home.host.own_id].allocation_bytes


def on_disk(home):
    return sum(sum(home.disk.sizes(folder).values()) for folder in home.disk.folders())


async def download_again(stage, follower):
    stage.downloading.cancel()
    await asyncio.sleep(1)
    stage.downloading = asyncio.create_task(play(stage, follower, download=True))
    await asyncio.sleep(6)


@simulated
async def test_the_ceiling_goes_up_and_down_and_the_tracker_knows_at_once():
    stage, source, follower = await sending(upload=LINE / 4, finds_upload=False)
    await asyncio.sleep(3)
    assert await rate_of(source, 4) == approx(LINE / 4, rel=0.15)
    change(source, upload=math.inf, finds_upload=True)
    await asyncio.sleep(8)
    assert await rate_of(source, 4) == approx(LINE, rel=0.2)
    change(source, upload=LINE / 2, finds_upload=False)
    await asyncio.sleep(1)
    assert known(stage, source) == LINE / 2
    await download_again(stage, follower)
    assert await rate_of(source, 4) == approx(LINE / 2, rel=0.15)


@pytest.mark.parametrize("shut", [{"paused": True}, {"upload": 0}, {"monthly_upload": LINE}])
@simulated
async def test_sharing_stops_at_once_and_comes_back(shut):
    stage, source, follower = await sending()
    await asyncio.sleep(5)
    before = {name: getattr(source.settings, name) for name in shut}
    change(source, **shut)
    assert await rate_of(source, 6) == 0
    assert known(stage, source) == 0 and not source.box.uploading.followers
    change(source, **before)
    await asyncio.sleep(6)
    await download_again(stage, follower)
    assert known(stage, source) > 0 and await rate_of(source, 3) > LINE / 2


@simulated
async def test_less_storage_evicts_while_the_box_plays_on():
    stage = await started(1, 60, titles=2)
    [home] = stage.homes
    await fill(stage, home, 1)
    playing = asyncio.create_task(play_smoothly(stage, home))
    await asyncio.sleep(10)
    fetched = home.box.statistics().bytes_from_server
    change(home, storage=(storage := 10 * SEGMENT_BYTES))
    await asyncio.sleep(1)
    assert not home.box.store.space.shelves[stage.videos[1]].cached
    assert planned_for(stage, home) == int(storage * home.settings.allocation_share)
    await playing
    await asyncio.sleep(30)
    assert 0 < on_disk(home) <= storage
    assert fetched <= home.box.statistics().bytes_from_server <= 2.02 * stage.scenario.videos.size


@simulated
async def test_preseeding_follows_the_hours_a_pause_and_the_storage():
    stage = stage_of(1, preseed="off-peak", preseed_hours=Hours(0, 1))
    [home] = stage.homes
    stage.allocations[home] = {stage.videos[0]: 0xFFFF}
    assert not home.settings.preseed_hours.include(stage.wall_time() + 120)
    await asyncio.sleep(120)
    await stage.start()

    async def kept_after(**settings):
        change(home, **settings)
        await asyncio.sleep(30)
        return home.box.statistics().allocation_bytes

    assert await kept_after() == 0
    assert await kept_after(preseed_hours=Hours.parse("always"), paused=True) == 0
    assert (whole := await kept_after(paused=False)) >= stage.scenario.videos.size
    assert whole / 4 < await kept_after(storage=whole // 2) <= on_disk(home) <= whole // 2
