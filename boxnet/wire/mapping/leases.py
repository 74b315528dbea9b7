"""What the three protocols have in common.

A mapping is leased, so that one left by a crash goes away. A protocol that fails raises
`SilenceError` if no router speaks it, and otherwise an UnavailableError or FormatError whose text
fits after "No port is mapped: ".
"""

from ipaddress import IPv4Address
from typing import NamedTuple, Protocol

from boxnet.errors import UnavailableError

LEASE_SECONDS = 3600
OUTSIDE_PORTS = range(40_000, 60_000)  # clear of those from which boxes punch


class SilenceError(UnavailableError):
    """No router speaks this protocol."""


class NoOutsideError(UnavailableError):
    """The router has no public address, so a port on it would be of no use."""


class Wish(NamedTuple):
    host: str  # this machine, on the router's network
    port: int  # the listener's
    gateway: str | None  # None where the system does not say
    token: bytes  # the same in each run, so that a box that crashed gets back what it left
    needs_public: bool = True  # whether a port on a private outside address would be useless

    def accepts(self, outside: IPv4Address) -> bool:
        return outside.is_global if self.needs_public else not outside.is_unspecified


class Lease(NamedTuple):
    host: IPv4Address  # outside
    port: int
    seconds: int


class Mapper(Protocol):
    name: str

    async def map(self, outside_port: int) -> Lease:
        """Make or renew the mapping. If that port is taken, the lease names another."""

    async def unmap(self, outside_port: int) -> None: ...
