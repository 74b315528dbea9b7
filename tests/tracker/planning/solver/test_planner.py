import math
import pickle
import subprocess
import sys
from collections import Counter
from dataclasses import replace
from functools import reduce
from operator import or_
from random import Random

import pytest

from boxnet.errors import BoxnetError
from tests.support.planning import MBIT, equal_network, zipf_demand
from tracker.planning.model import BoxProfile, Demand, Title
from tracker.planning.solver.planner import plan
from tracker.planning.solver.prediction import predict

SOURCE_STRIPES = 0xFFFF


@pytest.fixture(scope="module")
def community():
    titles, boxes = equal_network(boxes=40, titles=120, capacity=2, upload_mbit=1)
    return titles, boxes, plan(titles, boxes, zipf_demand(titles))


def masks_of(made, title):
    return [kept[title.id] for kept in made.allocations.values() if title.id in kept]


def rank(masks):
    return reduce(or_, masks, 0).bit_count()


def stripe_counts(masks):
    return Counter(stripe for mask in masks for stripe in range(64) if mask >> stripe & 1)


def test_short_uplinks_get_the_top_title_whole_and_the_next_thin(community):
    titles, _, made = community
    assert made.predicted_server_share < 0.33
    assert masks_of(made, titles[0]) == [SOURCE_STRIPES] * 40
    assert made.copies[titles[0].id] == 40
    for title in titles[3:25]:
        assert rank(masks_of(made, title)) >= 16
        assert max(map(int.bit_count, masks_of(made, title))) == 1


@pytest.mark.parametrize("exponent", [0.75, 1.5])
def test_a_wrong_exponent_costs_little(community, exponent):
    titles, boxes, made = community
    real = zipf_demand(titles, exponent)
    told = plan(titles, boxes, real).predicted_server_share
    assert predict(titles, boxes, real, made.allocations) < told + 0.02


def test_a_small_change_moves_little_and_a_large_one_is_followed(community):
    titles, boxes, made = community
    random = Random(1)
    views = {
        title: weight * random.uniform(0.85, 1.15)
        for title, weight in zipf_demand(titles).views[""].items()
    }
    again = plan(titles, boxes, Demand({"": views}, 1), made.allocations)
    assert again.moved_bytes < 0.03 * again.stored_bytes
    turned = plan(titles, boxes, zipf_demand(titles[::-1]), made.allocations)
    assert turned.predicted_server_share < 0.34


def test_a_pinned_title_is_kept_however_few_watched_it(community):
    titles, boxes, made = community
    demand = replace(zipf_demand(titles), pinned=frozenset([titles[-1].id]))
    assert made.copies[titles[-1].id] == 0
    assert plan(titles, boxes, demand, made.allocations).copies[titles[-1].id] > 20


def test_the_floor_serves_what_nobody_expected_and_outlives_its_holders():
    titles, boxes = equal_network(boxes=100, titles=1000, capacity=32, upload_mbit=2.5)
    made = plan(titles, boxes, zipf_demand(titles))
    assert predict(titles, boxes, zipf_demand(titles[500:], 0), made.allocations) < 0.01
    assert made.stored_bytes < 0.7 * sum(box.storage_bytes for box in boxes)
    again = plan(titles, boxes[10:], zipf_demand(titles), made.allocations)
    assert min(rank(masks_of(again, title)) for title in titles) == 32
    assert 0.09 < again.moved_bytes / again.stored_bytes < 0.11


@pytest.mark.parametrize(("count", "each"), [(3, 8), (4, 6), (5, 4), (6, 4)])
def test_a_few_boxes_get_thin_stripes_that_decode_with_any_one_gone(count, each):
    titles, boxes = equal_network(boxes=count, titles=2, capacity=100, upload_mbit=20)
    demand, grown = zipf_demand(titles), None
    for joined in (1, 2, count):  # the first boxes get whole copies, and must thin out
        grown = plan(titles, boxes[:joined], demand, grown and grown.allocations)
    for made in (grown, plan(titles, boxes, demand)):
        for title in titles:
            masks = masks_of(made, title)
            assert [mask.bit_count() for mask in masks] == [each] * count
            assert rank(masks) == each * count


