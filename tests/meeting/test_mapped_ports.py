"""Boxes getting a port through their routers, with the options that an owner might give."""

import json
import re
from contextlib import ExitStack

import pytest

from tests.support.changing import changed, post
from tests.support.clips import clip_as
from tests.support.command import run_boxnet
from tests.support.router_samples import description
from tests.support.swarm import fetch
from tests.support.testbed import Bed, HomeSwarm, Line, Router
from tests.support.testbed.meeting import watch_in_turn
from tests.support.testbed.scripted_router import ScriptedRouter

INSTANT = Line(delay_seconds=0)
COUNT_ASKING = """table ip asked { chain output {
    type filter hook output priority 0; udp dport { 1900, 5351 } counter; }; }"""


@pytest.fixture(scope="module")
def swarm(tmp_path_factory):
    folder = tmp_path_factory.mktemp("nat")
    with Bed() as bed, HomeSwarm(folder, bed.add_server(INSTANT)) as swarm, ExitStack() as undo:
        swarm.video, swarm.named = swarm.publish(clip_as("webm")), {}

        def add(name, home, **options):
            box = swarm.named[name] = swarm.add_box(on=home.add_host(), **options)
            box.home = home
            box.host.nft(COUNT_ASKING)

        shared, late = (bed.add_home(INSTANT, Router.RANDOM) for _ in range(2))
        inner = bed.add_home(INSTANT, Router.RESETS, behind=bed.add_carrier())
        shared.miniupnpd.start()
        swarm.inner_router = undo.enter_context(ScriptedRouter(inner, description()))
        add("forwarded", shared, http=":8080")
        shared.forward(7402, shared.hosts[0], 7402)
        add("new", shared)
        add("upgraded", bed.add_home(INSTANT, Router.RESETS))
        add("late", late, upnp=True)
        add("inner", inner)
        add("advertised", bed.add_home(INSTANT, Router.RANDOM), advertise=":17402")
        home = swarm.named["advertised"].home
        home.forward(17402, home.hosts[0], 7402)
        swarm.start()
        yield swarm


def mapping(box):
    return box.stats()["mapping"]


def wait_for_state(box, state):
    box.wait_until(lambda: mapping(box)["state"] == state, f"to have its mapping {state}")


def wait_until_reached(swarm, box):
    def row():
        rows = swarm.tracker.api("boxes")["rows"]
        return [(each["host"], each["reachable"]) for each in rows if each["id"] == box_id]

    box_id = box.stats()["id"]
    box.wait_until(lambda: row() == [(box.home.address, True)], "to be reached")
    box.wait_until(lambda: box.stats()["reachable"], "to be told so")


def packets_to_router(box):
    return int(re.search(r"packets (\d+)", box.host.nft("list table ip asked"))[1])


def reachability(box):
    with box.host.entered():
        findings = json.loads(run_boxnet("doctor", "--box", box.url, "--json").out)
    return next(each for each in findings if each["check"] == "reachability")


def test_a_new_box_maps_a_port_and_leaves_its_housemates_alone(swarm):
    box, housemate = swarm.named["new"], swarm.named["forwarded"]
    wait_until_reached(swarm, box)
    [rule] = box.home.miniupnpd.mappings()
    assert f"dport {mapping(box)['port']} " in rule and "dport 7402" not in rule
    said = f"forwards {box.home.address}:{mapping(box)['port']} to this box, by PCP"
    finding = reachability(box)
    assert finding["result"] == "ok" and said in finding["detail"] and said in box.log
    with box.host.entered():
        assert said in run_boxnet("status", box.url).out
        assert b'port_mapped{protocol="PCP"} 1.0' in fetch(f"{box.url}/metrics")[1]
    assert packets_to_router(box) > 0
    assert (mapping(housemate)["state"], packets_to_router(housemate)) == ("not-needed", 0)


