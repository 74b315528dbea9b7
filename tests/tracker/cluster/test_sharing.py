"""Each tracker knows its own share, and the cluster still answers as one tracker would."""

from collections import Counter
from random import Random

import pytest

from boxnet import bits
from boxnet.wire import messages as m
from boxnet.wire.sites import Way
from tests.support.members import video_id
from tests.support.trackers import until
from tracker.cluster import feeds, load_sharing

pytestmark = pytest.mark.long
TITLES, RATE = 24, 500_000
VIDEOS = [video_id(number) for number in range(TITLES)]
FILM = VIDEOS[0]


@pytest.fixture
async def three(trackers, monkeypatch):
    """The one that plans comes first."""
    monkeypatch.setattr(load_sharing, "MOST_MOVES", 0)
    running = [await trackers.start() for _ in range(3)]
    await trackers.server(running[0], titles=TITLES)
    await trackers.owner(FILM)
    await until(lambda: any(each.plans for each in running))
    return sorted(running, key=lambda each: not each.plans)


def guests(tracker):
    members = tracker.directory.members.values()
    return {each.id: set(each.holdings) for each in members if each.home}


async def test_a_tracker_is_told_only_of_its_own_videos_as_trackers_come_and_go(trackers, three):
    home, random = three[0], Random(1)
    held = {await trackers.box(home): random.sample(VIDEOS, 2) for _ in range(8)}
    for box, videos in held.items():
        box.say(m.Holdings([m.Holding(video, 1, []) for video in videos]))

    async def check():
        owners = {video: await trackers.owner(video) for video in VIDEOS}
        for tracker in set(trackers.running) - {home}:
            own = {box.id: {v for v in held[box] if owners[v] is tracker} for box in held}
            expected = {box: videos for box, videos in own.items() if videos}
            await until(lambda t=tracker, expected=expected: guests(t) == expected)
            assert not tracker.placement._records

    await check()
    await trackers.start()
    await check()
    await trackers.stop(three[1])
    await check()
    box, videos = next(iter(held.items()))
    box.say(m.Holdings([m.Holding(videos.pop(), 0, []) for _ in range(2)]))
    await check()


async def test_a_box_that_asks_is_a_guest_only_for_a_while(trackers, three, monkeypatch):
    monkeypatch.setattr(feeds, "VISITORS", 1)
    video = await anext(v for v in VIDEOS if await trackers.owner(v) is not three[0])
    for _ in range(2):
        box = await trackers.box(three[0])
        await box.find(video)
    assert guests(await trackers.owner(video)).keys() == {box.id}


async def test_a_new_title_leaves_the_server_once_whichever_trackers_are_asked(trackers, three):
    boxes = [await trackers.box(three[n % 3], upload=10**9) for n in range(9)]
    videos = {await trackers.owner(video): video for video in VIDEOS}.values()
    lacks = [m.Lack(video, bits.EVERY, 0, 1) for video in videos]
    sent = Counter()
    for box in boxes:
        delivery = await box.tracker.ask(m.AskDelivery(lacks, [], True, False), m.Delivery, 30)
        if delivery.lack is not None:
            assert not delivery.contacts
            sent[lacks[delivery.lack].video] += delivery.stripes.bit_count()
    assert sent == dict.fromkeys(videos, 16) and len(videos) > 1


async def test_what_others_wait_for_is_delivered_first_whoever_owns_it(trackers, three):
    copied, fresh, *_ = {await trackers.owner(video): video for video in VIDEOS}.values()
    keeper, asker = await trackers.box(three[1]), await trackers.box(three[2])
    keeper.say(m.Holdings([m.Holding(copied, 1, [])]))
    swarm = (await trackers.owner(copied)).directory.swarms[copied]
    await until(lambda: swarm.kept)

    async def ask(*videos):
        question = m.AskDelivery([m.Lack(each, 1, 0, 1) for each in videos], [], True, False)
        delivery = await asker.tracker.ask(question, m.Delivery, 30)
        return delivery.lack, [each.box for each in delivery.contacts]

    assert await ask(copied, fresh) == (1, [])
    unknown = fresh[:2] + bytes(30)  # has the same owner
    assert await ask(unknown, copied) == (1, [keeper.id])
    assert await ask() == (None, [])
    assert not any(each._boxes._online.deliveries._running for each in three)