def test_boxes_that_cannot_upload_keep_their_own_zones_favourite():
    titles, boxes = equal_network(boxes=4, titles=3, capacity=1.02, upload_mbit=0)
    boxes = [replace(box, zone=zone) for box, zone in zip(boxes, "abcd", strict=True)]
    views = {"a": {titles[1].id: 1}, "b": {titles[2].id: 1}, "": {titles[0].id: 1}}
    made = plan(titles, boxes, Demand(views, 1))
    favourites = [{titles[number].id: SOURCE_STRIPES} for number in (1, 2, 0, 0)]
    assert list(made.allocations.values()) == favourites
    assert made.predicted_server_share == 0


def test_stripes_are_spread_in_proportion_to_upload():
    titles, boxes = equal_network(boxes=200, titles=200, capacity=50, upload_mbit=4)
    boxes[:100] = [replace(box, upload_bytes_per_second=12 * MBIT) for box in boxes[:100]]
    made = plan(titles, boxes, zipf_demand(titles, load=0.2))
    held = [sum(map(int.bit_count, kept.values())) for kept in made.allocations.values()]
    assert sum(held[:100]) / sum(held[100:]) == pytest.approx(3, rel=0.15)


def test_boxes_that_join_take_over_a_share():
    titles, boxes = equal_network(boxes=160, titles=100, capacity=50, upload_mbit=10)
    demand = zipf_demand(titles, load=0.2)
    made = plan(titles, boxes, demand, plan(titles, boxes[:40], demand).allocations)
    held = [len(kept) for kept in made.allocations.values()]
    assert max(held) < 2 * min(held)


def test_many_holders_repeat_stripes_evenly_in_each_zone():
    titles, boxes = equal_network(boxes=300, titles=1, capacity=0.07, upload_mbit=1)
    boxes = [replace(box, zone="ab"[number % 2]) for number, box in enumerate(boxes)]
    masks = masks_of(plan(titles, boxes, zipf_demand(titles)), titles[0])
    assert len(masks) == 300
    for zone in (masks[0::2], masks[1::2]):
        assert set(stripe_counts(zone).values()) == {2, 3}


def random_network(random):
    titles = [
        Title(
            bytes([number]),
            random.choice([1, 10**5, 10**7, 10**8]),
            random.choice([0, 0.5, 60, 600]),
            *random.choice([(16, 64), (16, 16), (1, 4), (32, 64)]),
        )
        for number in range(random.choice([0, 1, 3, 30]))
    ]
    boxes = [
        BoxProfile(
            bytes([number]),
            random.choice("abc"),
            random.choice([0, 10**4, 10**7, 10**8, 10**20]),
            random.choice([0, 10**3, 10**5, math.inf]),
            random.choice([0, 0.3, 1]),
        )
        for number in range(random.choice([0, 1, 2, 7, 250]))
    ]
    views = {zone: {title.id: random.choice([0, 1, 50]) for title in titles} for zone in ("", "a")}
    pinned = frozenset(random.choices([b"\0", b"\1", b"unpublished"], k=random.randrange(3)))
    previous = {
        bytes([box]): {bytes([random.randrange(40)]): random.getrandbits(70) for _ in range(9)}
        for box in range(random.choice([0, 255]))
    }
    return titles, boxes, Demand(views, random.choice([0, 0.3, 1, 2]), pinned), previous


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(25))
def test_any_plan_fits_the_disks_and_reports_itself_truly(seed):
    titles, boxes, demand, previous = random_network(Random(seed))
    made = plan(titles, boxes, demand, previous, seed)
    by_id, stored, moved = {title.id: title for title in titles}, 0, 0
    assert list(made.allocations) == [box.id for box in boxes]
    for box in boxes:
        used = 0
        for video, mask in made.allocations[box.id].items():
            title = by_id[video]
            assert type(mask) is int and 0 < mask < 1 << title.stripes
            assert mask.bit_count() <= title.segment_blocks
            used += mask.bit_count() * title.stripe_bytes
            moved += (
                mask & ~previous.get(box.id, {}).get(video, 0)
            ).bit_count() * title.stripe_bytes
        assert used <= box.storage_bytes
        stored += used
    assert (made.stored_bytes, made.moved_bytes) == (stored, moved)
    assert 0 <= made.predicted_server_share <= 1
    assert made.predicted_server_share == predict(titles, boxes, demand, made.allocations, seed)