def test_an_upgraded_box_asks_for_nothing_and_nor_does_one_that_is_told_not_to(swarm):
    box = swarm.named["upgraded"]
    wait_for_state(box, "failed")
    assert "Turn on UPnP" in reachability(box)["remedy"]
    box.stop()
    asked = packets_to_router(box)
    box.argv.append("--no-upnp")
    box.start().wait_until(lambda: box.stats()["reachable"] is False, "to be tested")
    assert "without --no-upnp" in reachability(box)["remedy"]

    box.argv.pop()
    (box.data / "defaults").unlink()
    box.restart().wait_until(lambda: box.stats()["reachable"] is False, "to be tested")
    finding = reachability(box)
    assert finding["result"] == "warning" and "settings page" in finding["remedy"]
    assert (mapping(box)["state"], packets_to_router(box)) == ("not-chosen", asked)


def test_upnp_waits_for_a_router_that_starts_late(swarm):
    box = swarm.named["late"]
    wait_for_state(box, "failed")
    box.home.miniupnpd.speak("UPnP")
    wait_until_reached(swarm, box)
    assert (mapping(box)["protocol"], mapping(box)["port"]) == ("UPnP", 7402)
    assert box.log.count("no router answers") == 1


def test_behind_a_second_router_nothing_is_mapped_and_punching_works(swarm):
    box = swarm.named["inner"]
    wait_for_state(box, "second-router")
    assert swarm.inner_router.mappings == {}  # though it would have obliged
    assert "provider" in reachability(box)["remedy"]
    expected = {
        "inner": {},
        "upgraded": {"inner": "punched"},
        "late": {"inner": "reversed", "upgraded": "reversed"},
    }
    watch_in_turn(swarm, swarm.video, swarm.named, expected)


def test_a_mapping_outlives_a_restart_and_a_new_address_but_not_the_box(swarm):
    box = swarm.named["new"]
    router = box.home.miniupnpd
    router.stop()
    router.start()
    box.wait_until(router.mappings, "to map its port again")
    box.home.change_address()
    box.wait_until(lambda: box.home.address in mapping(box)["detail"], "to hear of the address")
    wait_until_reached(swarm, box)
    box.stop()
    assert router.mappings() == []


def test_another_device_needs_the_code_whatever_it_calls_the_box(swarm):
    box = swarm.named["forwarded"]
    url, posing = f"http://{box.host.address}:8080/api/settings", {"Host": "127.0.0.1:8080"}
    with swarm.named["new"].host.entered():
        assert post(url, {"storage": "1GB"}, posing)[0] == 403
        code = re.search("the code is (.*)", box.log)[1]
        key = changed(f"{url}/unlock", {"code": code})["key"]
        changed(url, {"storage": "1GB"}, {"Boxnet-Key": key})
    with box.host.entered():
        changed(f"{box.url}/api/settings", {"storage": None})


def test_the_owner_of_an_upgraded_box_turns_mapping_on_and_off_while_it_runs(swarm):
    box = swarm.named["new"]
    if box.running:
        box.stop()
    (box.data / "defaults").unlink()
    wait_for_state(box.start(), "not-chosen")

    def choose(value):
        with box.host.entered():
            changed(f"{box.url}/api/settings", {"port_mapping": value})

    def shown():
        rows = swarm.tracker.api(f"boxes?search={box.stats()['id']}")["rows"]
        return [(each["mapped_by"], each["mapped_port"], each["reachable"]) for each in rows]

    choose("auto")
    wait_for_state(box, "mapped")
    box.wait_until(lambda: shown() == [("PCP", mapping(box)["port"], True)], "to be shown")
    choose("off")
    wait_for_state(box, "off")
    assert box.home.miniupnpd.mappings() == []
    box.wait_until(lambda: not box.stats()["reachable"], "to be tested again")


def test_a_port_forwarded_by_hand_works_and_a_new_address_is_the_same_box(swarm):
    box = swarm.named["advertised"]
    wait_until_reached(swarm, box)
    box.home.change_address()
    assert box.play(swarm.video).finish().data == swarm.video.data
    wait_until_reached(swarm, box)
    assert (mapping(box)["state"], packets_to_router(box)) == ("off", 0)
