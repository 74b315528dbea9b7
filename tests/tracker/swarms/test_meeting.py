"""Who can meet whom, by which routes, and what searches and helper boxes make of it."""

from ipaddress import ip_address, ip_network
from itertools import count, product
from random import Random

import pytest

from boxnet import limits
from boxnet.wire import messages as m
from boxnet.wire.sites import Site, Way
from tests.support.members import video_id
from tracker.swarms import routes
from tracker.swarms.directory import Directory
from tracker.swarms.helper_boxes import HelperBoxes
from tracker.swarms.search import Search
from tracker.swarms.swarm import Member

FILM, SIZE, RATE = video_id(0), 100_000_000, 100_000
INSIDE, PORT = "192.168.1.20", 40_000
KINDS = ("open", "mapped", "keeps", "changes", "random", "open6", "filtered6", "old", "old-hidden")
_numbers = count(1)


def box(kind, *, host=None, inside=INSIDE, upload=RATE):
    """The kinds that end in 6 have that in IPv6, beside an IPv4 router with random ports."""
    number = next(_numbers)
    host, host6 = host or str(ip_address("11.0.0.0") + number), f"2a00::{number:x}"
    changed = Site(host, PORT + 1, inside, PORT)
    random = Site(host, PORT + 1, inside, PORT, random_ports=True)
    sites = {
        "open": [Site(host, PORT, host, PORT)],
        "mapped": [Site(host, PORT, inside, PORT)],
        "keeps": [Site(host, PORT, inside, PORT)],
        "changes": [changed],
        "random": [random],
        "open6": [random, Site(host6, PORT, host6, PORT, open_port=7402)],
        "filtered6": [random, Site(host6, PORT, host6, PORT)],
    }
    reachable = kind in ("open", "mapped", "old")
    member = Member(number.to_bytes(16), host, 7402, "", upload, 0, True, reachable)
    member.place(sites.get(kind, ()))
    return member


def between(asker, other, seed=0):
    return routes.between(asker.location, other.location, Random(seed))


@pytest.mark.parametrize(
    ("kind", "meets"),
    [
        ("open", KINDS),
        ("keeps", ("open", "mapped", "keeps", "changes", "old")),
        ("random", ("open", "mapped", "old")),
        ("filtered6", ("open", "mapped", "open6", "filtered6", "old")),
        ("old-hidden", ("open", "mapped", "open6", "old")),
    ],
)
def test_who_meets_whom(kind, meets):
    assert tuple(each for each in KINDS if box(kind).location.meets(box(each).location)) == meets


def test_there_are_routes_exactly_between_those_who_meet_and_their_two_halves_fit():
    for seed, kinds in enumerate(product(KINDS, KINDS)):
        asker, other = map(box, kinds)
        ours, theirs = between(asker, other, seed)
        assert bool(ours) == asker.location.meets(other.location), kinds
        assert bool(ours) == other.location.meets(asker.location), kinds
        assert len(ours) <= limits.MAX_ROUTES
        for our, their in zip(ours, theirs, strict=True):
            assert our.way == their.way and our.serves != their.serves
            assert max(our.after_ms, their.after_ms) <= limits.MAX_ROUTE_DELAY_MS
            if our.way == Way.PUNCHED:
                assert their.port == our.from_port + (kinds[0] == "changes")
                assert our.port == their.from_port + (kinds[1] == "changes")


def test_a_plain_punch_comes_first_and_short_lived_syns_follow_on_fresh_ports():
    ours, theirs = between(box("keeps"), box("keeps"))
    assert [route.hops for route in ours] == [0, 2, 3, 5]
    assert not any(route.hops for route in theirs)
    assert len({route.from_port for route in ours}) == 4
    assert ours[0].after_ms == theirs[0].after_ms == 0
    assert all(a.after_ms < b.after_ms for a, b in zip(ours[1:], theirs[1:], strict=True))


def test_each_box_is_given_an_address_in_a_family_that_it_has():
    both = box("open6")
    both.locate(both.host, 7402, True)
    only6 = Member(bytes(16), "2a00:1::1", 7402, "", RATE, 0, True, False)
    only6.place([Site(only6.host, PORT, only6.host, PORT)])
    assert both.contact_for(box("keeps")).host == both.host
    assert both.contact_for(only6).host == both.location.sites[1].host
    assert not box("open").location.meets(only6.location)


