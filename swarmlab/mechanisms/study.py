"""Small versions of the scenarios, run as the product is and with one switch thrown."""

from contextlib import nullcontext

from swarmlab import scenario as scenarios
from swarmlab.mechanisms.switches import SWITCHES
from swarmlab.metrics import Metrics
from swarmlab.run import run

AS_SHIPPED = "as shipped"
_THIRTY = ["viewers.arrive_within_seconds=6", "videos.seconds=40"]
TRIALS = {
    "premiere": ("premiere", ["videos.seconds=40"]),
    "flash": ("flash", ["videos.seconds=40"]),
    "stadium": ("stadium", ["boxes.0.count=30", *_THIRTY]),
    "uneven": ("uneven", ["boxes.0.count=15", "boxes.1.count=15", *_THIRTY]),
    "restless": (
        "restless",
        [
            "boxes.0.count=24",
            "videos.seconds=120",
            "viewers.arrive_within_seconds=15",
            "viewers.restless_every_seconds=20",
            "viewers.pause_seconds=[2, 10]",
            "viewers.leave_after_seconds=70",
        ],
    ),
    "community": ("community", ["videos.seconds=40"]),
    "lossy": ("lossy", ["videos.seconds=40"]),
    # Every box plays and uplinks fall short, so a viewer's own title competes with others.
    "titles": (
        "community",
        [
            "videos.titles=20",
            "videos.seconds=30",
            "boxes.0.count=16",
            "boxes.0.upload=1Mbit",
            "storage.allocation_titles=2",
            "viewers.arrive_within_seconds=6",
        ],
    ),
    "adsl": (
        "adsl",
        [
            "boxes.0.count=12",
            "boxes.1.count=48",
            "viewers.arrive_within_seconds=14",
            "videos.seconds=80",
        ],
    ),
    "zones": ("stadium", ["boxes.0.count=30", "links.zones=3", *_THIRTY]),
    "slow": (
        "premiere",
        ["boxes.0.upload=20Mbit", "boxes.0.real_upload=5Mbit", "videos.seconds=40"],
    ),
}


def measure(mechanism: str, trial: str, seed: int) -> Metrics:
    with nullcontext() if mechanism == AS_SHIPPED else SWITCHES[mechanism].thrown():
        return run(scenarios.load(*TRIALS[trial]), seed).metrics


def is_same_run(one: Metrics, other: Metrics) -> bool:
    """Runs repeat exactly, so a switch that changed any decision shows in the traffic."""
    return all(one[key] == other[key] for key in ("server_bytes", "control_share", "startup_max"))
