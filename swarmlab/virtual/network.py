"""Hosts, and the internet between their lines, which has delay and no limit of its own.

TLS records and handshakes are charged. As with TCP, a partition holds data back until it heals.
"""

import asyncio
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import count
from random import Random
from typing import cast

from blake3 import blake3

from boxnet.errors import UnavailableError
from boxnet.wire.keys.trust import Trust
from boxnet.wire.network import PEER_ID_BYTES, Address, DialOptions, Listener, Peer, Role
from swarmlab.virtual.congestion import Algorithm
from swarmlab.virtual.connection import End
from swarmlab.virtual.dialling import Dial
from swarmlab.virtual.line import Line, Route, Way
from swarmlab.virtual.loop import VirtualLoop
from swarmlab.virtual.routers import EPHEMERAL_PORTS, Kind, Router

HANDSHAKE = -1  # stands beside the kinds of message in `Internet.bytes_by_kind`
_LAN_DELAY_SECONDS = 0.0005
_LAN_RATE = 1e9 / 8


@dataclass
class Internet:
    loop: VirtualLoop
    box_round_trip_seconds: float
    server_round_trip_seconds: float
    zone_round_trip_seconds: float = 0.0  # added between boxes of different zones
    hosts: dict[str, "Host"] = field(default_factory=dict)
    bytes_by_kind: Counter[int] = field(default_factory=Counter)
    cross_zone_bytes: int = 0

    def __post_init__(self) -> None:
        # What has each address, behind each router. The public ones are behind none.
        self._places: dict[Router | None, dict[str, Host | Router]] = {None: {}}
        self._carriers: set[Router] = set()
        self._numbers = count(1)

    def add_router(self, kind: Kind, random: Random, carrier: Router | None = None) -> Router:
        if carrier:
            self._carriers.add(carrier)
        router = Router(kind, self._new_address(carrier), random, carrier)
        self._places[carrier][router.address] = router
        self._places[router] = {}
        return router

    def plug_in(self, host: "Host", router: Router | None) -> str:
        """Gives the host's address."""
        self.hosts[host.name] = host
        address = self._new_address(router)
        self._places[router][address] = host
        return address

    def restart_router(self, router: Router) -> None:
        """It comes back at another address, so the connections through it are dead."""
        places = self._places[router.above]
        del places[router.address]
        router.restart(self._new_address(router.above))
        places[router.address] = router
        for host in self._hosts_behind(router):
            for end in host.ends:
                end.severed = end.severed or not end.on_own_subnet

    def find(self, behind: Router | None, address: str) -> "Host | Router | None":
        return self._places[behind].get(address)

    def host_at(self, place: "Host | Router") -> "Host":
        """One that stands for the place: it is as far away, and on the same line."""
        while isinstance(place, Router):
            place = next(iter(self._places[place].values()))
        return place

    def route(self, one: "Host", other: "Host") -> Route:
        if one.line is other.line:
            return Route(Way(_LAN_RATE), _LAN_DELAY_SECONDS, Way(_LAN_RATE))
        if one.role is not Role.BOX or other.role is not Role.BOX:
            round_trip = self.server_round_trip_seconds
        else:
            between_zones = self.zone_round_trip_seconds if one.zone != other.zone else 0
            round_trip = self.box_round_trip_seconds + between_zones
        delay = one.line.delay_seconds + round_trip / 2 + other.line.delay_seconds
        return Route(one.line.up, delay, other.line.down)

    def _hosts_behind(self, router: Router) -> list["Host"]:
        return [
            host
            for place in self._places[router].values()
            for host in (self._hosts_behind(place) if isinstance(place, Router) else [place])
        ]

    def _new_address(self, behind: Router | None) -> str:
        if behind and behind not in self._carriers:
            return f"192.168.1.{len(self._places[behind]) + 2}"  # the same in every home
        high, low = divmod(next(self._numbers), 256)
        return f"100.{64 + high}.{low}.1" if behind else f"11.{high}.{low}.1"


