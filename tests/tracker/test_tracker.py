"""What boxes and servers see. Each test runs on one tracker with SQLite, and on two with Redis."""

import asyncio

import pytest

from boxnet.wire import messages as m
from boxnet.wire.link import Link
from tests.support.members import video_id
from tests.support.trackers import LOOPBACK, until
from tracker.state.register import Register

FILM, RATE = video_id(0), 500_000


@pytest.fixture(autouse=True)
def nobody_moves(monkeypatch):
    monkeypatch.setattr("tracker.cluster.load_sharing.MOST_MOVES", 0)


async def test_tables_are_separate_ordered_and_lose_no_update(trackers):
    async def count(state):
        for _ in range(10):
            old = await state.get("a", b"n")
            while not await state.compare_and_set("a", b"n", old, (old or b"") + b"."):
                old = await state.get("a", b"n")

    many = {n.to_bytes(2): bytes([n % 256]) * (n % 3) for n in range(1200)}
    async with trackers.state() as (one, _), trackers.state() as (other, _):
        await one.write("b", many | {b"n": b"gone"})
        await one.write("b", {b"n": None, b"absent": None})
        await asyncio.gather(count(one), count(other))
        assert await other.items("b") == sorted(many.items())
        assert await other.items("a") == [(b"n", b"." * 20)]
        assert not await one.compare_and_set("b", bytes(2), None, b"empty is not absent")
        assert await one.compare_and_set("b", bytes(2), b"", None)
        assert await other.get("b", bytes(2)) is None


async def test_boxes_find_holders_and_viewers_until_they_leave(trackers, pair):
    await trackers.server(pair[0], titles=2)
    holder, viewer, asker = [await trackers.box(each) for each in (pair[0], *pair)]
    holder.say(m.Holdings([m.Holding(FILM, 0b11, [])]))
    viewer.say(m.Viewing(1, FILM, 0, 10 * RATE, RATE))
    swarm = (await trackers.owner(FILM)).directory.swarms[FILM]
    await until(lambda: swarm.viewers and swarm.holders.everywhere)
    found = await asker.find(FILM)
    assert found.keys() == {holder.id, viewer.id}
    assert (found[holder.id].host, found[holder.id].port) == ("127.0.0.1", holder.stated["port"])
    assert not await asker.find(video_id(1))
    assert not await asker.find(video_id(2))

    viewer.say(m.Stopped(1))
    await holder.tasks.stop()
    await until(lambda: not (swarm.viewers or swarm.kept))
    assert not await asker.find(FILM)


async def test_an_unreachable_box_is_asked_to_dial_out_and_tested_again(
    trackers, pair, monkeypatch
):
    monkeypatch.setattr("tracker.swarms.reachability.RETEST_SECONDS", 0.05)
    await trackers.server(pair[0], titles=1)
    hidden, asker = await trackers.box(pair[0], listens=False), await trackers.box(pair[1])
    assert not hidden.last(m.Reachable).reachable
    hidden.say(m.Holdings([m.Holding(FILM, 1, [])]))
    directory = (await trackers.owner(FILM)).directory
    await until(lambda: directory.swarms[FILM].kept)
    assert (await asker.find(FILM))[hidden.id].port == 0
    asker.say(m.AskDialOut(hidden.id))
    order = await until(lambda: hidden.last(m.DialOut))
    assert (order.contact.box, order.contact.port) == (asker.id, asker.stated["port"])

    opened = LOOPBACK._replace(port=hidden.stated["port"])
    listener = await hidden.network.listen(opened, lambda: Link(hidden.network, hidden))
    trackers.callback(listener.close)
    await until(lambda: directory.members[hidden.id].reachable)
    assert (await asker.find(FILM))[hidden.id].port == opened.port


async def test_a_box_cannot_give_the_port_of_another(trackers, pair):
    honest = await trackers.box(pair[0])
    posing = await trackers.box(pair[1], port=honest.stated["port"])
    assert not posing.last(m.Reachable).reachable


