"""A box steering players of renditions, on simulated lines."""

import asyncio

import pytest

from boxnet.errors import UnavailableError
from swarmlab.faults.screens import Ffmpeg, Mpv, Page
from tests.support.lab import simulated
from tests.support.rungs_lab import adaptive_stage, arriving, new_screen, set_downlink
from tracker.planning.model import OTHER_ZONES, Plan

pytestmark = pytest.mark.long
TOP = 2


async def started(boxes, seconds, *changes, **options):
    stage = adaptive_stage(boxes, seconds, 6, *changes, **options)
    await stage.start()
    return stage


@pytest.mark.parametrize("kind", [Page, Mpv])
@pytest.mark.parametrize(("down_mbit", "rungs"), [(50, {TOP}), (2.5, {0, 1}), (1, {0})])
@simulated
async def test_a_player_gets_a_rung_that_its_line_carries(kind, down_mbit, rungs):
    stage = await started(1, 20)
    set_downlink(stage.homes[0], down_mbit)
    [screen] = await arriving(stage, kind)
    assert set(screen.rungs) <= rungs
    assert screen.stall_seconds == 0


@pytest.mark.parametrize("kind", [Page, Ffmpeg])
@simulated
async def test_a_line_that_drops_for_a_while_costs_quality_and_no_stall(kind):
    stage = await started(1, 100)
    playing = asyncio.create_task(arriving(stage, kind))
    for seconds, mbit in ((10, 2.5), (35, 50)):
        await asyncio.sleep(seconds)
        set_downlink(stage.homes[0], mbit)
    [screen] = await playing
    assert screen.rungs[0] == screen.rungs[-1] == TOP > min(screen.rungs)
    assert screen.stall_seconds == 0


@simulated
async def test_a_page_that_has_yet_to_hear_of_a_fall_is_refused_the_higher_rung():
    stage = await started(1, 60)
    page, top = new_screen(Page, stage, stage.homes[0]), stage.title.renditions.rungs[TOP]
    playing = asyncio.create_task(page.play())
    await asyncio.sleep(5)
    set_downlink(stage.homes[0], 2.5)
    while page.player.rung == TOP and not playing.done():
        await asyncio.sleep(0.1)
    with pytest.raises(UnavailableError, match="lower"):
        page.player.read(top, (await page.player.layout(top)).span(20))
    playing.cancel()


@simulated
async def test_boxes_that_lack_upload_do_not_cost_a_fast_line_its_rung():
    stage = await started(3, 30, "boxes.0.upload='2Mbit'")
    for screen in await arriving(stage, Page):
        assert (set(screen.rungs), screen.stall_seconds) == ({TOP}, 0)


@pytest.mark.parametrize("kind", [Page, Ffmpeg])
@simulated
async def test_a_players_requests_share_a_clock_so_that_boxes_can_serve_them(kind):
    stage = await started(2, 30, "boxes.0.upload='20Mbit'")
    _, second = await arriving(stage, kind, gap_seconds=8)
    assert stage.boxes[1].meter.bytes_from_server < 0.12 * second.bytes_read


@simulated
async def test_a_viewing_counts_once_and_the_planner_expects_the_rung_that_was_played():
    expected = []

    async def planner(titles, boxes, demand, previous):
        expected.append(demand.views[OTHER_ZONES])
        return Plan({}, 1.0, {})

    stage = await started(2, 20, "storage.allocation_titles=1", planner=planner)
    title, popularity = stage.title, stage.tracker._popularity
    counted, count = [], popularity.count_view
    popularity.count_view = lambda *view: (counted.append(view[2]), count(*view))
    await asyncio.sleep(5)
    low, middle, top = (each.id for each in title.renditions.rungs)
    assert max([title.id, low, middle, top], key=expected[-1].get) == top

    for home in stage.homes:
        set_downlink(home, 2.5)
    await arriving(stage, Page)
    await asyncio.sleep(5)
    stage.tracker.placement._stale = True  # instead of waiting hours for the next plan
    await asyncio.sleep(5)
    views = expected[-1]
    assert counted == [title.id] * 2
    assert views[middle] > 3 * max(views[title.id], views[low], views[top])
    assert views[title.renditions.sound[0].id] == pytest.approx(views[middle], rel=0.2)
