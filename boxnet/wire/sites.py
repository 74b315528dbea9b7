"""Where a box is in one IP family, what router it is behind, and the ways in which boxes meet."""

from enum import IntEnum, StrEnum

from msgspec import Struct

from boxnet.wire.network import is_ipv6


class Router(StrEnum):
    NONE = "none"  # addresses are not rewritten, though a firewall may filter
    KEEPS_PORTS = "keeps-ports"
    CHANGES_PORTS = "changes-ports"  # but gives an inside port the same one for every peer
    RANDOM_PORTS = "random-ports"  # so nobody can know where to punch


class Way(IntEnum):
    """How a link was made. The numbers are those of `messages.Route`."""

    DIRECT = 0  # the box that wanted it dialled
    REVERSED = 1  # the other box dialled
    LAN = 2
    PUNCHED = 3

    @property
    def label(self) -> str:
        return self.name.lower()


class Site(Struct, array_like=True, frozen=True):
    """Trackers pass this on to their cluster, so add fields only at the end."""

    host: str  # of a link, as a tracker saw it
    port: int
    inside_host: str  # of the same link, as the box has it
    inside_port: int
    random_ports: bool = False
    open_port: int = 0  # where the box answered, if a test apart from that of its `Join` was made

    @property
    def is_ipv6(self) -> bool:
        return is_ipv6(self.host)

    @property
    def router(self) -> Router:
        if self.random_ports:
            return Router.RANDOM_PORTS
        if self.port != self.inside_port:
            return Router.CHANGES_PORTS
        return Router.NONE if self.host == self.inside_host else Router.KEEPS_PORTS