async def test_boxes_meet_that_no_one_tracker_knows_together(trackers, three):
    asker, hidden = await trackers.box(three[1]), await trackers.box(three[2], listens=False)
    for box in (asker, hidden):
        await box.tracker.ask(m.Look(*box.tracker.link.peer.local, 0), m.Seen, 30)
    assert hidden.id not in three[1].directory.members
    asker.say(m.AskDialOut(hidden.id))
    dials = m.Route(Way.REVERSED, 0, False, "127.0.0.1", asker.stated["port"])
    assert await until(lambda: hidden.last(m.Meet)) == m.Meet(asker.id, [dials])
    assert (await until(lambda: asker.last(m.Meet))).routes


async def test_a_slow_owner_is_spared_and_the_own_boxes_are_named(trackers, three, monkeypatch):
    owner = await trackers.owner(FILM)
    home = next(each for each in three if each is not owner)
    near, far, asker = [await trackers.box(each) for each in (home, owner, home)]
    for box in (near, far):
        box.say(m.Holdings([m.Holding(FILM, 1, [])]))
    await until(lambda: len(owner.directory.swarms[FILM].kept) == 2)
    assert (await asker.find(FILM)).keys() == {near.id, far.id}

    unanswered = []
    owner._colleagues.forwarding.answer = lambda _, call: unanswered.append(call)
    monkeypatch.setattr("tracker.cluster.forwarding.SEARCH_SECONDS", 0.05)
    monkeypatch.setattr("tracker.cluster.forwarding._SPARED_SECONDS", 60)
    for _ in range(3):
        assert (await asker.find(FILM)).keys() == {near.id}
    assert len(await until(lambda: unanswered)) == 1


async def test_a_box_that_two_owners_send_to_help_obeys_the_first(trackers, three, monkeypatch):
    (one, first), (other, second), *_ = {await trackers.owner(v): v for v in VIDEOS}.items()
    box = await trackers.box(three[0], helps=True)
    await until(lambda: all(each.directory.idle.everywhere for each in three))
    monkeypatch.setattr("tracker.swarms.helper_boxes.HelperBoxes.balance", lambda *_: None)
    orders = [(t, t.directory.members[box.id], v) for t, v in ((one, first), (other, second))]
    for tracker, member, video in orders:
        tracker._order_help(member, m.Help(video, 1, 0, 0))
        await until(lambda: box.last(m.Help))
    other._order_help(member, m.Help(second, 0, 0, 0))
    one._order_help(orders[0][1], m.Help(first, 1, 0, 9))
    await until(lambda: box.last(m.Help).front == 9)
    await box.find(second)
    assert [each.video for each in box.heard if isinstance(each, m.Help)] == [first] * 2


async def test_every_dashboard_shows_the_whole_network(trackers, three):
    boxes = [await trackers.box(each) for each in three]
    for number, box in enumerate(boxes):
        box.say(m.Holdings([m.Holding(FILM, 3 << number, [(0, 9)])]))
        box.say(m.Viewing(1, FILM, 0, RATE, RATE))
        box.say(m.Report(10, 20, 30, startups_ms=[500], allocation_bytes=40, links=[2]))

    def figures(tracker):
        now = tracker.overview.statistics()
        traffic = (now.bytes_from_peers, now.bytes_watched, now.startups, now.startup_p95_seconds)
        return (
            now.boxes_online,
            now.viewers,
            now.allocation_bytes,
            now.links_by_way["direct"],
            *traffic,
        )

    await until(lambda: set(map(figures, three)) == {(3, 3, 120, 3, 30, 60, 3, 0.5)})
    ids = sorted(box.id.hex() for box in boxes)
    for tracker in three:
        rows = await tracker.overview.boxes(lambda id: id[:4])
        assert sorted((row.id, row.name, row.viewing) for row in rows) == [
            (id, id[:4], True) for id in ids
        ]
        assert sorted(flow.box for flow in await tracker.overview.flows()) == ids
        [row] = [each for each in await tracker.overview.titles() if each.viewers]
        assert (row.viewers, row.caches, row.distinct_stripes, row.stripes_held) == (3, 3, 4, 6)
