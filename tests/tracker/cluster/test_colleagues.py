"""Trackers that come, go and lose touch, on a real Redis."""

import asyncio
import math

import msgspec
import pytest

from boxnet import limits
from boxnet.tasks import Tasks
from boxnet.wire import messages as m
from tests.support.members import video_id
from tests.support.trackers import until
from tracker.cluster import batches, colleagues, load_sharing
from tracker.links.changes import ServerSent

FILM, RATE = video_id(0), 500_000


def linked(tracker):
    return tracker.overview.statistics().boxes_linked


async def test_a_late_tracker_takes_its_share_of_boxes_and_videos(trackers):
    first = await trackers.start()
    await trackers.server(first, titles=1)
    viewer, *idle = [await trackers.box(first) for _ in range(9)]
    viewer.say(m.Viewing(1, FILM, 5, 60 * RATE, RATE))
    for box in idle:
        box.say(m.Holdings([m.Holding(FILM, 1, [])]))
    link = viewer.tracker.link
    others = [await trackers.start(), await trackers.start()]
    await until(lambda: linked(first) <= 4 and all(map(linked, others)))
    swarm = (await trackers.owner(FILM)).directory.swarms[FILM]
    await until(lambda: len(swarm.kept) == 8 and swarm.viewers)
    [copy], [original] = swarm.moving, first.directory.swarms[FILM].moving
    assert (copy.start, copy.member.reachable) == (5, True)
    assert copy.origin == pytest.approx(original.origin, abs=10 * RATE)
    await until(lambda: all(each.overview.statistics().boxes_online == 9 for each in others))
    assert link.is_open


async def test_when_the_leader_goes_one_other_takes_over_and_its_boxes_expire(trackers):
    planning = await trackers.start()
    await until(lambda: planning.plans)
    others = [await trackers.start(), await trackers.start()]
    await trackers.server(planning, titles=1)
    surviving, lost = await trackers.box(planning), await trackers.box(planning)
    await until(lambda: all(each.overview.statistics().boxes_online == 2 for each in others))
    await until(lambda: surviving.last(m.Trackers) and surviving.last(m.Allocation))
    allocation = surviving.last(m.Allocation)
    lost.tasks.cancel()
    lost.tracker.link.close = lambda reason: None  # it vanishes with its tracker
    await trackers.stop(planning)

    def settled():
        assert sum(each.plans for each in others) <= 1
        known = [each.directory.members.keys() for each in others if each.plans]
        return known == [{surviving.id}] and {
            each.overview.statistics().boxes_online for each in others
        } == {1}

    await until(settled)
    await until(lambda: not surviving.last(m.Servers).addresses)
    newcomer = await trackers.box(others[0])
    await until(lambda: newcomer.last(m.Allocation))
    assert surviving.last(m.Allocation) == allocation


async def test_look_ups_go_on_without_redis_and_what_was_missed_is_made_up(
    trackers, redis, monkeypatch
):
    monkeypatch.setattr(load_sharing, "MOST_MOVES", 0)
    pair = await trackers.start(), await trackers.start()
    await trackers.server(pair[0], titles=1)
    other = await trackers.owner(FILM)
    [one] = set(pair) - {other}
    leaving, asker = await trackers.box(one), await trackers.box(other)
    leaving.say(m.Holdings([m.Holding(FILM, 1, [])]))
    holders = other.directory.swarms[FILM].holders.everywhere
    await until(lambda: holders and any(each.plans for each in pair))

    redis.kill()
    await until(lambda: not any(each.plans for each in pair))
    await leaving.tasks.stop()
    joining = await trackers.box(one)
    joining.say(m.Holdings([m.Holding(FILM, 2, [])]))
    assert (await asker.find(FILM)).keys() == {leaving.id}
    late = await trackers.box(one)
    assert (await late.find(FILM)).keys() == {joining.id}  # its tracker answers from its own
    joining.tracker.send(m.Report(7, 5))
    await until(lambda: one.overview.statistics().bytes_watched)

    redis.start()
    await until(lambda: [each.id for each in holders] == [joining.id])
    await until(lambda: joining.last(m.Allocation))
    assert sum(each.plans for each in pair) <= 1
    await until(lambda: other.overview.statistics().bytes_watched)
    assert {
        (s.bytes_from_peers, s.bytes_watched) for s in (t.overview.statistics() for t in pair)
    } == {(7, 5)}


