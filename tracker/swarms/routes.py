"""The routes by which two boxes try to meet, the cheapest first. It has no I/O.

Each is a pair: the asker's part and the other box's. A route starts when the one before it has had
its time, unless there is a link by then.

A box chooses nothing of where another dials. Outside hosts are those that a tracker saw, listeners
have answered a test, and other ports are seen or drawn here. A claimed inside host is used only
behind the same outside address, and within the /24 of the box that dials it.
"""

from collections.abc import Iterator
from random import Random
from typing import NamedTuple

from boxnet.wire.messages import Route
from boxnet.wire.sites import Router, Site, Way
from tracker.swarms.location import Location, can_punch, is_private

FRESH_PORTS = range(20_000, 32_000)  # below those that systems pick for themselves
_LAN_MS = 300
_DIAL_MS = 1200  # to a tested listener, which fails only if something has changed
_PUNCH_MS = 400
_SHARED_PUNCH_MS = 1500  # the next needs the same four numbers, so this one's redials must be over
_HEAD_START_MS = 100  # of a short-lived SYN; orders reach two boxes about this far apart at most
_HOPS = (2, 3, 5)  # past a home's router, past a carrier's NAT too, and past one that is further


class _Step(NamedTuple):
    askers: Route
    others: Route
    takes_ms: int


def between(asker: Location, other: Location, random: Random) -> tuple[list[Route], list[Route]]:
    askers, others, after_ms = [], [], 0
    for step in _steps(asker, other, random):
        step.askers.after_ms += after_ms
        step.others.after_ms += after_ms
        askers.append(step.askers)
        others.append(step.others)
        after_ms += step.takes_ms
    return askers, others


def _steps(asker: Location, other: Location, random: Random) -> Iterator[_Step]:
    if asker.shares_lan(other):
        host = next(site.inside_host for site in asker.sites if not site.is_ipv6)
        port = random.choice(FRESH_PORTS)
        listens, dials = (Route(Way.LAN, 0, serves, host, port) for serves in (True, False))
        yield _Step(listens, dials, _LAN_MS)
    for listener in other.listeners_for(asker):
        yield _Step(Route(Way.DIRECT, 0, False, *listener), _await(Way.DIRECT), _DIAL_MS)
    for listener in asker.listeners_for(other):
        yield _Step(_await(Way.REVERSED), Route(Way.REVERSED, 0, False, *listener), _DIAL_MS)
    pairs = [(a, b) for a in asker.sites for b in other.sites if _may_punch(a, b)]
    for ours, theirs in pairs:
        yield _punch(ours, theirs, 0, random)
    for ours, theirs in pairs:
        if not ours.is_ipv6:
            for hops in _HOPS[1:2] if _shared(ours, theirs) else _HOPS:
                yield _punch(ours, theirs, hops, random)


def _await(way: Way) -> Route:
    return Route(way, 0, True, "", 0)


def _may_punch(ours: Site, theirs: Site) -> bool:
    """A box on the tracker's own LAN is seen at an address that means another device elsewhere."""
    alike = ours.is_ipv6 == theirs.is_ipv6 and is_private(ours.host) == is_private(theirs.host)
    return alike and can_punch(ours) and can_punch(theirs)


def _shared(ours: Site, theirs: Site) -> bool:
    return ours.router is theirs.router is Router.CHANGES_PORTS


def _punch(ours: Site, theirs: Site, hops: int, random: Random) -> _Step:
    """With `hops`, the asker opens its own routers unheard, so that no reset can close them.

    It is the TLS server, since that end can speak first.
    """
    our_inside, our_port = _ports(ours, random)
    their_inside, their_port = _ports(theirs, random)
    return _Step(
        Route(Way.PUNCHED, 0, True, theirs.host, their_port, our_inside, hops),
        Route(Way.PUNCHED, _HEAD_START_MS if hops else 0, False, ours.host, our_port, their_inside),
        _SHARED_PUNCH_MS if _shared(ours, theirs) else _PUNCH_MS,
    )


def _ports(site: Site, random: Random) -> tuple[int, int]:
    """Inside and outside. On a fresh port, a router holds nothing from an earlier failure."""
    if site.router is Router.CHANGES_PORTS:
        return site.inside_port, site.port
    port = random.choice(FRESH_PORTS)
    return port, port
