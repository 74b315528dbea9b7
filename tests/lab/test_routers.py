"""The modelled routers let through what Linux's do."""

import asyncio
import math
from random import Random

import pytest

from boxnet import limits
from boxnet.errors import UnavailableError
from boxnet.wire.network import Address, DialOptions, ResetError, Role
from swarmlab.virtual.network import Host, Internet
from tests.lab.test_lines import Sink
from tests.support.lab import simulated

PORT = 5000


def internet():
    return Internet(asyncio.get_running_loop(), 0.04, 0.04)


def home(net, kind, carrier=None):
    """A box, behind a router of this kind, and perhaps behind a carrier's."""
    name = f"box{len(net.hosts)}"
    above = carrier and net.add_router(carrier, Random(f"carrier {name}"))
    router = kind and net.add_router(kind, Random(name), above)
    return Host(net, name, Role.BOX, math.inf, math.inf, router=router)


def outside(host):
    router = host.router and (host.router.above or host.router)
    return Address((router or host).address, PORT)


async def punch(host, other, options, after_seconds=0.0):
    await asyncio.sleep(after_seconds)
    sink = Sink()
    await host.punch(outside(other), Role.BOX, sink, options)
    sink.end.write(f"from {host.name}".encode())
    return sink


async def meet(one, other, hops=0, apart_seconds=0.1):
    """Both dial once. The second is too late for their SYNs to cross on the way."""
    sinks = await asyncio.gather(
        punch(one, other, DialOptions(PORT, True, hops)),
        punch(other, one, DialOptions(PORT), apart_seconds),
        return_exceptions=True,
    )
    await asyncio.sleep(1)
    if all(isinstance(each, UnavailableError) for each in sinks):
        return False
    assert [sink.frames for sink in sinks] == [[b"from box1"], [b"from box0"]]
    return True


@pytest.mark.parametrize(
    ("kinds", "carriers", "hops", "meets"),
    [
        (("drops", "drops"), (None, None), 0, True),
        (("resets", "drops"), (None, None), 0, True),
        (("resets", "resets"), (None, None), 0, False),
        (("resets", "resets"), (None, None), 2, True),
        (("drops", "random"), (None, None), 0, False),
        (("random", "drops"), (None, None), 2, False),
        (("drops", "drops"), ("drops", "drops"), 0, True),
        (("drops", "resets"), ("resets", None), 2, False),
        (("drops", "resets"), ("resets", None), 3, True),
        (("drops", "drops"), (None, "random"), 0, False),
    ],
)
@simulated
async def test_who_can_punch_through_to_whom(kinds, carriers, hops, meets):
    net = internet()
    one, other = (home(net, *each) for each in zip(kinds, carriers, strict=True))
    assert await meet(one, other, hops) is meets
    assert not asyncio.get_running_loop().timers()


@simulated
async def test_syns_that_cross_on_the_way_pass_routers_that_reset():
    net = internet()
    assert await meet(home(net, "resets"), home(net, "resets"), apart_seconds=0.01)


@simulated
async def test_two_clients_of_tls_do_not_meet():
    net = internet()
    one, other = home(net, "drops"), home(net, "drops")
    dials = punch(one, other, DialOptions(PORT)), punch(other, one, DialOptions(PORT))
    assert all("handshake" in str(e) for e in await asyncio.gather(*dials, return_exceptions=True))


@pytest.mark.parametrize(
    ("kind", "error", "seconds"),
    [("drops", UnavailableError, limits.CONNECT_SECONDS), ("resets", ResetError, 0.04)],
)
@simulated
async def test_a_listener_behind_a_router_cannot_be_dialled(kind, error, seconds):
    net = internet()
    caller, hidden = home(net, None), home(net, kind)
    await hidden.listen(Address("", PORT), Sink)
    with pytest.raises(UnavailableError) as raised:
        await punch(caller, hidden, DialOptions())
    assert (raised.type, net.loop.now) == (error, pytest.approx(seconds))


@pytest.mark.parametrize(("kind", "keeps_port"), [("drops", True), ("random", False)])
@simulated
async def test_a_listener_sees_the_router_and_not_the_box(kind, keeps_port):
    net, far = internet(), Sink()
    hidden, public = home(net, kind), home(net, None)
    await public.listen(Address("", PORT), lambda: far)
    near = await punch(hidden, public, DialOptions(6000))
    await asyncio.sleep(0.1)
    seen = public.identify(far.end)
    assert hidden.identify(near.end).local == ("192.168.1.2", 6000)
    assert (seen.host, seen.port == 6000) == (hidden.router.address, keeps_port)


@simulated
async def test_boxes_of_one_home_meet_by_their_inside_addresses_only():
    net = internet()
    one, stranger = home(net, "resets"), home(net, "resets")
    other = Host(net, "upstairs", Role.BOX, 0, 0, router=one.router)
    other.line = one.line
    await other.listen(Address("", PORT), Sink)
    inside, sink = Address(other.address, PORT), Sink()
    await one.connect(inside, Role.BOX, sink)
    assert net.loop.now < 0.01 and sink.end.on_own_subnet
    for caller, address in (one, outside(other)), (stranger, inside):
        with pytest.raises(UnavailableError):
            await caller.connect(address, Role.BOX, Sink())


@simulated
async def test_a_router_that_comes_back_at_a_new_address_has_lost_its_connections():
    net, far = internet(), Sink()
    hidden, public = home(net, "drops"), home(net, None)
    await public.listen(Address("", PORT), lambda: far)
    near = await punch(hidden, public, DialOptions())
    await asyncio.sleep(0.1)
    net.restart_router(hidden.router)
    far.end.write(b"to the old address")
    await asyncio.sleep(1)
    assert (near.frames, near.ended) == ([], False)
    near.end.write(b"from the new one")
    await asyncio.sleep(0.1)
    assert (far.frames, far.ended, near.ended) == ([b"from box0"], False, True)