class Host:
    """One machine, and the `Network` that its daemon is handed."""

    def __init__(
        self,
        internet: Internet,
        name: str,
        role: Role,
        up: float,
        down: float,
        zone: str = "",
        *,
        router: Router | None = None,
    ) -> None:
        self.internet = internet
        self.name = name
        self.role = role
        self.zone = zone
        self.line = Line(Way(up), Way(down))
        self.congestion: Algorithm = "cubic"
        self.own_id = blake3(name.encode()).digest(PEER_ID_BYTES)
        self.trust: Trust | None = None
        self.side = 0  # hosts on different sides of a partition cannot reach each other
        self.accepts = True  # False behind a firewall that nothing can punch
        self.bytes_written = 0  # by its daemon
        self.bytes_sent = 0  # with what was sent again, and with headers where the line has them
        self.rewrite: Callable[[bytes], bytes] | None = None  # makes the host lie
        self.ends: dict[End, None] = {}
        self.listening: dict[int, Callable[[], asyncio.Protocol]] = {}
        self.present = True
        self.dials: dict[tuple[int, Address], Dial] = {}  # by their own port and the far end
        self.router = router
        self.address = internet.plug_in(self, router)
        self._ports = Random(name)

    @property
    def up(self) -> float:
        """Bytes per second."""
        return self.line.up.rate

    @up.setter
    def up(self, rate: float) -> None:
        self.line.up.rate = rate

    @property
    def down(self) -> float:
        return self.line.down.rate

    @down.setter
    def down(self, rate: float) -> None:
        self.line.down.rate = rate

    def vanish(self) -> None:
        """As when the power is cut: peers are told nothing."""
        self.present = False
        self.listening.clear()
        for end in list(self.ends):
            end.lose(None)

    def identify(self, transport: asyncio.BaseTransport) -> Peer:
        end = cast(End, transport)
        return Peer(end.other.host.own_id, end.other.host.role, *end.remote, end.local)

    async def listen(self, address: Address, accept: Callable[[], asyncio.Protocol]) -> Listener:
        port = address.port or self._free_port()
        self.listening[port] = accept
        return _Listener(self, port)

    async def resolve(self, address: Address) -> list[Address]:
        if host := self.internet.hosts.get(address.host):
            return [Address(host.address, address.port)]
        return [address] if address.host[:1].isdigit() else []

    async def connect(self, address: Address, role: Role, protocol: asyncio.Protocol) -> None:
        if not (found := await self.resolve(address)):
            raise UnavailableError(f"the host name of {address} is not known")
        await self.punch(found[0], role, protocol, DialOptions())

    async def punch(
        self, address: Address, role: Role, protocol: asyncio.Protocol, options: DialOptions
    ) -> None:
        local = Address(self.address, options.from_port or self._free_port())
        if options.from_port and (
            local.port in self.listening
            or (local.port, address) in self.dials
            or any((end.local, end.remote) == (local, address) for end in self.ends)
        ):
            raise UnavailableError(f"port {local.port} is in use towards {address}")
        await Dial(self, (local, address), role, protocol, options).run()

    def reaches(self, other: "Host") -> bool:
        return self.present and other.present and self.side == other.side

    def queue_seconds(self) -> float:
        return self.line.up.wait_seconds(self.internet.loop.now)

    def count_written(self, size_bytes: int, kind: int, to: "Host") -> None:
        self.bytes_written += size_bytes
        self.internet.bytes_by_kind[kind] += size_bytes
        if self.zone != to.zone and self.role is to.role:
            self.internet.cross_zone_bytes += size_bytes

    def send_packet(self, to: "Host", size_bytes: int) -> float | None:
        """One of a handshake. Gives the seconds that it takes, or None if it is lost."""
        if not self.present:
            return None
        self.count_written(size_bytes, HANDSHAKE, to)
        self.bytes_sent += size_bytes + self.line.up.header_bytes
        return self.internet.route(self, to).cross(size_bytes, self.internet.loop.now)

    def _free_port(self) -> int:
        taken = {*self.listening, *(port for port, _ in self.dials)}
        taken.update(end.local.port for end in self.ends)
        while (port := self._ports.randrange(*EPHEMERAL_PORTS)) in taken:
            pass
        return port


@dataclass
class _Listener:
    host: Host
    port: int

    def close(self) -> None:
        self.host.listening.pop(self.port, None)
