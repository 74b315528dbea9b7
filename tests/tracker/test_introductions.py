"""Introducing boxes, on one tracker and across a cluster."""

import pytest

from boxnet import limits
from boxnet.wire import messages as m
from boxnet.wire.link import Handler, dial
from boxnet.wire.network import Role
from boxnet.wire.sites import Way
from tests.support.members import video_id
from tests.support.trackers import address_of, until

FILM = video_id(0)


@pytest.fixture
async def boxes(trackers, pair, monkeypatch):
    """An open asker, and a hidden holder on the other tracker."""
    monkeypatch.setattr("tracker.cluster.load_sharing.MOST_MOVES", 0)
    await trackers.server(pair[0], titles=1)
    asker, hidden = await trackers.box(pair[1]), await trackers.box(pair[0], listens=False)
    hidden.say(m.Holdings([m.Holding(FILM, 1, [])]))
    for box in (asker, hidden):
        local = box.tracker.link.peer.local
        assert await box.tracker.ask(m.Look(*local, 0), m.Seen, 30) == m.Seen(*local)
    members = (await trackers.owner(FILM)).directory.members
    await until(lambda: hidden.id in members and members[hidden.id].location.sites)
    await until(lambda: members[hidden.id].holdings)
    return asker, hidden


def meets(box):
    return [each for each in box.heard if isinstance(each, m.Meet)]


async def test_a_search_introduces_both_boxes_unasked(boxes):
    asker, hidden = boxes
    assert (await asker.find(FILM))[hidden.id].port == 0
    assert meets(asker) == [m.Meet(hidden.id, [m.Route(Way.REVERSED, 0, True, "", 0)])]
    dials = m.Route(Way.REVERSED, 0, False, "127.0.0.1", asker.stated["port"])
    assert await until(lambda: meets(hidden)) == [m.Meet(asker.id, [dials])]


async def test_a_pair_that_failed_is_kept_apart_for_the_box_that_says_so(trackers, pair, boxes):
    asker, hidden = boxes
    asker.say(m.Missed(hidden.id))
    assert not await asker.find(FILM)
    assert hidden.id in await (await trackers.box(pair[1])).find(FILM)


async def test_the_asker_hears_of_a_box_that_is_gone(boxes, monkeypatch):
    monkeypatch.setattr("tracker.cluster.forwarding.LOCATE_SECONDS", 0.05)
    asker, _ = boxes
    asker.say(m.AskDialOut(bytes(16)))
    assert await until(lambda: meets(asker)) == [m.Meet(bytes(16), [])]


@pytest.mark.parametrize("pair_seconds", [60, 0])
async def test_a_box_cannot_flood_another_with_introductions(
    pair, boxes, monkeypatch, pair_seconds
):
    monkeypatch.setattr("tracker.links.introductions._PAIR_SECONDS", pair_seconds)
    monkeypatch.setattr(limits, "INTRODUCTIONS_PER_SECOND", 0.001)
    asker, hidden = boxes
    if cluster := pair[0]._colleagues:  # so that the asker's tracker need not look for it
        cluster.feeds.visit(pair[0].directory.members[hidden.id], pair[1]._colleagues._id)
        await until(lambda: hidden.id in pair[1].directory.members)
    for _ in range(500):
        asker.say(m.AskDialOut(hidden.id))
    await asker.find(video_id(1))
    made = [each for each in meets(asker) if each.routes]
    assert len(made) == (1 if pair_seconds else limits.INTRODUCTIONS_BURST)
    await until(lambda: len(meets(hidden)) == len(made))


async def test_a_second_link_tests_an_address_once_for_the_boxs_own_tracker(pair, boxes):
    asker, _ = boxes
    link = await dial(asker.network, address_of(pair[0]), Role.TRACKER, Handler())
    look = m.Look(*link.peer.local, asker.stated["port"])
    assert (await link.ask(look, m.Seen)).reachable
    assert "one test" in (await link.ask(look, m.Failure)).reason
    link.close("done")
    member = pair[1].directory.members[asker.id]
    await until(lambda: member.location.sites[0].open_port == look.port)


async def test_a_server_stands_once_and_first_in_the_family_of_the_boxs_link(trackers, pair):
    box, server = await trackers.box(pair[1]), await trackers.server(pair[0])
    server.link.send(m.Join("2a00::1", 1))
    server.link.send(m.AlsoAt("11.0.0.1", 1))
    await until(lambda: box.last(m.Servers) == m.Servers([("11.0.0.1", 1)], [("2a00::1", 1)]))


async def test_the_planner_is_told_who_can_meet_whom(trackers, pair):
    await trackers.server(pair[0], titles=1)
    opened, hidden = await trackers.box(pair[0]), await trackers.box(pair[1], listens=False)
    await until(lambda: trackers.met == {opened.id: 1, hidden.id: 0.5})
