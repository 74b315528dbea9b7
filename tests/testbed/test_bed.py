"""The test bed does to packets what it says, since figures and tests rest on it."""

import os
import socket
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import pytest

from benchmarks.support.homes.floor import floor_share
from benchmarks.support.homes.workloads import WORKLOADS
from tests.support.swarm import wait_until
from tests.support.testbed import MBIT, Bed, Ipv6, Line, Router
from tests.support.testbed.household import PAYLOAD_SHARE

SHORT = Line(delay_seconds=0.001)
PORT = 7000


@pytest.fixture(scope="module")
def bed():
    with Bed() as made:
        yield made


@pytest.fixture
def server(bed):
    return bed.add_server(SHORT, ipv6=True)


def listen(host, address=""):
    listener = host.socket(socket.AF_INET6 if ":" in address else socket.AF_INET)
    listener.bind((address, PORT))
    listener.listen()
    return listener


def dial(host, address, seconds=30, source=None):
    with host.entered():
        return socket.create_connection((address, PORT), seconds, source)


def burst(bed, server, line, count, size):
    """The numbers of those packets that cross the line, and how long the last took."""
    home = bed.add_home(line)
    sender, receiver = (
        each.socket(socket.AF_INET, socket.SOCK_DGRAM) for each in (home.add_host(), server)
    )
    receiver.bind(("", PORT))
    receiver.settimeout(0.05)
    began = time.monotonic()
    for number in range(count):
        sender.sendto(bytes([number]) * size, (server.address, PORT))
    numbers = []
    while True:
        try:
            if not (packet := receiver.recv(size)):
                return numbers, time.monotonic() - began
            numbers.append(packet[0])
        except TimeoutError:
            sender.sendto(b"", (server.address, PORT))  # marks the end, if it is not lost


def test_a_line_takes_its_time_and_keeps_the_order_through_jitter(bed, server):
    line = Line(up=1 * MBIT, queue_seconds=9, delay_seconds=0.1, jitter_seconds=0.01)
    numbers, seconds = burst(bed, server, line, 40, 1208)  # 10 ms each, with headers
    assert numbers == list(range(40))
    assert seconds >= 0.4 + 0.1


def test_a_full_queue_drops_the_latest_packets(bed, server):
    numbers, _ = burst(bed, server, Line(up=0.1 * MBIT, queue_seconds=0.35), 100, 1208)
    assert numbers[:4] == [0, 1, 2, 3] and len(numbers) < 50


def test_a_lossy_line_loses_its_share(bed, server):
    numbers, _ = burst(bed, server, Line(loss=0.25), 200, 1)
    assert 120 < len(numbers) < 180


@pytest.mark.parametrize(
    ("kind", "keeps_ports", "stray_meets"),
    [
        (Router.OPEN, True, None),
        (Router.DROPS, True, TimeoutError),
        (Router.RESETS, True, ConnectionRefusedError),
        (Router.UNFILTERED, True, ConnectionRefusedError),
        (Router.RANDOM, False, TimeoutError),
    ],
)
def test_each_kind_of_router(bed, server, kind, keeps_ports, stray_meets):
    home = bed.add_home(SHORT, kind)
    host, listener = home.add_host(), listen(server)
    seen = []
    for port in (5001, 5002):
        with dial(host, server.address, source=("", port)), listener.accept()[0] as accepted:
            seen.append(accepted.getpeername())
    assert {address for address, _ in seen} == {home.address}
    assert ([port for _, port in seen] == [5001, 5002]) == keeps_ports
    listen(host)
    if stray_meets:
        with pytest.raises(stray_meets):
            dial(server, home.address, 0.2 if stray_meets is TimeoutError else 30)
    else:
        dial(server, home.address).close()


def test_homes_behind_a_carrier_share_its_address(bed, server):
    carrier = bed.add_carrier()
    listen(server)
    hosts = [bed.add_home(SHORT, behind=carrier).add_host() for _ in range(2)]
    with dial(hosts[0], server.address), dial(hosts[1], server.address):
        assert wait_until(server.connected_to) == {carrier.address}


def test_ipv6_is_open_or_filtered(bed, server):
    opened, filtered = (bed.add_home(SHORT, ipv6=each).add_host() for each in Ipv6)
    for host in (opened, filtered):
        listen(host, host.address6)
    dial(filtered, opened.address6).close()
    with pytest.raises(TimeoutError):
        dial(opened, filtered.address6, 0.2)


@pytest.mark.parametrize("cubic_only", [False, True])
def test_connections_use_cubic_and_may_be_held_to_it(cubic_only):
    with Bed(cubic_only=cubic_only) as bed:
        server, host = bed.add_server(SHORT), bed.add_home(SHORT).add_host()
        listener = listen(server)
        option = socket.IPPROTO_TCP, socket.TCP_CONGESTION
        with dial(host, server.address) as near, listener.accept()[0] as far:
            for end in (near, far):
                assert end.getsockopt(*option, 5) == b"cubic"
                with suppress(PermissionError):
                    end.setsockopt(*option, b"reno")
                assert (end.getsockopt(*option, 5) == b"cubic") == cubic_only


def test_the_core_has_no_route_out(bed):
    for family in ("-4", "-6"):
        assert "default" not in bed.core.run("ip", family, "route", "show", "table", "all")


def test_what_ran_on_a_bed_ends_when_its_owner_is_killed(bed):
    script = """if True:
        import subprocess, time
        from tests.support.testbed import Bed
        with Bed() as bed:
            shell = "echo; exec sleep 600"
            sleeper = bed.add_server().spawn("sh", "-c", shell, stdout=subprocess.PIPE)
            sleeper.stdout.readline()
            print(sleeper.pid, bed.lines.process.pid, flush=True)
            time.sleep(600)"""
    with subprocess.Popen(
        [sys.executable, "-c", script],
        stdout=subprocess.PIPE,
        text=True,
        cwd=Path(__file__).parents[2],
        env=os.environ | {"TMPDIR": str(bed.folder)},
    ) as owner:
        namespaces = [Path("/proc", pid, "ns/net") for pid in owner.stdout.readline().split()]
        alive = [each.exists() for each in namespaces]
        owner.kill()
    assert alive == [True, True]
    wait_until(lambda: not any(each.exists() for each in namespaces))


@pytest.mark.parametrize(
    ("routers", "up_mbit", "copies"),
    [
        ((Router.DROPS,), 8, 1),
        ((Router.RANDOM,), 8, 4),
        ((Router.OPEN,), 1, 3),  # four uplinks carry a quarter of a copy each
        ((Router.OPEN, Router.RANDOM, Router.RANDOM, Router.RANDOM), 4, 2),  # one feeds three
    ],
)
def test_the_floor_follows_uplinks_and_who_can_meet(routers, up_mbit, copies):
    line = Line(up=up_mbit * MBIT / PAYLOAD_SHARE)
    workload = replace(WORKLOADS["homes"], viewers=4, gap_seconds=0, line=line, routers=routers)
    floor = floor_share(workload, workload.homes(seed=0))
    assert floor * PAYLOAD_SHARE == pytest.approx(copies / 4, abs=0.001)