def test_boxes_behind_one_router_use_its_lan_even_if_one_has_a_mapped_port():
    asker = box("random")
    other = box("mapped", host=asker.host, inside="192.168.1.21")
    assert other.contact_for(asker).port == 0
    first, *_ = between(other, asker)[1]
    assert (first.way, first.host) == (Way.LAN, "192.168.1.21")


@pytest.mark.parametrize(
    "claimed",
    [
        "192.168.1.1",
        "192.168.2.1",
        "127.0.0.1",
        "169.254.169.254",
        "11.9.9.9",
        "nas",
        "fd00::1",
        "",
    ],
)
@pytest.mark.parametrize("same_address", [False, True])
def test_a_box_cannot_choose_what_another_dials(claimed, same_address):
    victim = box("keeps")
    liar = box("keeps", host=victim.host if same_address else None, inside=claimed)
    for route in between(victim, liar)[0] + between(liar, victim)[1]:
        assert route.port in routes.FRESH_PORTS
        if route.host != liar.host:
            assert same_address and ip_address(route.host) in ip_network("192.168.1.0/24")


def test_a_box_on_the_trackers_own_lan_is_not_punched_from_elsewhere():
    assert between(box("keeps"), box("keeps", host="192.168.1.9", inside="192.168.1.9")) == ([], [])


@pytest.fixture
def directory():
    directory = Directory()
    directory.set_videos({FILM: (SIZE, SIZE / RATE)})
    return directory


def watching(directory, kind, number=1, position=10 * RATE, **stated):
    members = [box(kind, **stated) for _ in range(number)]
    for member in members:
        directory.join(member)
        directory.view(member, m.Viewing(1, FILM, 0, position, RATE), 0)
    return members


def found(directory, asker, *, seed=0, known=(), apart=()):
    question = m.FindSources(FILM, 9 * RATE, 0, list(known), [], [], True)
    search = Search(directory, asker, question, 0, Random(seed), apart)
    return set(search.sources(directory.swarms[FILM]))


def test_a_search_names_only_boxes_that_the_asker_can_meet(directory):
    [opened], [keeps, missed] = watching(directory, "open"), watching(directory, "keeps", 2)
    [confined] = watching(directory, "random")
    housemate = box("random", host=confined.host, inside="192.168.1.21")
    assert found(directory, box("random")) == {opened}
    assert found(directory, housemate) == {opened, confined}
    assert found(directory, box("keeps"), apart=[missed]) == {opened, keeps}
    assert found(directory, box("open")) == {opened, keeps, missed, confined}


@pytest.mark.parametrize("confined", [0, 8])
def test_open_boxes_are_saved_for_viewers_that_can_meet_no_others(directory, confined):
    opened = set()
    for step in range(15):
        opened.update(watching(directory, "open", position=10 * RATE + step))
        watching(directory, "keeps", 3, position=10 * RATE + step)
    watching(directory, "random", confined, position=0)
    named = set().union(*(found(directory, box("keeps"), seed=seed) for seed in range(10)))
    assert bool(named & opened) == (not confined)
    assert found(directory, box("keeps"), known=[bytes(16)]) & opened


@pytest.mark.parametrize(
    ("viewers", "helpers"),
    [("keeps", {"open", "keeps"}), ("random", {"open"}), ("open", {"open", "keeps", "random"})],
)
def test_helper_boxes_are_those_that_the_viewers_can_meet(directory, viewers, helpers):
    watching(directory, viewers, 30, upload=RATE // 10)
    idle = {kind: box(kind) for kind in ("open", "keeps", "random")}
    for member in idle.values():
        directory.join(member)
    HelperBoxes(directory, lambda member, order: None, Random(0)).balance(
        list(directory.swarms.values()), 0
    )
    assert {kind for kind, member in idle.items() if member.help} == helpers


def test_open_boxes_help_confined_viewers_of_a_video_that_has_upload_to_spare(directory):
    watching(directory, "keeps", 10, upload=10 * RATE)
    idle = {kind: box(kind) for kind in ("open", "keeps", "random")}
    for member in idle.values():
        directory.join(member)
    helpers = HelperBoxes(directory, lambda member, order: None, Random(0))

    def helping():
        helpers.balance(list(directory.swarms.values()), 0)
        return {kind for kind, member in idle.items() if member.help}

    assert not helping()
    confined = watching(directory, "random", 2)
    assert helping() == helping() == {"open"}
    for member in confined:
        directory.leave(member)
    assert not helping()
