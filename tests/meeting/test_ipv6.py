"""The tracker's name has an address in each IP family, and the server has joined over IPv6."""

import pytest

from tests.support.clips import clip_as
from tests.support.needs import need_program
from tests.support.testbed import Bed, HomeSwarm, Ipv6, Line, Router
from tests.support.testbed.meeting import watch_in_turn

NAME = "tracker.test"
INSTANT = Line(delay_seconds=0)


@pytest.fixture(scope="module")
def swarm(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ipv6")
    with Bed() as bed, HomeSwarm(folder, bed.add_server(INSTANT, ipv6=True)) as swarm:
        machine, hosts = swarm.machine, folder / "hosts"
        hosts.write_text(
            f"127.0.0.1 localhost\n{machine.address6} {NAME}\n{machine.address} {NAME}\n"
        )
        swarm.video = swarm.publish(clip_as("webm"))
        swarm.invite = swarm.run("invite", "--data", swarm.data, "--host", NAME)["invite"]
        swarm.server.argv += ["--tracker", f"[{machine.address6}]", "--tracker", NAME]

        forwarding = bed.add_home(INSTANT, Router.RANDOM, ipv6=Ipv6.FILTERED)
        forwarding.forward(7402, forwarding.add_host(), 7402)
        only6 = bed.add_home(INSTANT, Router.RANDOM, ipv6=Ipv6.OPEN).add_host()
        only6.ip("route delete default")
        named = {
            "forwarding": forwarding.hosts[0],
            "only4": bed.add_home(INSTANT, Router.RANDOM).add_host(),
            "filtered": bed.add_home(INSTANT, Router.RANDOM, ipv6=Ipv6.FILTERED).add_host(),
            "also filtered": bed.add_home(INSTANT, Router.RANDOM, ipv6=Ipv6.FILTERED).add_host(),
            "only6": only6,
        }
        swarm.named = {name: swarm.add_box(on=host) for name, host in named.items()}
        for daemon in (swarm.server, *swarm.boxes):
            daemon.argv = [*with_hosts_file(hosts), *daemon.argv]
        swarm.bed = bed
        swarm.start()
        yield swarm


def with_hosts_file(path):
    """Put before a command. Only that process sees the mount."""
    script = 'mount --bind "$0" /etc/hosts && exec "$@"'
    return need_program("unshare"), "--mount", "--propagation", "private", "sh", "-c", script, path


def reachable(box):
    return [each["reachable"] for each in box.stats()["meeting"]["addresses"]]


def test_a_home_with_filtered_ipv6_keeps_its_ipv4_port(swarm):
    box = swarm.named["forwarding"]
    box.wait_until(lambda: reachable(box) == [True, False], "to be seen in both families")


def test_each_box_reaches_the_server_and_other_boxes_in_a_family_that_it_has(swarm):
    expected = {
        "only4": {},
        "only6": {},
        "filtered": {"only6": "direct"},
        "also filtered": {"only6": "direct", "filtered": "punched"},
        "forwarding": {"only4": "reversed", "only6": "direct"}
        | dict.fromkeys(("filtered", "also filtered"), "reversed"),
    }
    watch_in_turn(swarm, swarm.video, swarm.named, expected)
    assert swarm.tracker.stats()["servers"] == 1


def test_a_box_that_joined_over_open_ipv6_maps_an_ipv4_port_and_keeps_both(swarm):
    home = swarm.bed.add_home(INSTANT, Router.RESETS, ipv6=Ipv6.OPEN)
    hosts = ("--host", f"[{swarm.machine.address6}]", "--host", swarm.machine.address)
    invite = swarm.run("invite", "--data", swarm.data, *hosts)["invite"]
    box = swarm.add_box(on=home.add_host(), join=invite)
    home.miniupnpd.start()
    box.start()
    box.wait_until(lambda: reachable(box) == [True, True], "to be open in both families")
    stats = box.stats()
    assert stats["mapping"]["protocol"] == "PCP"

    def rows():
        listed = swarm.tracker.api("boxes")["rows"]
        return [(row["host"], row["reachable"]) for row in listed if row["id"] == stats["id"]]

    box.wait_until(lambda: rows() == [(box.host.address6, True)], "to be listed")
