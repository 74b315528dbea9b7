"""Openings: which a box keeps, where it gets them, and that they start a title at once."""

import asyncio
from dataclasses import replace
from unittest.mock import patch

import pytest
from msgspec import structs

from boxnet.box.settings import Hours
from boxnet.box.tracking.directory import Directory
from boxnet.media.details import Details
from boxnet.media.shelves import episode_after
from swarmlab.faults.screens import Page
from tests.support.lab import BITRATE, fill, play_smoothly, restart, simulated, stage_of
from tests.support.rungs_lab import adaptive_stage, arriving, set_downlink

ALWAYS, NEVER = Hours(0, 0), Hours(0, 1)
OPENING_BYTES = 2 * BITRATE
STORAGE = 20 * BITRATE


def with_room_for_two(boxes=1, preseed="off-peak", titles=4, **settings):
    usual = {"preseed_hours": ALWAYS, "storage": STORAGE, "allocation_share": 0}
    settings = usual | {"opening_share": 0.23} | settings
    return stage_of(boxes, 12, titles=titles, preseed=preseed, **settings)


async def settled(stage):
    await stage.start()
    await asyncio.sleep(15)
    return stage


def kept(home):
    space = home.box.store.space
    shelves = [space.shelves[video] for video in space.openings if video in space.shelves]
    return {each.video for each in shelves if each.on_disk & 0b1111 == 0b1111}


def likely(stage):
    return stage.tracker.placement.summary.likely


def as_series(stage):
    for number, video in enumerate(stage.videos, 1):
        entry, details = stage.library.entries[video], Details(None, "Moss Lane", 1, number)
        stage.library.entries[video] = structs.replace(entry, details=details)
    stage.library.publish(stage.videos)


@simulated
async def test_the_likeliest_start_at_once_and_outlast_what_is_watched():
    stage = await settled(with_room_for_two())
    [home], numbers = stage.homes, [stage.videos.index(each) for each in likely(stage)]
    assert kept(home) == set(likely(stage)[:2])
    assert home.box.store.space.used_bytes <= 0.23 * STORAGE
    for number in numbers[2:]:
        assert (await play_smoothly(stage, home, number)).startup_seconds > 0.1
    assert (await play_smoothly(stage, home, numbers[0])).startup_seconds == 0
    assert home.box.store.space.used_bytes <= STORAGE


@simulated
async def test_an_opening_leaves_the_server_once_and_makes_no_box_a_source_for_viewers():
    stage = await settled(with_room_for_two(4))
    assert all(len(kept(home)) == 2 for home in stage.homes)
    assert sum(box.meter.bytes_from_server for box in stage.boxes) == 2 * OPENING_BYTES
    assert not any(member.holdings for member in stage.tracker.directory.members.values())


@pytest.mark.parametrize(
    "settings",
    [{"preseed": "off"}, {"preseed_hours": NEVER}, {"paused": True}, {"opening_share": 0}],
    ids=str,
)
@simulated
async def test_none_is_fetched_against_a_setting(settings):
    stage = await settled(with_room_for_two(**settings))
    assert not stage.boxes[0].store.space.used_bytes


@simulated
async def test_they_are_not_fetched_again_after_a_restart_and_shrink_with_the_storage():
    stage = await settled(with_room_for_two())
    [home] = stage.homes
    await restart(stage, home)
    await asyncio.sleep(10)
    assert len(kept(home)) == 2 and not home.box.meter.bytes_from_server
    home.box.change(replace(home.settings, storage=STORAGE // 2))
    await asyncio.sleep(5)
    assert kept(home) == set(likely(stage)[:1])


@simulated
async def test_a_watched_title_keeps_its_opening_for_nothing():
    stage = await settled(with_room_for_two(preseed_hours=NEVER))
    [home], first = stage.homes, likely(stage)[0]
    for video in likely(stage)[0], *likely(stage)[2:]:
        await fill(stage, home, stage.videos.index(video))
    assert home.box.store.space.shelves[first].cached == 0b1111


@pytest.mark.parametrize("preseed", ["off-peak", "off"])
@simulated
async def test_the_next_episode_starts_at_once(preseed):
    stage = with_room_for_two(preseed=preseed, preseed_hours=NEVER)
    as_series(stage)
    [home] = (await settled(stage)).homes
    await play_smoothly(stage, home, 1, buffer_seconds=2)
    await asyncio.sleep(3)
    player = await play_smoothly(stage, home, 2)
    assert (player.startup_seconds == 0) == (preseed != "off")


@simulated
async def test_what_follows_an_episode():
    entry = next(iter(stage_of(1, 1).library.catalog().entries.values()))
    places = [("A", 1, 1), ("A", 1, 1), ("a", 1, 2), ("A", 2, 1), ("A", 0, 1), ("B", 1, 1)]
    entries = [
        structs.replace(entry, id=bytes([n] * 32), details=Details(None, *place))
        for n, place in enumerate(places)
    ]
    after = [episode_after(each, entries) for each in (*entries, entry)]
    assert after == [entries[2], entries[2], entries[3], None, None, None, None]


@pytest.mark.long
@pytest.mark.parametrize(
    ("night_mbit", "mbit", "first", "last"),
    [(50, 50, 2, {2}), (1, 1, 0, {0}), (50, 2.5, 2, {0, 1})],
)
@simulated
async def test_of_renditions_it_keeps_the_rung_that_the_line_carries(night_mbit, mbit, first, last):
    stage = adaptive_stage(1, 16, 6, "storage.allocation_titles=1", "storage.deliver=true")
    [home] = stage.homes
    home.settings.opening_share, home.settings.allocation_share = 0.14, 0
    set_downlink(home, night_mbit)
    await settled(stage)
    await stage.until(lambda: not home.box.openings.lacking(), "the openings are kept")
    set_downlink(home, mbit)
    [screen] = await arriving(stage, Page)
    assert (screen.rungs[0], screen.stall_seconds) == (first, 0) and screen.rungs[-1] in last
    assert screen.startup_seconds <= 0.1 or not first, "a box tries a line that it doubts"


@simulated
async def test_an_order_to_fetch_now_waits_for_a_catalog_that_comes_late():
    stage = await settled(with_room_for_two(preseed="now", opening_share=0, preseed_hours=NEVER))
    [home] = stage.homes
    await stage.kill_box(home)
    home.disk.remove("catalog")
    home.settings.opening_share = 0.23
    with patch.object(Directory, "head", autospec=True) as head:
        await stage.start_box(home)
        await asyncio.sleep(5)
    Directory.head(*head.call_args.args)
    await stage.until(lambda: len(kept(home)) == 2, "the openings are kept", 20)


@simulated
async def test_a_likely_title_that_is_unpublished_is_not_waited_for():
    stage = await settled(with_room_for_two(preseed="now"))
    [box] = stage.boxes
    gone = box.openings.likely[0]
    stage.library.publish(video for video in stage.videos if video != gone)
    await stage.until(lambda: gone not in box.catalog, "the box has the new catalog")
    await stage.until(lambda: box.openings.is_complete, "it has all that it can get", 60)
