"""Small crowds on the simulator's lines, with default options."""

import asyncio

from swarmlab import scenario
from swarmlab.run import run
from tests.support.lab import fill, play, restart, simulated, stage_of


def metrics(name, *changes):
    return run(scenario.load(name, changes)).metrics


def test_a_lone_viewer_on_a_lossy_line_does_not_stall():
    """One CUBIC connection carries less than the video there."""
    assert metrics("lossy", "boxes.0.count=1", "videos.seconds=40")["stall_seconds"] == 0


def test_a_crowd_on_a_thin_server_shares_all_but_its_first_second():
    changes = "boxes.0.count=8", "videos.seconds=4", "links.server_upload=12Mbit"
    found = metrics("thin-server", *changes)
    # A second each and one copy of the other three are 0.34, and headers add a twentieth.
    assert found["server_share"] < 0.36 and found["stall_seconds"] < 8 * 0.2


def test_a_line_slower_than_the_video_carries_hardly_anything_twice():
    found = metrics("slow-line", "videos.seconds=12", "links.congestion=cubic")
    assert found["useless_share"] < 0.02
    # 12 s of video take 17 s on this line. The rest is for the first second, and TCP's losses.
    assert found["stall_seconds"] / 3 + found["startup_max"] < 17 - 12 + 3


@simulated
async def test_a_box_that_lost_power_with_all_its_links_open_is_served_again():
    stage = stage_of(1, 4, titles=2)
    stage.internet.server_round_trip_seconds = 0.08
    await stage.start()
    await fill(stage, stage.homes[0])
    assert len(stage.server_host.ends) == 5  # and one to the tracker
    await restart(stage, stage.homes[0])
    await asyncio.sleep(1)
    player = await play(stage, stage.homes[0], 1)
    assert not player.failure and player.startup_seconds < 2
