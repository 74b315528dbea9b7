"""Boxes behind real NAT."""

import json

import pytest

from tests.support.clips import clip_as
from tests.support.command import run_boxnet
from tests.support.homes import BOX_PORT, CLAIMED_ADDRESS, INSIDE
from tests.support.swarm import Swarm, wait_until


@pytest.fixture(scope="module")
def network(lan, tmp_path_factory):
    with Swarm(tmp_path_factory.mktemp("routers"), lan.address) as swarm:
        swarm.publish(clip_as("mkv"))
        yield swarm


@pytest.fixture
def swarm(network, home):
    yield network
    for box in network.boxes:
        if box.running:
            box.stop()
    if not network.server.running:
        network.server.launch()


def reachability(box):
    findings = json.loads(run_boxnet("doctor", "--box", box.url, "--data", box.data, "--json").out)
    return next(each for each in findings if each["check"] == "reachability")


def rows(swarm):
    return [
        (row["id"], row["host"], row["reachable"]) for row in swarm.tracker.api("boxes")["rows"]
    ]


def test_an_unreachable_box_is_told_so_and_still_watches_and_uploads(swarm, home):
    [video] = swarm.videos.values()
    hidden = home.add_box(swarm)
    [viewer] = swarm.start(boxes=1)
    assert (hidden.stats()["reachable"], viewer.stats()["reachable"]) == (False, True)
    finding = reachability(hidden)
    assert finding["result"] == "warning" and "--upnp" in finding["remedy"]

    assert hidden.play(video).finish().data == video.data
    wait_until(lambda: swarm.tracker.api("titles")["rows"][0]["caches"] == 1)
    swarm.server.stop()
    assert viewer.play(video).finish().data == video.data
    assert viewer.stats()["bytes_from_server"] == 0
    assert hidden.stats()["bytes_uploaded"] >= video.size


def test_upnp_makes_a_box_reachable_until_it_stops(swarm, home):
    home.start_upnp(ports="20000-60000")  # so the outside port must differ from the listener's
    box = home.add_box(swarm, upnp=True)
    swarm.start()
    box.wait_until(lambda: box.stats()["reachable"], "to be reachable")
    [mapping] = home.mappings()
    assert mapping.endswith(f"{INSIDE}:{BOX_PORT}") and f"dport {BOX_PORT}" not in mapping
    assert f"forwards {CLAIMED_ADDRESS}:" in box.log
    assert reachability(box)["result"] == "ok"
    box.stop()
    assert home.mappings() == []


def test_a_forwarded_port_works_and_a_new_address_is_the_same_box(swarm, home):
    [video] = swarm.videos.values()
    home.forward(17402, BOX_PORT)
    box = home.add_box(swarm, advertise=":17402")
    swarm.start()
    box_id = box.stats()["id"]
    wait_until(lambda: rows(swarm) == [(box_id, home.address, True)])

    home.change_address()
    box.url = home.url
    assert box.play(video).finish().data == video.data
    wait_until(lambda: rows(swarm) == [(box_id, home.address, True)])
