"""The lines and routers that a scenario describes, and the hosts on them."""

import math
from collections.abc import Iterator
from functools import partial
from random import Random

from boxnet.wire.network import Role
from swarmlab.scenario import Boxes, Links, RouterKind, Scenario
from swarmlab.virtual.line import HEADER_BYTES, Line, Way
from swarmlab.virtual.network import Host, Internet
from swarmlab.virtual.routers import Router

LEAST_UPLINK = 16_000  # a box that uploads nothing still sends requests


def server_line(links: Links) -> Line:
    way = partial(Way, header_bytes=HEADER_BYTES * links.headers)
    rate = links.real_server_upload or links.server_upload
    return Line(way(rate, queue_seconds=_seconds(links.server_queue_ms)), way(math.inf))


def box_hosts(internet: Internet, scenario: Scenario, seed: int) -> Iterator[tuple[Host, Boxes]]:
    links, order, number = scenario.links, Random(seed), 0
    for group in scenario.boxes:
        end = number + group.count
        for kind, uplink, delay_ms in _homes(group, order):
            random = Random(f"{seed} home {number}")
            way = partial(
                Way,
                queue_seconds=_seconds(group.queue_ms),
                loss=group.loss,
                jitter_seconds=group.jitter_ms / 1000,
                header_bytes=HEADER_BYTES * links.headers,
                random=random,
            )
            line = Line(way(uplink), way(group.download), delay_ms / 1000)
            carrier = _router(internet, group.carrier, random, None)
            router = _router(internet, kind, random, carrier)
            zone = f"zone{number // group.per_home % links.zones}" if links.zones > 1 else ""
            for _ in range(min(group.per_home, end - number)):
                host = Host(internet, f"box{number}", Role.BOX, 0, 0, zone, router=router)
                host.line, host.accepts, host.congestion = line, group.reachable, links.congestion
                number += 1
                yield host, group


def _homes(group: Boxes, order: Random) -> Iterator[tuple[RouterKind, float, float]]:
    """The router, uplink and delay of each. A seed gives the same homes as on the test bed."""
    count = group.homes
    kinds = [group.routers[n % len(group.routers)] for n in range(count)]
    kinds = order.sample(kinds, count)
    uplink = group.real_upload or max(group.upload or 0, LEAST_UPLINK)
    uplinks = _ranging(uplink, group.most_real_upload, count, order)
    delays = _ranging(group.delay_ms, group.most_delay_ms, count, order)
    return zip(kinds, uplinks, delays, strict=True)


def _ranging(least: float, most: float | None, count: int, order: Random) -> list[float]:
    """In equal ratios, shuffled."""
    if not most:
        return [least] * count
    steps = max(1, count - 1)
    return order.sample([least * (most / least) ** (n / steps) for n in range(count)], count)


def _router(
    internet: Internet, kind: RouterKind, random: Random, carrier: Router | None
) -> Router | None:
    return None if kind == "open" else internet.add_router(kind, random, carrier)


def _seconds(milliseconds: float | None) -> float | None:
    return None if milliseconds is None else milliseconds / 1000