async def test_a_second_link_of_a_box_replaces_the_first(trackers, pair):
    before = await trackers.box(pair[0], zone="old")
    link = before.tracker.link
    before.tracker._dial_any = asyncio.Event().wait  # as if half open: it does not come back
    await trackers.box(pair[1], network=before.network, zone="new")
    await until(lambda: "elsewhere" in link.reason)
    members = (await until(lambda: next((t for t in pair if t.plans), None))).directory.members
    await until(lambda: [each.zone for each in members.values()] == ["new"])
    await until(lambda: all(t.overview.statistics().boxes_online == 1 for t in pair))


async def test_everybody_hears_of_servers_catalogs_and_revocations(trackers, pair):
    box, revoked = await trackers.box(pair[1]), await trackers.box(pair[0])
    first = await trackers.server(pair[0], titles=1, port=1)
    second = await trackers.server(pair[1], port=2)
    await until(lambda: [port for _, port in box.last(m.Servers).addresses] == [1, 2])
    head = await until(lambda: box.last(m.CatalogHead).signed)
    first.offer(3)
    await until(lambda: box.last(m.CatalogHead).signed != head)

    link = revoked.tracker.link
    async with trackers.state() as (state, _):
        await Register(state).revoke_box(revoked.id)
    await until(lambda: first.revoked == second.revoked == {revoked.id} and link.reason)
    assert "revoked" in link.reason
    assert (await until(lambda: box.last(m.Revoked))).boxes == [revoked.id]
    first.link.close("stopping")
    await until(lambda: [port for _, port in box.last(m.Servers).addresses] == [2])


async def test_allocations_reach_every_box_and_outlast_the_trackers(trackers, pair):
    await trackers.server(pair[0], titles=2)
    boxes = [await trackers.box(each) for each in pair]
    given = [await until(lambda box=box: box.last(m.Allocation)) for box in boxes]
    assert all(len(each.stripes) == 2 and each.last and not each.now for each in given)
    pair[1].overview.preseed_now()
    await until(lambda: all(box.last(m.Allocation).now for box in boxes))
    for tracker in pair:
        await until(lambda t=tracker: t.overview.statistics().predicted_server_share == 0.25)

    for box in boxes:
        await box.tasks.stop()
    for tracker in set(pair):
        await trackers.stop(tracker)
    trackers._plan = lambda *_: asyncio.Event().wait()
    restarted = await trackers.start()
    again = await trackers.box(restarted, network=boxes[1].network)
    assert len(restarted.directory.swarms) == 2
    assert await until(lambda: again.last(m.Allocation)) == given[1]


async def test_a_box_that_stays_away_is_planned_without(trackers):
    tracker = await trackers.start(grace_seconds=0.1)
    await trackers.server(tracker, titles=1)
    staying, leaving = await trackers.box(tracker), await trackers.box(tracker)
    await until(lambda: leaving.last(m.Allocation))
    await leaving.tasks.stop()
    await until(lambda: trackers.plans[-1] == {staying.id})


async def test_idle_boxes_help_until_they_view_or_the_video_goes(trackers, pair):
    server = await trackers.server(pair[0], titles=2)
    idle = [await trackers.box(each, helps=True, upload=RATE) for each in pair]
    for number in range(8):
        viewer = await trackers.box(pair[number % 2], upload=1000)
        viewer.say(m.Viewing(1, video_id(1), 0, RATE, RATE))
    await until(lambda: all(box.last(m.Help) and box.last(m.Help).stripes for box in idle))
    await until(lambda: all(t.overview.statistics().helper_boxes == 2 for t in pair))

    idle[1].say(m.Viewing(1, FILM, 0, 0, RATE))
    await until(lambda: not idle[1].last(m.Help).stripes)
    server.offer(1)
    await until(lambda: not idle[0].last(m.Help).stripes)
    await until(lambda: not any(t.directory.helped or t.directory.viewers > 1 for t in pair))
