"""The network as daemons see it: authenticated byte streams. TLS and swarmlab both provide it."""

import asyncio
from collections.abc import Callable
from enum import IntEnum
from typing import TYPE_CHECKING, NamedTuple, Protocol

from boxnet.errors import UnavailableError

if TYPE_CHECKING:
    from boxnet.wire.keys.trust import Trust

PEER_ID_BYTES = 16
# What TLS 1.3 adds to each record, and the most that a record carries.
RECORD_OVERHEAD_BYTES = 22
RECORD_BYTES = 16384
HANDSHAKE_BYTES = 1000  # each way, about: TLS 1.3 with one Ed25519 certificate


class Role(IntEnum):
    STRANGER = 0  # has no certificate; only a tracker listens to one, to enrol it
    BOX = 1
    TRACKER = 2
    SERVER = 3


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    def announced(self, bound_port: int) -> "Address":
        """What to tell the tracker of a listener here. No host means: the one that it sees."""
        return Address("" if self.host in ("0.0.0.0", "::") else self.host, bound_port)


class Peer(NamedTuple):
    """Who is at the other end of a stream, as proved by its certificate."""

    id: bytes  # the hash of its public key; empty for a stranger
    role: Role
    host: str  # where the stream comes from, which says nothing about identity
    port: int = 0
    local: Address = Address("", 0)  # our own end, before any router has rewritten it
    refusal: str = ""  # why its certificate no longer counts; a newer edition may say otherwise


class DialOptions(NamedTuple):
    """How one end opens a TCP connection that has to pass routers."""

    from_port: int = 0  # 0: any. It may be the port of an open stream to a tracker
    serves: bool = False  # this end is the TLS server, as one of two that dial each other must be
    hops: int = 0  # the TTL of the first SYN, which TCP repeats in full after a second; 0: full


class ResetError(UnavailableError):
    """A SYN was answered with a reset, by a router or by a port where nothing waits."""


class TcpState(NamedTuple):
    round_trip_seconds: float  # of the data that was acknowledged last, queues included
    least_round_trip_seconds: float
    delivered_bytes: int  # acknowledged since the stream opened
    unsent_bytes: int  # written, and not yet on the wire


class Tcp(Protocol):
    """The connection under a stream, which its transport gives as the extra info "tcp"."""

    @property
    def on_own_subnet(self) -> bool: ...

    @property
    def on_loopback(self) -> bool: ...

    @property
    def bears_loss(self) -> bool:
        """Whether its rate holds up when packets are lost at random, as BBR's does."""

    def state(self) -> TcpState | None:
        """None where the system does not tell."""

    def pace(self, bytes_per_second: float) -> None:
        """Let packets leave no faster than this, which may be infinite."""

    def allow_unsent(self, size_bytes: int) -> None:
        """Let the kernel hold this much that has not left, if that is more than the usual."""


class Listener(Protocol):
    @property
    def port(self) -> int: ...

    def close(self) -> None: ...


class Network(Protocol):
    @property
    def own_id(self) -> bytes: ...

    @property
    def trust(self) -> "Trust | None":
        """None where peers show no certificates."""

    async def connect(self, address: Address, role: Role, protocol: asyncio.Protocol) -> None:
        """Open a stream to a peer that proves `role`, or raise UnavailableError with the cause."""

    async def punch(
        self, address: Address, role: Role, protocol: asyncio.Protocol, options: DialOptions
    ) -> None:
        """Like `connect`, to a numeric address. The peer may listen, or dial back meanwhile."""

    async def resolve(self, address: Address) -> list[Address]:
        """The numeric addresses that a name stands for, IPv4 first; none if it is not known."""

    async def listen(self, address: Address, accept: Callable[[], asyncio.Protocol]) -> Listener:
        """Accept streams; an empty host means every IPv4 and IPv6 interface."""

    def identify(self, transport: asyncio.BaseTransport) -> Peer:
        """Name the peer of a stream. Called once, from `connection_made`."""


def is_ipv6(host: str) -> bool:
    return ":" in host


def wire_bytes(frame_bytes: int) -> int:
    """What one write of this size costs on the uplink."""
    return frame_bytes + RECORD_OVERHEAD_BYTES * -(-frame_bytes // RECORD_BYTES)