@pytest.mark.long
async def test_a_tracker_keeps_in_step_with_one_whose_every_turn_is_full(trackers, monkeypatch):
    monkeypatch.setattr(load_sharing, "MOST_MOVES", 0)
    monkeypatch.setattr(limits, "MAX_UNSHARED_CHANGE_BYTES", math.inf)  # a loss would hide a lag
    pair = await trackers.start(), await trackers.start()
    await trackers.server(pair[0], titles=1)
    owner = await trackers.owner(FILM)
    [busy] = set(pair) - {owner}
    boxes = [await trackers.box(busy) for _ in range(3)]
    for box in boxes:
        box.say(m.Holdings([m.Holding(FILM, 1, [])]))
    load, sent, swarm = Tasks(), 0, owner.directory.swarms[FILM]
    reporter = busy.directory.members[boxes[0].id]

    async def overload():
        """Each turn of the event loop brings more changes than a batch holds."""
        nonlocal sent
        while True:
            for _ in range(2 * batches.BATCH_BYTES // 300):
                sent += 1
                ranges = [(10**6, 10**6 + sent)] * limits.MAX_HELD_RANGES
                busy._boxes.receive(reporter, m.Holdings([m.Holding(FILM, 1, ranges)]))
            await asyncio.sleep(0)

    def heard():
        return max((each[0][1] - 10**6 for each in swarm.cached.values()), default=0)

    await until(lambda: len(swarm.kept) == 3)
    load.spawn(overload())
    trackers.push_async_callback(load.stop)
    await until(lambda: heard() > max(2000, 0.6 * sent))
    cluster = owner._colleagues
    await cluster._guests.expire(cluster._others.pop(busy._colleagues._id))  # a long silence
    assert not swarm.kept
    await until(lambda: len(swarm.kept) == 3)


async def test_own_beats_that_come_in_a_rush_expire_nobody(trackers):
    one, other = await trackers.start(), await trackers.start()
    await trackers.box(one)
    await until(lambda: other.overview.statistics().boxes_online)
    for _ in range(2 * colleagues.EXPIRY_BEATS):
        await other._colleagues._heard_own_beat()
        assert other.overview.statistics().boxes_online


def test_unknown_news_is_skipped_and_a_newer_batch_is_left_unread():
    encode = msgspec.msgpack.encode
    news = [[999, "later"], [ServerSent.__struct_config__.tag, 7, 0, "a later field"]]
    batch = batches.read_batch(encode([batches.VERSION, b"id", 1, news, b"", "later"]))
    assert list(batches.news_in(batch)) == [ServerSent(7)]
    assert batches.read_batch(encode([batches.VERSION + 1, b"id", 1, news])) is None
    assert batches.read_batch(b"junk") is None


@pytest.mark.parametrize("loads", [[9000, 0, 0], [500, 500, 0], [3, 0], [40, 41, 39], [1, 0]])
def test_loads_settle_near_the_mean(loads):
    mean = sum(loads) / len(loads)
    for _ in range(100):
        told, moved = dict(enumerate(loads)), 0
        for tracker, own in told.items():
            others = {each: load for each, load in told.items() if each != tracker}
            for target, count in load_sharing.moves(own, others).items():
                loads[tracker], loads[target] = loads[tracker] - count, loads[target] + count
                moved += count
    assert not moved
    assert max(loads) <= mean * (1 + load_sharing.TOLERANCE) + 1
