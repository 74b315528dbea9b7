"""Modelled links. Each host has an uplink and a downlink, each one queue, served in order.

Rates are those of TCP's payload, and TLS records and handshakes are charged. Nothing is lost,
except to a host that has vanished: as with TCP, a partition holds data back until it heals.
"""

import asyncio
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, cast

from blake3 import blake3

from boxnet import limits
from boxnet.errors import UnavailableError
from boxnet.wire.network import (
    HANDSHAKE_BYTES,
    PEER_ID_BYTES,
    Address,
    Listener,
    Opening,
    Peer,
    Role,
    TcpState,
    wire_bytes,
)
from swarmlab.virtual.loop import VirtualLoop

HANDSHAKE = -1  # stands beside the kinds of message in `Internet.bytes_by_kind`
_SOCKET_BYTES = 2 * limits.SOCKET_UNSENT_BYTES  # the kernel's unsent bytes, and asyncio's
_WATCHED_QUEUE_SECONDS = 0.1  # shorter queues cannot fill a socket, and are not followed
_RETRANSMIT_SECONDS = 0.5


@dataclass
class Internet:
    loop: VirtualLoop
    box_round_trip_seconds: float
    server_round_trip_seconds: float
    zone_round_trip_seconds: float = 0.0  # added between boxes of different zones
    hosts: dict[str, "Host"] = field(default_factory=dict)
    bytes_by_kind: Counter[int] = field(default_factory=Counter)
    cross_zone_bytes: int = 0

    def delay_seconds(self, one: "Host", other: "Host") -> float:
        if one.role is not Role.BOX or other.role is not Role.BOX:
            return self.server_round_trip_seconds / 2
        between_zones = self.zone_round_trip_seconds if one.zone != other.zone else 0
        return (self.box_round_trip_seconds + between_zones) / 2


class Host:
    """One machine, and the `Network` that its daemon is handed."""

    def __init__(
        self, internet: Internet, name: str, role: Role, up: float, down: float, zone: str = ""
    ) -> None:
        self.internet = internet
        self.name = name
        self.role = role
        self.zone = zone
        self.up, self.down = up, down  # bytes per second
        self.own_id = blake3(name.encode()).digest(PEER_ID_BYTES)
        self.side = 0  # hosts on different sides of a partition cannot reach each other
        self.accepts = True  # False behind a router that lets nothing in
        self.bytes_sent = 0
        self.rewrite: Callable[[bytes], bytes] | None = None  # makes the host lie
        self.up_free_at = self.down_free_at = 0.0
        self.ends: dict[End, None] = {}
        self.listening: dict[int, Callable[[], asyncio.Protocol]] = {}
        self.present = True
        internet.hosts[name] = self

    def vanish(self) -> None:
        """As when the power is cut: peers are told nothing."""
        self.present = False
        self.listening.clear()
        for end in list(self.ends):
            end.lose(None)

    def identify(self, transport: asyncio.BaseTransport) -> Peer:
        other = cast(End, transport).other.host
        return Peer(other.own_id, other.role, other.name)

    async def listen(self, address: Address, accept: Callable[[], asyncio.Protocol]) -> Listener:
        self.listening[address.port] = accept
        return _Listener(self, address.port)

    async def connect(self, address: Address, role: Role, protocol: asyncio.Protocol) -> None:
        target = self.internet.hosts[address.host]
        delay = self.internet.delay_seconds(self, target)
        for _ in range(2):  # TCP's round trip, then that of TLS
            if not (self.reaches(target) and target.accepts):
                await asyncio.sleep(limits.CONNECT_SECONDS)
                raise UnavailableError(f"{address} does not answer")
            await asyncio.sleep(2 * delay + self.queue_seconds() + target.queue_seconds())
            accept = target.listening.get(address.port)
            if accept is None or target.role is not role or not self.present:
                raise UnavailableError(f"{address} refuses the connection")
        assert accept
        near, far = End(self, protocol, delay), End(target, accept(), delay)
        near.other, far.other = far, near
        for host in (self, target):
            host.occupy_uplink(HANDSHAKE_BYTES, HANDSHAKE)
        self.internet.loop.call_later(delay, far.open)
        near.open()

    async def punch(
        self, address: Address, role: Role, protocol: asyncio.Protocol, opening: Opening
    ) -> None:
        """These hosts have no routers to open, so only a listener can answer."""
        await self.connect(address, role, protocol)

    async def resolve(self, address: Address) -> list[Address]:
        return [address]

    def reaches(self, other: "Host") -> bool:
        return self.present and other.present and self.side == other.side

    def queue_seconds(self) -> float:
        return max(0.0, self.up_free_at - self.internet.loop.now)

    def occupy_uplink(self, size_bytes: int, kind: int) -> float:
        """Returns when the last byte has left."""
        self.bytes_sent += size_bytes
        self.internet.bytes_by_kind[kind] += size_bytes
        self.up_free_at = max(self.up_free_at, self.internet.loop.now) + size_bytes / self.up
        return self.up_free_at


