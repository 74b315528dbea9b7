"""Idle boxes help a video that lacks upload, and only then."""

import asyncio
from dataclasses import replace

import pytest

from tests.support.lab import play, play_smoothly, restart, simulated, stage_of

VIEWERS = 5


async def crowd_with_an_idle_box(seconds, **settings):
    stage = stage_of(VIEWERS + 1, seconds, titles=2, upload=0.4)
    *viewers, idle = stage.homes
    idle.settings = replace(idle.settings, **settings)
    await stage.start()
    watching = [asyncio.create_task(play(stage, home, buffer_seconds=5)) for home in viewers]
    return stage, idle, watching


async def helping(stage, home):
    await stage.until(lambda: home.box.store.kept_bytes(), "it stores a stripe", 30)


@pytest.mark.long
@simulated
async def test_a_helper_box_gives_more_than_it_takes_and_stops_when_the_deficit_ends():
    stage, idle, watching = await crowd_with_an_idle_box(24)
    await helping(stage, idle)
    assert not any(player.failure for player in await asyncio.gather(*watching))
    await asyncio.sleep(2)
    figures = idle.box.statistics()
    assert figures.bytes_uploaded > 1.25 * (figures.bytes_from_server + figures.bytes_from_peers)
    assert not (figures.helping or figures.allocation_bytes or idle.box.fetches.by_channel)


@simulated
async def test_it_stops_when_its_household_watches():
    stage, idle, _ = await crowd_with_an_idle_box(40)
    await stage.until(lambda: idle.box.statistics().helping, "it helps", 10)
    playing = asyncio.create_task(play_smoothly(stage, idle, 1, stop=4, buffer_seconds=1))
    await asyncio.sleep(2)
    assert not idle.box.statistics().helping and len(idle.box.fetches.by_channel) == 1
    await playing


@simulated
async def test_what_it_held_is_dropped_after_a_power_cut():
    stage, idle, _ = await crowd_with_an_idle_box(20)
    await helping(stage, idle)
    await restart(stage, idle, helps=False)
    await asyncio.sleep(1)
    assert not [name for name in idle.disk.sizes(stage.videos[0].hex()) if name.startswith("s")]


@simulated
async def test_it_can_opt_out():
    stage, idle, watching = await crowd_with_an_idle_box(8, helps=False)
    await asyncio.gather(*watching)
    assert not idle.disk.folders() and not idle.box.videos.get(stage.videos[0])
