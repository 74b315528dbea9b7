"""A switch that changed nothing would pass for a mechanism that is worth nothing."""

from functools import cache

import pytest

from swarmlab import scenario
from swarmlab.mechanisms.study import is_same_run
from swarmlab.mechanisms.switches import SWITCHES
from swarmlab.run import run

TINY = {
    "few": "uneven boxes.0.count=2 boxes.1.count=2 videos.seconds=7 {within}=2",
    "short of upload": "stadium boxes.0.count=7 boxes.0.upload=1Mbit videos.seconds=16 {within}=6",
    "many": "stadium boxes.0.count=16 videos.seconds=5 links.zones=2 {within}=3",
    "long": "premiere boxes.0.count=2 boxes.0.upload=50Mbit videos.seconds=90 {within}=50",
    "seeking": "restless boxes.0.count=2 videos.seconds=60 {within}=1 viewers.vanish_share=0 "
    "viewers.restless_every_seconds=1 viewers.pause_seconds=[0.1,0.2] "
    "viewers.leave_after_seconds=5",
    "late blocks": "stadium boxes.0.count=10 boxes.0.upload=0.4Mbit videos.seconds=20 {within}=1",
    "narrow": "adsl boxes.0.count=3 boxes.1.count=6 videos.seconds=8 {within}=2",
    "strung out": "stadium boxes.0.count=4 boxes.0.upload=1Mbit videos.seconds=30 {within}=12 "
    "viewers.arrivals=in-order",
    "holders": "community boxes.0.count=12 videos.titles=3 videos.seconds=16 "
    "storage.allocation_titles=0.6 {within}=1",
}
BITES_IN = {
    "choice set": "short of upload",
    "reserved slot": "short of upload",
    "connection flipping": "short of upload",
    "relays": "strung out",
    "reserving a narrow downlink": "narrow",
    "helper boxes": "short of upload",
    "adaptive neighbours": "many",
    "preferring the own zone": "many",
    "importing into a zone once": "many",
    "even sharing": "long",
    "maximum lead": "long",
    "choice by rarity (lab only)": "long",
    "back-fill (lab only)": "seeking",
    "recoding": "holders",
    "asking elsewhere for late blocks": "short of upload",
    "replacing idle neighbours": "late blocks",
}


def metrics(trial):
    name, *changes = TINY[trial].format(within="viewers.arrive_within_seconds").split()
    return run(scenario.load(name, changes)).metrics


as_shipped = cache(metrics)


def test_a_run_repeats_exactly():
    assert is_same_run(metrics("few"), as_shipped("few"))


@pytest.mark.long
@pytest.mark.parametrize("name", SWITCHES)
def test_every_switch_changes_what_the_daemons_do(name):
    trial = BITES_IN.get(name, "few")
    shipped = as_shipped(trial)
    with SWITCHES[name].thrown():
        changed = metrics(trial)
    assert changed["finished"] == shipped["finished"] and not is_same_run(changed, shipped)
