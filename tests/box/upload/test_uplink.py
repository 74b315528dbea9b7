"""A box on a simulated line: finding its rate, giving way, and what it remembers."""

import asyncio
import math
from dataclasses import replace

import pytest
from pytest import approx

from boxnet.wire.network import Role
from swarmlab.household import BulkUpload
from swarmlab.virtual.line import Way
from swarmlab.virtual.network import Host
from tests.support.lab import fill, play, restart, simulated, stage_of

LINE = 100_000  # bytes a second
BITRATE = 128 * 1024  # blocks of 4 KiB
AUTO = {"upload": math.inf, "finds_upload": True}
DAY_SECONDS = 86400


def line_of(rate, **more):
    return Way(rate, queue_seconds=0.3, **more)


async def sending(up=None, seconds=30, prepare=None, **settings):
    """A box that holds a video, with no server, and a second box that downloads it."""
    stage = stage_of(2, seconds, bitrate=BITRATE)
    source, follower = stage.homes
    source.settings = replace(source.settings, **AUTO | settings)
    source.host.line.up = up or line_of(LINE)
    if prepare:
        prepare(follower)
    await stage.start()
    await fill(stage, source)
    await stage.kill_server()
    stage.downloading = asyncio.create_task(play(stage, follower, download=True))
    return stage, source, follower


async def rate_of(home, seconds):
    before = home.box.statistics().bytes_uploaded
    await asyncio.sleep(seconds)
    return (home.box.statistics().bytes_uploaded - before) / seconds


async def household_of(stage, home, *, down=False):
    laptop = Host(stage.internet, "laptop", Role.STRANGER, 0, 0)
    laptop.line = home.host.line
    elsewhere = Host(stage.internet, "elsewhere", Role.STRANGER, math.inf, math.inf)
    transfer = BulkUpload()
    await transfer.start(*((elsewhere, laptop) if down else (laptop, elsewhere)))
    return transfer, elsewhere if down else laptop


def known(stage, home):
    return stage.tracker.directory.members[home.host.own_id].upload


@pytest.mark.parametrize(
    ("rate", "faults"),
    [(50_000, {}), (LINE, {"loss": 0.01}), (LINE, {"jitter_seconds": 0.01}), (1_000_000, {})],
)
@simulated
async def test_it_finds_the_rate_of_an_idle_line_and_keeps_the_queue_short(rate, faults):
    way = line_of(rate, **faults)
    stage, source, _ = await sending(way, seconds=14 * rate // BITRATE + 5)
    await asyncio.sleep(6)
    before, waits = source.box.statistics().bytes_uploaded, []
    for _ in range(120):
        await asyncio.sleep(0.05)
        waits.append(way.wait_seconds(stage.loop.now))
    statistics = source.box.statistics()
    assert (statistics.bytes_uploaded - before) / 6 > 0.8 * rate
    assert sorted(waits)[len(waits) // 2] < 0.04 + 1500 / rate
    assert statistics.uplink.measured_bytes_per_second == approx(rate, rel=0.2)
    assert known(stage, source) == approx(rate, rel=0.2)


@pytest.mark.parametrize("settings", [{}, {"upload": LINE / 2, "finds_upload": False}])
@simulated
async def test_it_gives_way_and_takes_the_line_back(settings):
    stage, source, _ = await sending(**settings)
    usable = min(LINE, source.settings.upload)
    await asyncio.sleep(5)
    assert 0.8 * usable < await rate_of(source, 4) <= usable * 1.02
    _, laptop = await household_of(stage, source)
    await asyncio.sleep(2)
    assert await rate_of(source, 8) < 0.1 * LINE
    assert source.box.statistics().uplink.gives_way and known(stage, source) < 0.1 * LINE
    laptop.vanish()
    await asyncio.sleep(6)
    assert await rate_of(source, 5) > 0.8 * usable
    assert known(stage, source) > 0.8 * usable


@simulated
async def test_it_gives_way_to_an_upload_that_began_before_its_link_was_made():
    stage, source, follower = await sending(upload=0)
    stage.downloading.cancel()
    await restart(stage, source, **AUTO)
    await asyncio.sleep(1)
    await household_of(stage, source)
    await asyncio.sleep(5)
    stage.downloading = asyncio.create_task(play(stage, follower, download=True))
    await asyncio.sleep(10)
    assert source.box.statistics().bytes_uploaded
    assert await rate_of(source, 10) < 0.1 * LINE


@pytest.mark.parametrize("way", ["up", "down"])
@simulated
async def test_a_queue_at_the_peer_is_not_taken_for_its_own(way):
    def narrow(follower):
        setattr(follower.host.line, way, line_of(2 * LINE))

    stage, source, follower = await sending(line_of(10 * LINE), prepare=narrow)
    await asyncio.sleep(1)
    await household_of(stage, follower, down=way == "down")
    await asyncio.sleep(8)
    assert source.box.statistics().bytes_uploaded
    assert source.box.uplink.line.rate > 3 * LINE


@simulated
async def test_the_rate_is_remembered_and_planned_with():
    stage, source, _ = await sending()
    await asyncio.sleep(12)
    [profile] = [
        each for each in stage.tracker.placement._profiles() if each.id == source.host.own_id
    ]
    assert profile.upload_bytes_per_second == approx(LINE, rel=0.35)
    stage.downloading.cancel()
    await restart(stage, source)
    assert source.box.uplink.promised == approx(LINE, rel=0.25)


@simulated
async def test_a_monthly_limit_holds_across_a_power_cut_and_ends_with_the_month(monkeypatch):
    stage, source, follower = await sending(monthly_upload=5 * LINE)
    await asyncio.sleep(20)
    assert source.box.statistics().bytes_uploaded == approx(5 * LINE, rel=0.1)
    assert known(stage, source) == 0 and not source.box.uploading.followers
    await restart(stage, source)
    await asyncio.sleep(10)
    assert source.box.statistics().bytes_uploaded == 0

    def move_clock(days):
        record = source.box._uplink_record
        monkeypatch.setattr(record, "_wall_time", lambda: stage.wall_time() + days * DAY_SECONDS)

    for days in (-31, -20_000):  # behind, and never set
        move_clock(days)
        await asyncio.sleep(3)
        assert not source.box.uplink.promised
    move_clock(31)
    await asyncio.sleep(10)
    stage.downloading.cancel()
    stage.downloading = asyncio.create_task(play(stage, follower, download=True))
    await asyncio.sleep(20)
    assert source.box.statistics().bytes_uploaded == approx(5 * LINE, rel=0.1)


@simulated
async def test_preseeding_gives_way_on_the_downlink():
    stage = stage_of(1, 60, bitrate=BITRATE, preseed="now")
    [home] = stage.homes
    stage.allocations[home] = {stage.videos[0]: 0xFFFF}
    home.settings = replace(home.settings, opening_share=0)  # whose stripes need no line
    home.host.line.down = line_of(LINE)
    await stage.start()

    async def received(seconds):
        before = home.box.statistics().bytes_from_server
        await asyncio.sleep(seconds)
        return (home.box.statistics().bytes_from_server - before) / seconds

    while not await received(1):
        pass
    await asyncio.sleep(10)
    assert await received(10) > 0.6 * LINE
    _, sender = await household_of(stage, home, down=True)
    await asyncio.sleep(6)
    assert await received(15) < 0.15 * LINE
    sender.vanish()
    await asyncio.sleep(15)
    assert await received(10) > 0.6 * LINE
