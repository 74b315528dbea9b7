"""The granting rules as a viewing box applies them to its followers."""

import asyncio

from boxnet.wire import messages as m
from tests.support.lab import BITRATE, Puppet, play, simulated, started


async def viewing_box():
    """It has room for three grants and the reserved slot, and is about 25 segments in."""
    stage = await started(1, 200, upload=4.5 / 16)
    stage.playing = asyncio.create_task(play(stage, stage.homes[0], buffer_seconds=1))
    await asyncio.sleep(3)
    return stage


async def asking(stage, name, segment, stripes):
    puppet = Puppet(stage, name)
    link = await puppet.dial(stage.homes[0].host)
    link.send(m.Follow(1, stage.videos[0], segment, segment * 500, BITRATE, False))
    await asyncio.sleep(0.2)
    link.send(m.AskGrants(1, stripes, segment))
    await asyncio.sleep(0.2)
    return puppet


@simulated
async def test_a_viewer_behind_is_displaced_and_referred_to_the_one_that_took_its_place():
    stage = await viewing_box()
    behind = await asking(stage, "behind", 0, 0b111)
    assert behind.heard_of(m.Grants) == [m.Grants(1, 0b111, [], 1)]
    ahead = await asking(stage, "ahead", 10, 0b1000)
    assert ahead.heard_of(m.Grants) == [m.Grants(1, 0b1000, [], 1)]
    assert behind.heard_of(m.Grants)[1:] == [m.Grants(1, 0b110, [ahead.host.own_id], 0)]
    assert stage.boxes[0].statistics().grants == 3


@simulated
async def test_a_full_box_refers_a_viewer_to_one_ahead_of_it():
    stage = await viewing_box()
    ahead = await asking(stage, "ahead", 10, 0b111)
    behind = await asking(stage, "behind", 0, 0b1000)
    assert behind.heard_of(m.Grants) == [m.Grants(1, 0, [ahead.host.own_id], 1)]
    assert [each.heard_of(m.Have)[0].spare for each in (ahead, behind)] == [4, 1]
    assert len(ahead.heard_of(m.Grants)) == 1
