"""New titles and premieres reach boxes outside their off-peak hours, with the real daemons."""

import asyncio

import pytest

from swarmlab import preseeding, scenario
from tests.support.lab import play_smoothly, simulated, stage_of
from tracker.planning.popularity.expectations import Expectations, Premiere


@pytest.mark.long
@simulated
async def test_a_premiere_is_in_place_before_the_night_on_the_boxes_that_help():
    planner = preseeding.planner_for(scenario.load("premiere"), 0)
    stage = stage_of(5, titles=2, preseed="off-peak", planner=planner, opening_share=0)
    *helping, unwilling = stage.homes
    unwilling.settings.helps = False
    await stage.start()
    await asyncio.sleep(20)
    assert not any(home.box.store.kept_bytes() for home in stage.homes)

    premiere = stage.videos[1]
    await Expectations(stage.state).announce(premiere, Premiere(stage.wall_time() + 600, 0.2), 0)
    await asyncio.sleep(120)
    for home in helping:
        kept = {id: each.whole_stripes() for id, each in home.box.store.space.shelves.items()}
        planned = dict(stage.tracker.placement.allocation(home.host.own_id))
        assert kept == {premiere: planned[premiere]}
    assert not unwilling.box.store.kept_bytes()
    sent = stage.server_host.bytes_sent
    await play_smoothly(stage, unwilling, 1)
    assert stage.server_host.bytes_sent - sent < 0.2 * stage.scenario.videos.size
