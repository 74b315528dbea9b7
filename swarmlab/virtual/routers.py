"""What home routers and carriers do to the packets that open connections, as Linux does it.

A router lets in only what answers a SYN that went out: the same two ports, and the same far host.
It does not turn its own hosts' packets back to them by its outside address.
"""

from enum import Enum
from random import Random
from typing import Literal

from boxnet.wire.network import Address

Kind = Literal["drops", "resets", "random"]
_REMEMBERED_SECONDS = 120.0  # a SYN that nothing has answered
EPHEMERAL_PORTS = (32768, 61000)


class Stray(Enum):
    """What becomes of a SYN that nothing waits for."""

    DROPPED = 0
    RESET = 1


class Router:
    def __init__(self, kind: Kind, address: str, random: Random, above: "Router | None") -> None:
        self.kind = kind
        self.address = address  # on the outside
        self.above = above  # a carrier's, or none if the address is public
        self._random = random
        # By the outside port and the far end: the inside end, and until when.
        self._open: dict[tuple[int, Address], tuple[Address, float]] = {}

    @property
    def stray(self) -> Stray:
        return Stray.RESET if self.kind == "resets" else Stray.DROPPED

    def send(self, source: Address, target: Address, now: float) -> Address:
        """Let a SYN out, and give the source that it then has."""
        self._open = {key: entry for key, entry in self._open.items() if entry[1] > now}
        known = (
            key[0] for key, entry in self._open.items() if (key[1], entry[0]) == (target, source)
        )
        port = next(known, 0)
        if not port:
            port = 0 if self.kind == "random" else source.port
            while not port or (port, target) in self._open:
                port = self._random.randrange(*EPHEMERAL_PORTS)
        self._open[port, target] = source, now + _REMEMBERED_SECONDS
        return Address(self.address, port)

    def receive(self, port: int, source: Address, now: float) -> Address | None:
        """Where a SYN from outside goes on to, if anywhere."""
        inside, until = self._open.get((port, source), (None, 0.0))
        return inside if until > now else None

    def forget(self, port: int, far: Address) -> None:
        """After a reset. Once a connection is made, further SYNs are strays too."""
        self._open.pop((port, far), None)

    def restart(self, address: str) -> None:
        self.address = address
        self._open.clear()
