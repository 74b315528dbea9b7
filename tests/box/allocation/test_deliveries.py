"""Pre-seeding from the swarm: what it costs the server, and what happens when sources fail."""

import asyncio

import pytest

from boxnet import bits
from boxnet.box.settings import Hours
from boxnet.wire import messages as m
from tests.support.lab import BITRATE, Puppet, fill, play_smoothly, restart, simulated, stage_of

ALWAYS, NEVER = Hours(0, 0), Hours(0, 1)
SECONDS = 4
SIZE = SECONDS * BITRATE
SOURCE, CODED = bits.span(0, 16), bits.span(40, 44)


def planned(*stripes, seconds=SECONDS, **settings):
    """A box for each set of the first title's stripes."""
    settings = {"preseed_hours": ALWAYS, "opening_share": 0} | settings
    stage = stage_of(len(stripes), seconds, titles=2, preseed="off-peak", **settings)
    for home, each in zip(stage.homes, stripes, strict=True):
        stage.allocations[home] = {stage.videos[0]: each} if each else {}
    return stage


def has_landed(stage, home):
    shelf = home.box.store.space.shelves.get(stage.videos[0])
    kept = shelf.whole_stripes() if shelf else 0
    return kept == stage.allocations[home].get(stage.videos[0], 0)


async def land(stage, homes, seconds=120):
    await stage.until(lambda: all(has_landed(stage, h) for h in homes), "they land", seconds)


async def last_comes_late(stage):
    *early, late = stage.homes
    late.settings.preseed_hours = NEVER
    await stage.start()
    await land(stage, early)
    return late


def from_server(stage):
    return sum(box.meter.bytes_from_server for box in stage.boxes)


@pytest.mark.parametrize(
    "stripes",
    [
        [SOURCE] * 3,
        [0b1111 << 4 * n for n in range(6)],
        [SOURCE, CODED, bits.span(20, 36)],
    ],
    ids=["copies", "nobody whole", "mixed"],
)
@simulated
async def test_a_title_leaves_the_server_once(stripes):
    stage = planned(*stripes)
    await stage.start()
    await land(stage, stage.homes)
    assert from_server(stage) == SIZE
    assert not any(box.peers.banned for box in stage.boxes)


@simulated
async def test_a_box_that_keeps_enough_to_decode_makes_any_other_stripe():
    stage = planned(bits.span(20, 36), 0b11 | CODED)
    late = await last_comes_late(stage)
    await restart(stage, late, preseed_hours=ALWAYS)
    await land(stage, [late])
    meter = late.box.meter
    assert (meter.bytes_from_server, meter.bytes_from_peers) == (0, SIZE * 6 // 16)


@pytest.mark.long
@simulated
async def test_a_title_larger_than_the_cache_is_gathered_a_part_at_a_time():
    stage = planned(0xFF, 0xFF00, 1 << 40, seconds=48)
    late = await last_comes_late(stage)
    await restart(stage, late, preseed_hours=ALWAYS, storage=24 * BITRATE)
    await land(stage, [late])
    assert not late.box.meter.bytes_from_server


@simulated
async def test_a_box_with_no_room_to_gather_gets_its_stripe_from_the_server():
    stage = planned(0xFF, 0xFF00, 1 << 40)
    late = await last_comes_late(stage)
    await restart(stage, late, preseed_hours=ALWAYS, storage=SIZE // 2)
    await land(stage, [late])
    assert (late.box.meter.bytes_from_server, late.box.meter.bytes_from_peers) == (SIZE // 16, 0)


@pytest.mark.long
@simulated
async def test_stripes_of_a_watched_title_outlast_its_eviction_for_nothing():
    stage = planned(0b11 | CODED, seconds=48, preseed_hours=NEVER, storage=44 * BITRATE)
    await stage.start()
    [home] = stage.homes
    await asyncio.sleep(5)
    await play_smoothly(stage, home, buffer_seconds=5)
    await land(stage, [home], 5)
    assert not home.box.store.space.shelves[stage.videos[0]].cached & 1
    assert from_server(stage) == 48 * BITRATE


@simulated
async def test_a_paused_box_makes_and_fetches_nothing():
    stage = planned(CODED, paused=True)
    await stage.start()
    await fill(stage, stage.homes[0])
    await asyncio.sleep(100)
    assert not stage.boxes[0].store.kept_bytes()


@simulated
async def test_a_holder_that_sends_nothing_is_done_without():
    stage = planned(CODED, preseed_hours=NEVER)
    await stage.start()
    liar = await Puppet(stage).dial(stage.tracker_host)
    liar.send(m.Join("", 7400, upload=BITRATE, renditions=True))
    liar.send(m.Holdings([m.Holding(stage.videos[0], SOURCE, [(0, SIZE)])]))
    await restart(stage, stage.homes[0], preseed_hours=ALWAYS)
    await land(stage, stage.homes, 90)


@simulated
async def test_others_wait_for_a_box_that_is_getting_their_stripes_until_it_leaves():
    stage = planned(1, preseed_hours=NEVER)
    await stage.start()
    first = await Puppet(stage).dial(stage.tracker_host)
    first.send(m.Join("", 7400, upload=BITRATE))
    question = m.AskDelivery([m.Lack(stage.videos[0], 1, 0, SIZE)], [], False, False)
    assert await first.ask(question, m.Delivery) == m.Delivery(0, 1, 0, SIZE)
    await restart(stage, stage.homes[0], preseed_hours=ALWAYS)
    await asyncio.sleep(8)
    assert not from_server(stage)
    first.close("leaving")
    await land(stage, stage.homes, 10)
