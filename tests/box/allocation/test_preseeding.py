"""Pre-seeding: when and how fast it runs, and how it repairs itself."""

import asyncio
import time
from dataclasses import replace

import pytest

from boxnet.box.settings import Hours
from swarmlab import preseeding
from tests.support.lab import BITRATE, fill, play, play_smoothly, restart, simulated, stage_of

ALWAYS = Hours(0, 0)
STRIPES = 0b11 | 0b11 << 40
STRIPE_RATE = BITRATE // 16


async def told_to_keep(boxes=1, seconds=64, preseed="off-peak", stripes=STRIPES, **settings):
    stage = stage_of(
        boxes,
        seconds,
        titles=2,
        preseed=preseed,
        **{"preseed_hours": ALWAYS, "opening_share": 0, **settings},
    )
    stage.allocations[stage.homes[0]] = {stage.videos[0]: stripes}
    await stage.start()
    return stage, stage.homes[0]


def kept(stage, home):
    shelf = home.box.store.space.shelves.get(stage.videos[0])
    return shelf.whole_stripes() if shelf else 0


def fetched(home):
    return home.box.meter.bytes_from_server + home.box.meter.bytes_from_peers


async def landed(stage, home, seconds=120):
    await stage.until(lambda: kept(stage, home) == STRIPES, "the stripes are kept", seconds)


@simulated
async def test_the_tracker_tells_preseeding_from_what_viewers_cost_the_server():
    stage, home = await told_to_keep()
    await landed(stage, home)
    preseeded = fetched(home)
    await play_smoothly(stage, home, 1)
    await asyncio.sleep(15)
    now = stage.tracker.overview.statistics()
    assert preseeded <= now.bytes_preseeded < 1.2 * preseeded
    assert now.bytes_watched <= now.bytes_from_server - now.bytes_preseeded
    assert sum(sample.preseeded for sample in now.history) * 5 == pytest.approx(now.bytes_preseeded)


@simulated
async def test_it_runs_only_in_the_off_peak_hours():
    stage, home = await told_to_keep(preseed_hours=Hours(0, 1), preseed_rate=STRIPE_RATE)
    local = time.localtime(stage.wall_time())
    minute = local.tm_hour * 60 + local.tm_min
    await restart(stage, home, preseed_hours=Hours(minute + 3, minute + 5))
    await asyncio.sleep(170)
    assert not fetched(home)
    await asyncio.sleep(140)
    at_the_end = fetched(home)
    await asyncio.sleep(200)
    assert 0 < at_the_end == fetched(home) and kept(stage, home) != STRIPES
    stage.tracker.overview.preseed_now()
    await landed(stage, home, 300)


@simulated
async def test_it_keeps_to_its_rate():
    stage, home = await told_to_keep(preseed_rate=8 * STRIPE_RATE)
    began = stage.loop.now
    while kept(stage, home) != STRIPES:
        await asyncio.sleep(1)
        assert fetched(home) <= 8 * STRIPE_RATE * (stage.loop.now - began + 1)
        assert stage.loop.now - began < 1.2 * 32
    assert fetched(home) == 4 * 64 * STRIPE_RATE


@simulated
async def test_it_yields_to_playback_that_is_not_safe():
    stage, home = await told_to_keep(preseed_rate=8 * STRIPE_RATE)
    await stage.until(lambda: fetched(home), "it has begun")
    home.host.down = 1.6 * BITRATE
    (preseeding,) = home.box.fetches.by_channel.values()
    playing = asyncio.create_task(play(stage, home, 1, stop=20, buffer_seconds=3))
    await asyncio.sleep(1)
    before = preseeding.bytes_from_server
    await asyncio.sleep(10)
    assert preseeding.bytes_from_server == before
    player = await playing
    assert (player.failure, player.stall_seconds) == ("", 0)
    await landed(stage, home)


@simulated
async def test_it_resumes_after_a_power_cut_even_without_a_tracker():
    stage, home = await told_to_keep(preseed_rate=8 * STRIPE_RATE)
    await stage.until(lambda: home.box.store.kept_bytes() > 128 * STRIPE_RATE, "half is kept")
    await stage.kill_tracker()
    await restart(stage, home)
    await landed(stage, home)
    assert fetched(home) == 2 * 64 * STRIPE_RATE


