"""Meetings between whole boxes, behind modelled routers and on the simulator's clock."""

import asyncio

import pytest

from boxnet import limits
from boxnet.wire import messages as m
from boxnet.wire.sites import Way
from swarmlab.faults.stage import Stage
from swarmlab.scenario import Boxes, Rate, Scenario, Videos
from tests.support.lab import BITRATE, fill, play_smoothly, simulated


async def started(*routers, count=2, **group):
    boxes = Boxes(count=count, upload=Rate(8 * BITRATE), routers=routers, **group)
    videos = Videos(seconds=10, bitrate=Rate(BITRATE), titles=2)
    stage = Stage(asyncio.get_running_loop(), Scenario(videos=videos, boxes=(boxes,)), 0)
    await stage.start()
    return stage


async def seconds_to_link(stage):
    """From a request for a video that the other box has."""
    holder, viewer = stage.homes
    await fill(stage, holder)
    began, playing = stage.loop.now, asyncio.create_task(play_smoothly(stage, viewer))
    while not (viewer.box.peers.links or playing.done()):
        await asyncio.sleep(0.001)
    seconds = stage.loop.now - began
    await playing
    assert viewer.box.meter.bytes_from_peers
    return seconds


@pytest.mark.parametrize("routers", [("drops",), ("resets",), ("resets", "drops")])
@simulated
async def test_a_punch_takes_no_longer_than_a_dial(routers):
    dialled = await seconds_to_link(await started("open"))
    assert await seconds_to_link(await started(*routers)) <= dialled + 0.002


@simulated
async def test_a_pair_that_cannot_meet_is_tried_once_and_does_not_delay_the_start():
    stage = await started("drops")
    holder, viewer = stage.homes
    holder.host.accepts = viewer.host.accepts = False  # as behind firewalls that nobody can see
    for title in (0, 1):
        await fill(stage, holder, title)
    for title in (0, 1):
        await play_smoothly(stage, viewer, title)
        await asyncio.sleep(2 * limits.CONNECT_SECONDS)
    assert viewer.box.statistics().meeting.failures == 1
    assert stage.tracker.overview.statistics().introductions == 1


@simulated
async def test_when_several_routes_work_both_ends_keep_the_same_link():
    stage = await started("drops", delay_ms=150)  # so the first is not done when the next starts
    holder, viewer = stage.homes
    await fill(stage, holder)
    link = await viewer.box.peers.connect(m.Contact(holder.host.own_id, "", 0, "", 1))
    await asyncio.sleep(10)
    assert link.is_open and len(holder.box.peers.links) == 1


@simulated
async def test_a_box_bounds_its_dials_whatever_it_is_told():
    stage = await started("resets")
    box, target = stage.homes[0].box, stage.homes[1].host.router.address
    punch, dials = box.runtime.network.punch, []

    async def counted(address, *rest):
        dials.append(address)
        await punch(address, *rest)

    box.runtime.network.punch = counted
    for number in range(1000):
        route = m.Route(Way.PUNCHED, 0, False, target, 1, 20_000 + number)
        box.peers.introduced(m.Meet(number.to_bytes(16), [route, m.Route(99, 0, False, "", 1)]))
    await asyncio.sleep(10)
    assert len(dials) == limits.MEETINGS_BURST * limits.MAX_ROUTE_DIALS


@simulated
async def test_a_server_is_dialled_at_its_other_address_when_the_first_fails():
    stage = await started("open", count=1)
    [home] = stage.homes
    [working] = home.box.servers.addresses()
    home.box.servers.update([working._replace(port=1)], [working])
    await play_smoothly(stage, home)