@dataclass
class _Listener:
    host: Host
    port: int

    def close(self) -> None:
        self.host.listening.pop(self.port, None)


class End(asyncio.Transport):
    """One end of a connection. Each write is one frame."""

    other: "End"
    on_own_subnet = False

    def __init__(self, host: Host, protocol: asyncio.Protocol, delay_seconds: float) -> None:
        self.host = host
        self._loop = host.internet.loop
        self._protocol = protocol
        self._delay_seconds = delay_seconds
        self._opened = self._closed = self._paused = False
        self._unsent_bytes = 0
        self._held: list[bytes | None] = []  # by a partition
        self._delivered_bytes = 0
        self._round_trip_seconds = 2 * delay_seconds
        self._unacknowledged: deque[tuple[float, float, int]] = deque()  # when, round trip, bytes
        host.ends[self] = None

    def open(self) -> None:
        if not self._closed:
            self._opened = True
            self._protocol.connection_made(self)

    def write(self, data: bytes | bytearray | memoryview) -> None:
        if self._closed:
            return
        host, frame = self.host, bytes(data)
        if host.rewrite:
            frame = host.rewrite(frame)
        size = wire_bytes(len(frame))
        left_at = host.occupy_uplink(size, frame[5])
        if host.zone != self.other.host.zone and host.role is self.other.host.role:
            host.internet.cross_zone_bytes += size
        self._loop.call_at(left_at + self._delay_seconds, self.other._arrive, frame, size)
        self._acknowledge()
        acknowledged_at = left_at + 2 * self._delay_seconds
        round_trip = acknowledged_at - self._loop.now - size / host.up
        self._unacknowledged.append((acknowledged_at, round_trip, size))
        if left_at - self._loop.now > _WATCHED_QUEUE_SECONDS:
            self._hold_unsent(size)
            self._loop.call_at(left_at, self._hold_unsent, -size)

    def close(self) -> None:
        if not self._closed:
            left_at = max(self.host.up_free_at, self._loop.now)
            self._loop.call_at(left_at + self._delay_seconds, self.other._arrive, None, 0)
            self.lose(None)

    def abort(self) -> None:
        self.close()

    def lose(self, error: Exception | None) -> None:
        if not self._closed:
            self._closed = True
            del self.host.ends[self]
            if self._opened:
                self._loop.call_soon(self._protocol.connection_lost, error)

    def set_write_buffer_limits(self, high: int | None = None, low: int | None = None) -> None:
        pass

    def get_write_buffer_size(self) -> int:
        return self._unsent_bytes

    def get_extra_info(self, name: str, default: Any = None) -> Any:
        return self if name == "tcp" else default

    def state(self) -> TcpState:
        self._acknowledge()
        return TcpState(self._round_trip_seconds, 2 * self._delay_seconds, self._delivered_bytes, 0)

    def pace(self, bytes_per_second: float) -> None:
        pass

    def _acknowledge(self) -> None:
        while self._unacknowledged and self._unacknowledged[0][0] <= self._loop.now:
            _, self._round_trip_seconds, size = self._unacknowledged.popleft()
            self._delivered_bytes += size

    def _hold_unsent(self, size_bytes: int) -> None:
        self._unsent_bytes += size_bytes
        full = self._unsent_bytes > _SOCKET_BYTES
        if full != self._paused and not self._closed:
            self._paused = full
            (self._protocol.pause_writing if full else self._protocol.resume_writing)()

    def _arrive(self, frame: bytes | None, size: int) -> None:
        host, loop, sender = self.host, self._loop, self.other
        if self._held or host.side != sender.host.side:
            if not self._held:
                loop.call_later(_RETRANSMIT_SECONDS, self._retransmit)
            self._held.append(frame)
            sender._hold_unsent(size)
        elif self._closed:
            if host.present:  # its system answers with a reset
                loop.call_later(self._delay_seconds, sender.lose, ConnectionResetError())
        elif sender.host.present:
            done_at = host.down_free_at = max(loop.now, host.down_free_at + size / host.down)
            if done_at > loop.now or frame is None:
                loop.call_at(done_at, self._deliver, frame)
            else:
                self._deliver(frame)

    def _retransmit(self) -> None:
        if self._closed and self.other._closed:
            return
        if self.host.side != self.other.host.side:
            self._loop.call_later(_RETRANSMIT_SECONDS, self._retransmit)
            return
        held, self._held = self._held, []
        sizes = [wire_bytes(len(frame)) if frame else 0 for frame in held]
        for frame, size in zip(held, sizes, strict=True):
            self._arrive(frame, size)
        self.other._hold_unsent(-sum(sizes))

    def _deliver(self, frame: bytes | None) -> None:
        if frame is None:
            self.lose(None)
        elif not self._closed:
            self._protocol.data_received(frame)
