from collections import Counter, namedtuple
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from boxnet import bits
from boxnet.policy import crowd, helping, picking, sourcing, tuning

Box = namedtuple("Box", "upload name")
masks = st.integers(0, bits.EVERY)
quick = settings(derandomize=True, max_examples=200, deadline=None)


def drawn(text):
    """'x.x' is stripes 0 and 2."""
    return sum(1 << place for place, mark in enumerate(text) if mark == "x")


@quick
@given(masks, st.integers(0, 70))
def test_bit_sets_agree_with_lists(mask, number):
    members = [j for j in range(64) if mask >> j & 1]
    assert list(bits.members(mask)) == members
    assert list(bits.members(bits.lowest(mask, number))) == members[:number]
    assert [j for run in bits.runs(mask) for j in range(*run)] == members
    assert bits.first_absent(mask, number) == next(j for j in range(number, 99) if j not in members)


@pytest.mark.parametrize(
    ("askable", "count", "preferred", "turn", "picked"),
    [
        ("xxxx", 2, "", 0, "xx.."),
        ("xxxx", 2, "", 3, "x..x"),
        ("xxxx", 2, "..x.", 0, "x.x."),
        ("x.x.", 3, ".x..", 0, "x.x."),
    ],
)
def test_picking_stripes(askable, count, preferred, turn, picked):
    assert picking.stripes(drawn(askable), count, [drawn(preferred)], turn) == drawn(picked)


@quick
@given(masks, st.integers(1, 16), st.lists(masks, max_size=4), st.integers(0, 15))
def test_picking_takes_as_many_as_it_may(askable, count, preferences, turn):
    picked = picking.stripes(askable, count, preferences, turn)
    assert not picked & ~askable
    assert picked.bit_count() == min(count, askable.bit_count())


@pytest.mark.parametrize(
    ("askable", "whole", "asked_before", "recode"),
    [
        ("xxx", False, True, True),
        ("xx.", False, True, False),
        ("xxx", True, True, False),
        ("xxx", False, False, False),
    ],
)
def test_recoding_closes_a_late_segment(askable, whole, asked_before, recode):
    assert (
        picking.should_recode(drawn(askable), 2, whole=whole, asked_before=asked_before) is recode
    )


@pytest.mark.parametrize(("due", "wait"), [(1, 0), (5, 1), (60, 1.5)])
def test_news_waits_longer_for_those_with_time(due, wait):
    assert picking.announce_after(due) == approx(wait)


@pytest.mark.parametrize(
    ("followers", "upload", "interval"), [(1, 1e6, 0.16), (7, 55_000, 1.0), (20, 0, 1.5)]
)
def test_news_is_sparser_on_slow_uplinks(followers, upload, interval):
    assert picking.news_interval(followers, upload) == approx(interval)


@pytest.mark.parametrize(
    ("have", "viewers", "short", "more"),
    [
        (0, 2, False, 8),
        (0, 300, False, 12),
        (0, 20_000, False, 20),
        (12, 300, False, 0),
        (12, 300, True, 6),
        (24, 300, True, 0),
    ],
)
def test_neighbours_grow_with_log_n_and_with_need(have, viewers, short, more):
    assert sourcing.more_neighbours(have, viewers, short=short) == more


def test_the_choice_set_is_those_just_ahead():
    assert sourcing.choice_set(iter(range(1000)), 8) == list(range(12))


def test_neighbours_are_drawn_by_upload():
    random = Random(0)
    poor, rich, none = Box(20, "poor"), Box(180, "rich"), Box(0, "none")
    boxes = [poor, poor, rich, none, *(Box(400, n) for n in range(19))]
    draws = [sourcing.draw(boxes, random) for _ in range(12_000)]
    assert all(sorted(each) == sorted(set(boxes) - {none}) for each in draws)
    named = Counter(box for each in draws for box in each[:8])
    assert [named[poor], named[rich]] == approx([245, 2210], rel=0.2)


@pytest.mark.parametrize(("count", "repeats"), [(16, []), (18, [0, 1])])
def test_holders_are_chosen_for_distinct_stripes_first(count, repeats):
    chosen = sourcing.choose_holders(range(99), lambda n: 1 << n % 20, drawn("xxxx"), 16, count)
    assert chosen == [*range(4, 20), *repeats]


