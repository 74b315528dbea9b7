from collections import Counter
from ipaddress import ip_network
from random import Random

import pytest

from boxnet import limits
from boxnet.errors import ViolationError
from boxnet.wire import messages as m
from boxnet.wire.sites import Site
from tests.support.members import video_id
from tracker.swarms.directory import Directory
from tracker.swarms.pool import Pool
from tracker.swarms.reachability import host_to_test
from tracker.swarms.search import Search
from tracker.swarms.swarm import Member

FILM, SIZE, RATE = video_id(0), 1_000_000, 1000


@pytest.fixture
def directory():
    directory = Directory()
    directory.set_videos({FILM: (SIZE, SIZE / RATE)})
    return directory


def join(directory, *, zone="", reachable=True, upload=1000, host="10.0.0.1"):
    box = len(directory.members).to_bytes(16)
    member = Member(box, host, 7402, zone, upload, 0, True, reachable)
    directory.join(member)
    return member


def viewer(directory, position, now=0.0, start=0, rate=RATE, **stated):
    member = join(directory, **stated)
    directory.view(member, m.Viewing(1, FILM, start, position, rate), now)
    return member


def holder(directory, stripes, cached=(), **stated):
    member = join(directory, **stated)
    directory.hold(member, m.Holding(FILM, stripes, list(cached)))
    return member


def search(directory, asker, position, now=0.0, *, stripes=0, avoided=(), seed=0):
    question = m.FindSources(FILM, position, stripes, [], list(avoided), [], False)
    return Search(directory, asker, question, now, Random(seed)).sources(directory.swarms[FILM])


def test_positions_are_predicted_from_reports_made_at_different_times(directory):
    early, late = viewer(directory, 0, now=0), viewer(directory, 30 * RATE, now=50)
    paused = viewer(directory, 70 * RATE, rate=0)
    positions = [each.viewers[1].position_at(60) for each in (early, late, paused)]
    assert positions == [60 * RATE, 40 * RATE, 70 * RATE]
    swarm = directory.swarms[FILM]
    assert [each.member for each in swarm.ahead_of(39 * RATE, 60, 9)] == [late, early]
    assert [each.member for each in swarm.behind(41 * RATE, 60, 9)] == [late]
    directory.view(late, m.Viewing(1, FILM, 0, 90 * RATE, RATE), 60)
    assert [each.member for each in swarm.ahead_of(0, 60, 9)] == [early, late]
    assert [each.member for each in swarm.behind(SIZE, 60, 1)] == [late]
    assert early.viewers[1].position_at(10**6) == SIZE


def test_sources_are_viewers_just_ahead_that_have_the_position(directory):
    crowd = [viewer(directory, second * RATE) for second in range(900)]
    skipped_it = viewer(directory, 501 * RATE, start=400 * RATE + 100 * RATE)
    found = {
        each for seed in range(20) for each in search(directory, crowd[495], 495 * RATE, seed=seed)
    }
    assert len(found) > 20
    assert found <= set(crowd[496:600])
    assert skipped_it not in found


def test_holders_cover_the_rank_when_no_cache_has_the_position(directory):
    elsewhere = holder(directory, 0, [(0, 100)])
    for number in range(200):
        holder(directory, 1 << number % 40)
    asker = join(directory)
    found = search(directory, asker, 100)
    assert elsewhere not in found
    assert len({each.holdings[FILM].stripes for each in found}) > 16
    assert elsewhere in search(directory, asker, 99)
    assert {each.holdings[FILM].stripes for each in search(directory, asker, 100, stripes=15)} <= {
        1,
        2,
        4,
        8,
    }


def test_a_helper_box_is_named_once_it_has_come_near_the_position(directory):
    helper, asker = join(directory), join(directory)
    directory.set_help(helper, m.Help(FILM, 3, 10 * RATE, 90 * RATE, 50 * RATE))
    named = [second for second in range(99) if search(directory, asker, second * RATE)]
    assert named == list(range(10, 53))


def test_boxes_that_are_of_no_use_to_the_asker_are_not_named(directory):
    good, tried, hidden = (
        holder(directory, 1),
        holder(directory, 2),
        holder(directory, 4, reachable=False),
    )
    holder(directory, 8, upload=0)
    assert set(search(directory, good, 0)) == {tried, hidden}
    assert search(directory, join(directory, reachable=False), 0, avoided=[tried.id]) == [good]


@pytest.mark.parametrize(("boxes", "zones"), [(2000, 50), (60, 8)])
def test_the_own_zone_is_preferred_even_when_it_is_a_small_part(directory, boxes, zones):
    for number in range(boxes):
        holder(directory, 0, [(0, SIZE)], zone=f"zone {number % zones}")
    asker = join(directory, zone="zone 7")
    found = [each for seed in range(20) for each in search(directory, asker, 0, seed=seed)]
    assert sum(each.zone == "zone 7" for each in found) >= 0.6 * len(found) > 0


def behind(directory, member, public_host):
    member.place([Site(public_host, 7402, "192.168.1.2", 7402)])
    directory.located(member)
    return member


