"""Boxes that were given only the invite meet through real routers.

Each has a router of its own kind, and they watch one video in turn. The lines between them have no
delay, so SYNs never cross on the way, and routers that reset yield only to a short-lived one.
"""

import pytest

from tests.support.clips import clip_as
from tests.support.command import run_boxnet
from tests.support.swarm import fetch
from tests.support.testbed import Bed, HomeSwarm, Line, Router
from tests.support.testbed.meeting import watch_in_turn

INSTANT = Line(delay_seconds=0)
PUNCHING = ("drops", "resets", "unfiltered", "changes", "carrier")
PORT_RANGE = 'oifname "wan0" meta l4proto tcp masquerade to :2000-2999'


@pytest.fixture(scope="module")
def swarm(tmp_path_factory):
    folder = tmp_path_factory.mktemp("meeting")
    with Bed() as bed, HomeSwarm(folder, bed.add_server(INSTANT)) as swarm:
        kinds = ("resets", "unfiltered", "drops", "random", "open")
        carrier = bed.add_carrier(Router.RESETS)
        homes = {"carrier": bed.add_home(INSTANT, Router.RESETS, behind=carrier)}
        homes |= {kind: bed.add_home(INSTANT, Router(kind)) for kind in kinds}
        homes["changes"] = bed.add_home(INSTANT, Router.RESETS)
        homes["changes"].router.nft(f"insert rule inet router postrouting {PORT_RANGE}")
        homes["housemate"] = homes["random"]
        swarm.video = swarm.publish(clip_as("webm"))
        swarm.named = {name: swarm.add_box(on=home.add_host()) for name, home in homes.items()}
        swarm.start()
        yield swarm


def test_each_box_knows_its_router(swarm):
    expected = dict.fromkeys(PUNCHING, "keeps-ports") | {"changes": "changes-ports"}
    expected |= {"random": "random-ports", "housemate": "random-ports", "open": "none"}
    for name, box in swarm.named.items():

        def routers(box=box):
            return [each["router"] for each in box.stats()["meeting"]["addresses"]]

        box.wait_until(lambda name=name: routers() == [expected[name]], "to know its router")


def test_every_pair_that_can_meet_does_and_no_other_tries(swarm):
    expected = {name: dict.fromkeys(PUNCHING[:n], "punched") for n, name in enumerate(PUNCHING)}
    expected |= {
        "random": {},
        "open": dict.fromkeys((*PUNCHING, "random"), "reversed"),
        "housemate": {"random": "lan", "open": "direct"},
    }
    watch_in_turn(swarm, swarm.video, swarm.named, expected)

    housemate, tracker = swarm.named["housemate"], swarm.tracker
    with housemate.host.entered():
        status, metrics = run_boxnet("status", housemate.url).out, fetch(f"{housemate.url}/metrics")
    assert "picks ports at random" in status and "1 on the LAN" in status
    assert b'boxnet_box_links_by_way{way="lan"} 1.0' in metrics[1]
    assert b'boxnet_box_router{kind="random-ports"} 1.0' in metrics[1]
    tracker.wait_until(lambda: tracker.stats()["links_by_way"]["lan"] == 1, "to hear of the link")
    stats = tracker.stats()
    assert (stats["boxes_confined"], stats["boxes_by_router"]["keeps-ports"]) == (2, 4)