@pytest.mark.parametrize(
    ("caches", "held_streams", "chosen"),
    [
        ([9, 10, 9, 9], 4, 10),  # a playback cache comes first
        ([9, 10, 9], 4, 15),  # but not in a small swarm,
        ([9, 10, 9, 9], 3, 15),  # nor while the holders send little,
        ([8, 2, 8, 0], 4, 15),  # nor when it is nearly full
        ([], 4, 15),
    ],
)
def test_the_stripe_search_takes_the_most_spare_upload(caches, held_streams, chosen):
    for seed in range(9):
        assert (
            sourcing.choose_granter(caches, [3, 15], float, held_streams, 16, Random(seed))
            == chosen
        )


def test_a_playback_cache_wins_a_tie():
    assert sourcing.choose_granter(["cache"], ["holder"], lambda _: 1, 0, 16, Random(0)) == "cache"


@pytest.mark.parametrize(
    ("quiet", "wanted", "idle"), [(11, True, True), (11, False, False), (2, True, False)]
)
def test_a_neighbour_is_idle_only_while_more_is_wanted(quiet, wanted, idle):
    assert sourcing.is_idle(quiet, wanted_more=wanted) is idle


@quick
@given(st.lists(st.integers(1, 16), min_size=16, max_size=30), st.integers(0, 0xFFFF))
def test_the_server_gives_a_crowd_the_missing_rank_once(counts, known):
    given_stripes = 0
    for count in counts:
        stripes = crowd.hand_out(16, given_stripes, bits.EVERY, known, count)
        assert not stripes & (given_stripes | known)
        assert stripes.bit_count() <= count
        given_stripes |= stripes
    assert (given_stripes | known).bit_count() == 16


@pytest.mark.parametrize(
    ("upload", "others", "mean"), [(5, [], 16), (1, [9], 1.6), (9, [1], 14.4), (0, [], 16)]
)
def test_poor_boxes_leave_fresh_stripes_to_rich_ones(upload, others, mean):
    random = Random(0)
    assert sum(crowd.share(16, upload, others, random) for _ in range(2000)) / 2000 == approx(
        mean, abs=0.05
    )
    assert crowd.rest_after(8, 1, [9]) > crowd.rest_after(8, 9, [1])


@pytest.mark.parametrize(
    ("offsets", "due", "leave"),
    [
        ([], 10, False),
        ([0.5] * 30, 10, False),
        ([3], 10, False),
        ([3] * 12, 10, True),
        ([8], 10, True),
        ([80], 10, False),
    ],
)
def test_fetching_is_left_to_those_who_need_it_sooner(offsets, due, leave):
    assert crowd.others_go_first(offsets, due) is leave


def test_a_crowd_is_those_level_and_the_foremost_of_those_near():
    assert crowd.unmet([0.0, 0.5], [2, 4], 5) == [3, 3, 3]
    assert crowd.unmet([0.0, -3.0], [2, 4], 5) == crowd.unmet([], [], 5) == []
    assert len(crowd.members([0.0] * 30)) == 30
    assert crowd.members([-9, *[-4] * 20, -2]) == [21, *range(1, 11)]


@pytest.mark.parametrize(
    ("upload", "viewers", "stripes", "gain"),
    [(6, 50, 1, 5), (6, 3, 1, 2), (6, 1, 1, 0), (48, 12, 4, 44), (1000, 3, 4, 8)],
)
def test_a_helper_takes_a_thin_slice(upload, viewers, stripes, gain):
    assert helping.slice_stripes(upload, 1, viewers, 16) == stripes
    assert helping.gain(upload, stripes, 1, viewers) == gain


def test_surplus_is_lent_in_proportion_to_deficits():
    deficits = {"a": -30, "b": -10, "c": 4, "d": 12}
    assert helping.caching_shares(deficits) == {"c": 0.25, "d": 0.75}
    assert helping.transfers(deficits) == {
        ("a", "c"): 3,
        ("a", "d"): 9,
        ("b", "c"): 1,
        ("b", "d"): 3,
    }


def test_what_a_crowd_has_left_is_taken_only_when_time_runs_short():
    assert 12 - crowd.rest_after(12, 9, [9]) == tuning.PASS_ON_SECONDS
    assert crowd.rest_after(12, 9, []) < crowd.rest_after(12, 9, [9])
