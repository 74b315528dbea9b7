from random import Random

import pytest

from boxnet import bits
from boxnet.wire import messages as m
from tests.support.members import video_id
from tracker.swarms.directory import Directory
from tracker.swarms.helper_boxes import HelperBoxes
from tracker.swarms.swarm import Member

FILM, RATE = video_id(0), 1000
UPLOADS = {".": RATE // 4, "o": RATE * 5 // 4, "R": RATE * 3}


def relays_among(drawn, *, seconds_apart=2, caches=0, helps=True, then_pause=False):
    """`drawn` has the viewers' uplinks from the front back. Returns orders by place."""
    directory, orders, members = Directory(), {}, []
    directory.set_videos({FILM: (1000 * RATE, 1000)})
    for place, mark in enumerate(drawn + "R" * caches):
        member = Member(place.to_bytes(16), "10.0.0.1", 7402, "", UPLOADS[mark], 0, helps, True)
        directory.join(member)
        members.append(member)
        if place < len(drawn):
            directory.view(member, m.Viewing(1, FILM, 0, RATE, RATE), place * seconds_apart)
        else:
            directory.hold(member, m.Holding(FILM, 0, [(0, 1000 * RATE)]))
    helpers = HelperBoxes(directory, orders.__setitem__, Random(0))
    for second in range(20):
        helpers.balance(list(directory.swarms.values()), len(drawn) * seconds_apart + second)
    if then_pause:
        for member in members:
            directory.view(member, m.Viewing(1, FILM, 0, 9 * RATE, 0), 100)
        helpers.balance(list(directory.swarms.values()), 200)
    return {members.index(member): order for member, order in orders.items()}


def test_rich_viewers_at_the_back_relay_for_a_poor_front_until_it_has_enough():
    orders = relays_among("......" + "R" * 14)
    assert 1 < len(orders) < 6
    assert set(orders) == set(range(20 - len(orders), 20))
    stripes = [j for order in orders.values() for j in bits.members(order.stripes)]
    assert len(stripes) == len(set(stripes)) >= len(orders)
    assert all(RATE < order.start < order.front for order in orders.values())


def test_relays_are_released_once_every_viewer_has_paused():
    orders = relays_among("......" + "R" * 14, then_pause=True)
    assert orders and not any(order.stripes for order in orders.values())


@pytest.mark.parametrize(
    ("drawn", "circumstances"),
    [
        ("o" * 20, {}),
        ("R" * 14 + "......", {}),
        ("......" + "R" * 14, {"seconds_apart": 0}),
        ("......" + "R" * 14, {"caches": 3}),
        ("......" + "R" * 14, {"helps": False}),
    ],
)
def test_nobody_relays_without_need_or_consent(drawn, circumstances):
    assert not relays_among(drawn, **circumstances)
