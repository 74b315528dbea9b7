from random import Random

import pytest

from tracker.planning import model
from tracker.planning.model import BoxProfile, PackedAllocations, Plan, in_parts


@pytest.mark.parametrize("zones", [[""], ["all"], list("abcdefghijklmnop")])
def test_a_large_network_is_planned_in_parts_that_keep_their_boxes(zones, monkeypatch):
    monkeypatch.setattr(model, "MAX_PLANNED_BOXES", 100)
    random = Random(1)
    boxes = [BoxProfile(random.randbytes(16), random.choice(zones), 1, 1) for _ in range(600)]
    parts = in_parts(boxes)
    assert sorted(box.id for part in parts for box in part) == sorted(box.id for box in boxes)
    assert max(map(len, parts)) <= 100 and len(parts) < 16
    if len(zones) > 1:
        assert sum(len({box.zone for box in part}) for part in parts) == len(zones)
    assert all(any({*part} - {boxes[0]} <= {*new} for new in in_parts(boxes[1:])) for part in parts)


def test_the_plans_of_parts_are_one():
    kept = [{b"a": {b"film": 1 << 63}}, {b"b": {b"film": 2}, b"c": {}}]
    joined = Plan.joined([Plan(PackedAllocations.of(each), 0.5, {b"film": 1}) for each in kept])
    assert dict(joined.allocations) == kept[0] | kept[1] and joined.copies == {b"film": 2}
