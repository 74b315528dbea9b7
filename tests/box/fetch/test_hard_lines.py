"""Small crowds on the simulator's lines, with default options."""

from swarmlab import scenario
from swarmlab.run import run


def metrics(name, *changes):
    return run(scenario.load(name, changes)).metrics


def test_a_lone_viewer_on_a_lossy_line_does_not_stall():
    """One CUBIC connection carries less than the video there."""
    assert metrics("lossy", "boxes.0.count=1", "videos.seconds=40")["stall_seconds"] == 0


def test_a_crowd_shares_even_its_first_second_when_the_server_is_thin():
    changes = "boxes.0.count=8", "videos.seconds=4", "links.server_upload=12Mbit"
    found = metrics("thin-server", *changes)
    assert found["server_share"] < 0.3 and found["stall_seconds"] < 8 * 0.2