def test_a_plan_depends_on_the_seed_and_not_on_the_order_of_the_lists(community):
    titles, boxes, made = community
    arguments = pickle.loads(pickle.dumps((titles[::-1], boxes[::-1], zipf_demand(titles))))
    assert plan(*arguments) == pickle.loads(pickle.dumps(made))
    assert plan(*arguments, seed=1).allocations != made.allocations


def test_nonsense_is_refused():
    titles, boxes = equal_network(boxes=2, titles=2, capacity=1, upload_mbit=1)
    demand = zipf_demand(titles)
    for arguments, cause in [
        ((titles * 2, boxes, demand), "listed twice"),
        (([replace(titles[0], stripes=8)], boxes, demand), "stripes=8"),
        ((titles, [replace(boxes[0], uptime=math.nan)], demand), "uptime=nan"),
        ((titles, boxes, Demand({"": {titles[0].id: -1}}, 1)), "negative"),
    ]:
        with pytest.raises(BoxnetError, match=cause):
            plan(*arguments)


def test_the_tracker_can_count_views_without_numpy():
    code = (
        "import sys, tracker.planning.popularity.estimate, tracker.planning.commands;"
        "sys.exit('numpy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_boxes_that_few_can_meet_get_few_stripes_to_serve_and_spoil_the_prediction():
    titles, boxes = equal_network(boxes=80, titles=60, capacity=20, upload_mbit=5)
    demand = zipf_demand(titles, load=0.2)
    hidden = [replace(box, met=0.25) for box in boxes[:40]]
    made = plan(titles, hidden + boxes[40:], demand)
    rarest = [title.id for title in titles[40:]]
    held = [sum(made.allocations[box.id].get(each, 0) > 0 for each in rarest) for box in boxes]
    assert sum(held[:40]) < 0.7 * sum(held[40:])
    blind = plan(titles, boxes, demand)
    apart = [replace(box, met=0.1) for box in boxes]
    assert predict(titles, apart, demand, blind.allocations) > 0.1 + blind.predicted_server_share


def weekly(titles, views_per_box, **more):
    return replace(zipf_demand(titles, load=0.2), weekly_views_per_box=views_per_box, **more)


def test_a_title_leaves_the_server_only_if_somebody_is_likely_to_watch_it():
    titles, boxes = equal_network(boxes=50, titles=300, capacity=40, upload_mbit=3)
    made = plan(titles, boxes, weekly(titles, 7))  # the title of rank 55 expects one view a week
    placed = [title for title in titles if made.copies[title.id]]
    assert placed == titles[:55]
    assert [made.copies[titles[rank].id] * 16 for rank in (0, 9, 54)] == [32, 16, 16]

    rare, rarer = titles[200].id, titles[201].id
    demand = weekly(titles, 7, cached=frozenset([rare, titles[9].id]), pinned=frozenset([rarer]))
    again = plan(titles, boxes, demand, made.allocations)
    assert [again.copies[each.id] * 16 for each in titles[200:203]] == [18, 32, 0]
    assert again.copies[titles[9].id] * 16 == 20  # spare stripes waited until a box could make them


def test_what_is_placed_stays_when_nobody_watches_any_more():
    titles, boxes = equal_network(boxes=50, titles=30, capacity=40, upload_mbit=3)
    made = plan(titles, boxes, weekly(titles, 7))
    assert plan(titles, boxes, weekly(titles, 0), made.allocations).allocations == made.allocations


def test_own_disks_are_filled_only_if_a_week_of_views_pays_for_it():
    titles, boxes = equal_network(boxes=40, titles=20, capacity=2, upload_mbit=1)
    busy, quiet = (
        plan(titles, boxes, replace(weekly(titles, views), load=1)) for views in (14, 0.2)
    )
    assert (busy.copies[titles[0].id], quiet.copies[titles[0].id] < 3) == (40, True)