@simulated
async def test_source_stripes_come_from_a_box_that_has_them():
    stage, home = await told_to_keep(2, 16, stripes=0b1111, preseed_hours=Hours(0, 1))
    await fill(stage, stage.homes[1])
    stage.tracker.overview.preseed_now()
    await stage.until(lambda: kept(stage, home) == 0b1111, "the stripes are kept", 30)
    assert not home.box.meter.bytes_from_server


@pytest.mark.parametrize("when", ["running", "switched off"])
@simulated
async def test_an_unpublished_video_leaves_the_disk(when):
    stage, home = await told_to_keep(seconds=8)
    await landed(stage, home)
    await fill(stage, home)
    if when == "switched off":
        await stage.kill_box(home)
    stage.library.publish(stage.videos[1:])
    await asyncio.sleep(3)
    if when == "switched off":
        await stage.start_box(home)
        await asyncio.sleep(3)
    assert not home.disk.folders() and not home.box.store.space.used_bytes


@pytest.mark.parametrize("file", ["s1-0", "s40-0", "manifest"])
@pytest.mark.parametrize("damage", [lambda data: data[:-9], lambda data: data[::-1]])
@simulated
async def test_damage_is_found_repaired_and_never_served(file, damage):
    stage, home = await told_to_keep(2, 8)
    await landed(stage, home)
    name = f"{stage.videos[0].hex()}/{file}"
    true = home.disk.read(name)
    home.disk.alter(name, damage)
    await restart(stage, home)
    await asyncio.sleep(3)
    await play_smoothly(stage, stage.homes[1])
    await play_smoothly(stage, home)
    await asyncio.sleep(5)
    assert home.disk.read(name) == true and kept(stage, home) == STRIPES
    assert not stage.homes[1].box.peers.banned


@simulated
async def test_stripes_that_a_new_plan_takes_away_stay_until_the_room_is_needed():
    stage, home = await told_to_keep(seconds=16, storage=14 * 16 * STRIPE_RATE)  # half for stripes
    await landed(stage, home)
    stage.allocations[home] = {stage.videos[1]: 0b1111}
    await restart(stage, home, upload=BITRATE, preseed_hours=Hours(0, 1))  # which is planned for
    await asyncio.sleep(5)
    await restart(stage, home)
    await asyncio.sleep(100)
    told = stage.tracker.directory.members[home.host.own_id].holdings
    assert home.box.preseeding.allocation == stage.allocations[home]
    assert kept(stage, home) == told[stage.videos[0]].stripes == STRIPES
    await restart(stage, home, preseed_hours=ALWAYS)
    await asyncio.sleep(10)
    store = home.box.store
    assert store.space.shelves[stage.videos[1]].whole_stripes() == 0b1111
    assert kept(stage, home).bit_count() == 2 and store.kept_bytes() <= home.settings.storage / 2


@simulated
async def test_an_absent_box_is_replaced_only_after_the_grace_period():
    stage = stage_of(4, 8, titles=6, preseed="now", storage=16 * BITRATE)
    stage._planner = preseeding.planner_for(stage.scenario, 0)
    stage.tracker_settings = replace(stage.tracker_settings, grace_seconds=200)
    await stage.start()
    await asyncio.sleep(20)
    absent, *others = stage.homes

    def holdings():
        shelves = [home.box.store.space.shelves for home in others]
        return [{v: s.whole_stripes() for v, s in each.items() if s.runs} for each in shelves]

    before, placement = holdings(), stage.tracker.placement
    assert all(before) and placement.allocation(absent.host.own_id)
    await absent.box.stop()
    await asyncio.sleep(190)
    assert holdings() == before and absent.host.own_id in placement.plan.allocations
    await asyncio.sleep(40)
    assert absent.host.own_id not in placement.plan.allocations
    assert before != holdings()
    for home, held in zip(others, holdings(), strict=True):
        planned = placement.plan.allocations[home.host.own_id]
        assert all(held[video] & stripes == stripes for video, stripes in planned.items())
