"""A tracker that is busy, full or just restarted."""

import asyncio

import pytest

from boxnet.errors import UnavailableError
from boxnet.wire import messages as m
from tests.support.members import video_id
from tests.support.trackers import Trackers, address_of, until
from tracker.links import broadcaster, shedding
from tracker.swarms import reachability

FILM = video_id(0)


@pytest.fixture
async def trackers(tmp_path, monkeypatch):
    async with Trackers(tmp_path, None, monkeypatch) as running:
        yield running


async def test_a_busy_tracker_puts_off_what_can_wait_and_the_box_waits(trackers, monkeypatch):
    for name, most in (("PRESEEDING", 1), ("MORE_SOURCES", 2), ("A_START", 3)):
        monkeypatch.setattr(shedding, f"_MOST_FOR_{name}", most)
    monkeypatch.setattr(shedding, "_BUSY_SECONDS", (60, 60))
    tracker = await trackers.start()
    await trackers.server(tracker, titles=1)
    box, other = await trackers.box(tracker), await trackers.box(tracker)
    start = m.FindSources(FILM, 0, 0, [], [], [], False)
    more = m.FindSources(FILM, 0, 0, [other.id], [], [], True)
    preseed = m.AskDelivery([m.Lack(FILM, 1, 0, 1)], [], True, False)
    asked = (
        box.tracker.ask(each, m.Message, 30) for each in (more, preseed, more, more, start, start)
    )
    answers = await asyncio.gather(*asked)  # all in one turn

    kinds = [m.Sources, m.Delivery, m.Sources, m.Failure, m.Sources, m.Failure]
    assert list(map(type, answers)) == kinds
    assert answers[1].lack is None and answers[1].wait_ms
    assert "try later" in answers[3].reason and not answers[3].final
    with pytest.raises(UnavailableError, match="try later"):
        await box.find(FILM)
    assert tracker.overview.statistics().put_off == 3
    assert await box.tracker.link.ask(start, m.Sources)  # as a box of release 1 would
    assert await other.find(FILM) == {}


async def test_a_full_tracker_is_left_alone_for_as_long_as_it_says(trackers, monkeypatch):
    monkeypatch.setattr(shedding, "_FULL_SECONDS", (60, 60))
    full, spare = await trackers.start(descriptors=2), await trackers.start()
    await trackers.box(full)
    box = await trackers.box(spare)
    box.tracker._addresses = [address_of(full), address_of(spare)]
    for _ in range(3):
        box.heard.clear()
        box.tracker._addresses.sort(key=lambda each: each != address_of(full))
        box.tracker.rejoin()
        await until(lambda: box.last(m.Reachable))
    assert full.overview.statistics().put_off == 1


async def test_after_a_restart_viewers_are_back_first_and_tests_wait(trackers, monkeypatch):
    monkeypatch.setattr(broadcaster, "_UNPACED_BOXES", 1)
    monkeypatch.setattr(broadcaster, "_REJOINS_PER_SECOND", 4 / 120)
    monkeypatch.setattr("boxnet.wire.tracker_link._VIEWERS_PAUSE", (0, 0))
    tracker = await trackers.start()
    viewer, starter, idle, closed = boxes = [await trackers.box(tracker) for _ in range(4)]
    viewer.tracker.set_viewing(True)
    closed.tracker.set_viewing(True)
    await tracker._sample()
    await until(lambda: all(box.last(m.Rejoin) for box in boxes))
    await trackers.stop(tracker)
    closed.listener.close()

    monkeypatch.setattr(reachability, "_TESTS_BURST", 0)
    monkeypatch.setattr(reachability, "RETEST_SECONDS", 0.1)
    for box in boxes:
        box.heard.clear()
    members = (await trackers.start(listen=address_of(tracker))).directory.members
    await until(lambda: members.keys() == {viewer.id, closed.id})
    starter.tracker.set_viewing(True)
    await until(lambda: starter.id in members and members[closed.id].reachable is False)
    assert next(each for each in closed.heard if type(each) is m.Reachable).reachable
    assert idle.id not in members and members[viewer.id].reachable
