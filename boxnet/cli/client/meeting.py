"""How a box meets others, in words, for `status` and `doctor`."""

from collections import Counter
from collections.abc import Mapping

from msgspec import Struct

from boxnet.wire.network import is_ipv6
from boxnet.wire.sites import Router

_ROUTERS: dict[str, str] = {
    Router.NONE: "no router in the way",
    Router.KEEPS_PORTS: "behind a router that keeps ports",
    Router.CHANGES_PORTS: "behind a router that changes ports",
    Router.RANDOM_PORTS: "behind a router that picks ports at random",
}
_WAYS = {"reversed": "dialled back", "lan": "on the LAN"}


class SeenAddress(Struct):
    host: str
    router: str
    reachable: bool | None

    def __str__(self) -> str:
        family = "IPv6" if is_ipv6(self.host) else "IPv4"
        opened = ", open" if self.reachable else ""
        return f"{family} {self.host}, {_ROUTERS.get(self.router, self.router)}{opened}"


class PortMapping(Struct):
    """Empty for a box of release 1."""

    detail: str = ""
    remedy: str = ""


class _Link(Struct):
    way: str


class Meeting(Struct):
    """Empty for a box of release 1."""

    addresses: list[SeenAddress] = []
    links: list[_Link] = []

    @property
    def punches(self) -> bool:
        return any(each.router != Router.RANDOM_PORTS for each in self.addresses)

    def ways(self) -> str:
        return describe_ways(Counter(link.way for link in self.links))


def describe_ways(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{count} {_WAYS.get(way, way)}" for way, count in counts.items() if count)


def describe_routers(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{count} {router}" for router, count in counts.items() if count)
