"""Small swarms in modelled homes, with the daemons' own traversal and rate."""

import pytest

from swarmlab import scenario
from swarmlab.run import run

SMALL = [
    "boxes.0.count=4",
    "videos.seconds=10",
    "videos.bitrate=500kbit",
    "viewers.arrive_within_seconds=4",
]


def measure(name, *changes):
    metrics = run(scenario.load(name, [*SMALL, *changes])).metrics
    assert metrics["unfinished"] == 0
    return metrics


@pytest.mark.parametrize(
    "changes",
    [
        ["boxes.0.routers=['resets']"],
        ["boxes.0.carrier=drops"],
        ["boxes.0.routers=['random']", "boxes.0.per_home=4"],
    ],
)
def test_boxes_behind_routers_share(changes):
    assert measure("homes", *changes)["server_share"] < 0.6


def test_boxes_that_cannot_meet_cost_the_server_every_byte_with_its_headers():
    metrics = measure("homes", "boxes.0.routers=['random']")
    assert 1514 / 1448 < metrics["server_share"] < 1.2  # small blocks leave packets half full
    assert metrics["ping_gain_p95_ms"] is None


def test_the_household_is_measured():
    metrics = measure("household")
    assert 0 < metrics["ping_gain_p95_ms"] < 300
    assert 0.8 < metrics["household_upload_share"] <= 1
