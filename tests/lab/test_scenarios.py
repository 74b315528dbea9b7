"""Small versions of the scenarios. Viewers check every byte that they are given."""

import pytest

from swarmlab import scenario
from swarmlab.mechanisms.switches import SWITCHES
from swarmlab.run import run

TEN = "boxes.0.count=10"
# With few viewers of a short video, the floor of one copy and the first second weigh heavily.
SMALL = {
    "premiere": ([TEN, "viewers.arrive_within_seconds=10", "videos.seconds=20"], 0.20),
    "premiere-swing": ([TEN, "viewers.arrive_within_seconds=10", "videos.seconds=20"], 0.20),
    "flash": ([TEN, "videos.seconds=20"], 0.20),
    "stadium": (["boxes.0.count=20", "viewers.arrive_within_seconds=4", "videos.seconds=15"], 0.25),
    "uneven": (
        [
            "boxes.0.count=6",
            "boxes.1.count=6",
            "viewers.arrive_within_seconds=8",
            "videos.seconds=20",
        ],
        0.22,
    ),
    "restless": (
        [
            TEN,
            "videos.seconds=30",
            "viewers.arrive_within_seconds=5",
            "viewers.restless_every_seconds=15",
            "viewers.pause_seconds=[1, 4]",
            "viewers.leave_after_seconds=40",
        ],
        0.35,
    ),
    "longtail": (
        [
            "boxes.0.count=12",
            "videos.titles=24",
            "videos.seconds=20",
            "storage.allocation_titles=5",
        ],
        0.20,
    ),
    "community": (["boxes.0.count=12", "videos.titles=12", "videos.seconds=20"], 0.40),
}


def measure(name, changes, seed=0):
    metrics = run(scenario.load(name, changes), seed).metrics
    assert metrics["unfinished"] == 0
    assert metrics["stall_seconds"] == 0
    return metrics


@pytest.mark.long
@pytest.mark.parametrize("name", SMALL)
def test_small_scenario(name):
    changes, most_share = SMALL[name]
    metrics = measure(name, changes)
    assert 0 < metrics["server_share"] < most_share
    assert metrics["startup_median"] <= 1
    # A holder's busy uplink delays its acknowledgements, which ends the server's slow start early.
    assert metrics["startup_max"] <= (1.1 if name == "community" else 1)
    assert metrics["upload_limit_use"] < 1.05
    assert metrics["useless_share"] < 0.03
    assert metrics["framing_share"] < 0.03
    if name != "restless":
        size = scenario.load(name, changes).videos.size
        assert metrics["bytes_watched"] == metrics["viewers"] * size


@pytest.mark.long
def test_helper_boxes_take_load_off_the_server():
    changes = [
        "boxes.0.count=6",
        "boxes.1.count=20",
        "viewers.arrive_within_seconds=3",
        "videos.seconds=40",
    ]
    helped = measure("adsl", changes)
    unhelped = measure("adsl", [*changes, "boxes.1.helps=false"])
    assert helped["server_share"] < unhelped["server_share"] - 0.1
    assert helped["startup_max"] <= 3


@pytest.mark.long
def test_blocks_for_later_do_not_stall_a_viewer_whose_downlink_is_narrow():
    changes = ["boxes.0.count=8", "boxes.1.count=40", "viewers.arrive_within_seconds=9"]
    measure("adsl", [*changes, "videos.seconds=14"], seed=1)


@pytest.mark.long
def test_a_box_that_overstates_its_uplink_does_no_harm():
    changes, most_share = SMALL["premiere"]
    metrics = measure("premiere", [*changes, "boxes.0.upload=20Mbit", "boxes.0.real_upload=5Mbit"])
    assert metrics["server_share"] < most_share + 0.05


@pytest.mark.long
def test_a_crowd_shares_what_a_saturated_server_sends():
    changes = [TEN, "videos.seconds=20", "links.server_upload=12Mbit"]
    metrics = run(scenario.load("flash", changes)).metrics
    assert metrics["unfinished"] == 0
    assert metrics["server_share"] < 0.25


def test_a_thrown_switch_changes_the_run_and_is_put_back():
    changes = ["boxes.0.count=6", "videos.seconds=8"]
    before = measure("flash", changes)
    with SWITCHES["the server sends a crowd each segment once"].thrown():
        without = measure("flash", changes)
    assert without["server_share"] > before["server_share"] + 0.1
    assert measure("flash", changes) == before