def test_boxes_behind_one_public_address_are_a_zone_without_being_told(directory):
    hosts = [f"203.0.113.{number % 100}" for number in range(1000)]
    caches = [behind(directory, holder(directory, 0, [(0, SIZE)]), host) for host in hosts]
    asker = behind(directory, join(directory), "203.0.113.7")
    found = [each.contact_for(asker) for each in search(directory, asker, 0)]
    assert {each.box for each in found if each.near} <= {each.id for each in caches[7::100]}
    assert sorted(each.near for each in found) == [False] + 7 * [True]
    assert not any(each.zone for each in found)

    behind(directory, asker, "198.51.100.1")
    assert not any(each.is_near(asker) for each in search(directory, asker, 0))
    for member in list(directory.members.values()):
        directory.leave(member)
    assert not directory.by_address


def test_a_named_zone_overrides_the_address(directory):
    east, west = (behind(directory, join(directory, zone=name), "203.0.113.7") for name in "ew")
    assert not east.is_near(west) and not join(directory).is_near(join(directory))


def test_what_was_said_before_the_catalog_came_counts_once_it_does():
    directory = Directory()
    kept, viewing, stopped = holder(directory, 1), viewer(directory, 0, now=5), viewer(directory, 0)
    directory.stop_viewing(stopped, 1)
    directory.set_videos({FILM: (SIZE, SIZE / RATE)})
    assert set(search(directory, join(directory), 0, now=10)) == {kept, viewing}
    assert viewing.viewers[1].position_at(10) == 5 * RATE


@pytest.mark.parametrize("seed", range(5))
def test_nothing_is_left_behind_whatever_happened(seed):
    random, directory, videos = Random(seed), Directory(), [video_id(n) for n in range(3)]
    members = [join(directory, zone=random.choice(["", "a", "b"])) for _ in range(6)]
    for now in range(600):
        box, video, channel = random.choice(members), random.choice(videos), random.randrange(20)
        match random.randrange(7):
            case 0:
                directory.set_videos(dict.fromkeys(random.sample(videos, 2), (SIZE, 1000)))
            case 1:
                cached = [(0, random.choice([9, SIZE]))] * random.randrange(2)
                directory.hold(box, m.Holding(video, random.randrange(2), cached))
            case 2 | 3:
                moving = random.randrange(2)
                directory.view(box, m.Viewing(channel, video, 0, now % 3, moving), now // 9)
            case 4:
                directory.stop_viewing(box, channel)
            case 5:
                directory.set_help(box, random.choice([None, m.Help(video, 1, 0, 0)]))
            case 6:
                directory.set_upload(box, random.randrange(2))
        swarms = directory.swarms.values()
        assert directory.viewers == sum(each.viewers for each in swarms)
        assert set(directory.helped) == {each for each in swarms if each.helpers}
        for swarm in swarms:
            held = {box: has for box in members if (has := box.holdings.get(swarm.video))}
            assert swarm.kept == {box: each.stripes for box, each in held.items() if each.stripes}
            assert swarm.cached == {box: each.cached for box, each in held.items() if each.cached}
        assert all(each.help for swarm in swarms for each in swarm.helpers)
        free = {each for each in members if each.upload and not (each.viewers or each.help)}
        assert set(directory.idle.everywhere) == free
        assert len(box.viewers) <= limits.MAX_VIEWINGS
    for member in members:
        directory.leave(member)
    assert not (directory.viewers or directory.watched or directory.helped)
    assert not any(each.caches.everywhere or each.holders.everywhere for each in swarms)


def test_a_box_cannot_claim_videos_without_end(directory, monkeypatch):
    monkeypatch.setattr(limits, "MAX_HELD_VIDEOS", 1)
    with pytest.raises(ViolationError):
        directory.hold(holder(directory, 1), m.Holding(video_id(9), 1, []))


@pytest.mark.parametrize(("size", "count"), [(10, 3), (11, 10), (64, 8), (3, 5)])
def test_samples_are_distinct_and_even(size, count):
    pool, random = Pool(), Random(1)
    for item in range(size + 1):
        pool.include(item, True)
    pool.include(0, False)
    samples = [pool.sample(count, random) for _ in range(2000)]
    assert {len(set(each)) for each in samples} == {min(size, count)}
    drawn = Counter(item for each in samples for item in each)
    assert drawn.keys() == set(range(1, size + 1))
    assert max(drawn.values()) < 1.5 * min(drawn.values())


@pytest.mark.parametrize(
    ("advertised", "observed", "tested"),
    [
        ("", "192.0.2.1", "192.0.2.1"),
        ("198.51.100.1", "192.0.2.1", "192.0.2.1"),
        ("victim.example", "192.0.2.1", "192.0.2.1"),
        ("127.0.0.1", "192.0.2.1", "192.0.2.1"),
        ("127.0.0.2", "127.0.0.1", "127.0.0.2"),
        ("10.1.2.3", "192.0.2.1", "10.1.2.3"),
    ],
)
def test_a_box_cannot_aim_the_tracker_at_a_third_party(advertised, observed, tested):
    assert host_to_test(advertised, observed, [ip_network("10.0.0.0/8")]) == tested


def test_a_box_beside_the_tracker_is_at_the_trackers_host_for_others(directory):
    beside = join(directory, host="127.0.0.1")
    hosts = [beside.contact_for(each).host for each in (beside, join(directory))]
    assert hosts == ["127.0.0.1", ""]
