"""Who can meet whom.

Two boxes meet if they share a LAN, or if in one IP family that both have, one can be dialled or
both can punch. A search asks this of hundreds of boxes, so it comes down to one `&` of two masks.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from ipaddress import ip_address, ip_network

from boxnet.wire.network import Address, is_ipv6
from boxnet.wire.sites import Router, Site
from tracker.swarms.reachability import is_loopback

NOWHERE = Address("", 0)
_IPV4, _IPV6, _BOTH = 1, 2, 3
_HOME_NETWORKS = tuple(
    map(ip_network, ("10.0.0.0/8", "172.16.0.0/12", "192.168.0.0/16", "fc00::/7"))
)


class Location:
    """What is known of a box's addresses. A box of release 1 has no sites."""

    __slots__ = ("_families", "_is_local", "_listeners", "lan", "sites", "traits", "wants")

    def __init__(self, joined: Address, reachable: bool | None, sites: Sequence[Site] = ()) -> None:
        """`reachable` is the outcome of the test at `joined`, or None before that."""
        self.sites = sites
        self.lan = next(filter(None, map(_lan, sites)), None)
        tested = [joined] if reachable else []
        tested += [Address(site.host, site.open_port) for site in sites if site.open_port]
        tested.sort(key=lambda address: is_ipv6(address.host))
        self._listeners = tuple((address, _families([address.host])) for address in tested)
        self._is_local = is_loopback(joined.host)
        hosts = [joined.host, *(site.host for site in sites)]
        self._families = _families(hosts) if sites else _BOTH
        # The test takes seconds where it fails, so until then a box with no router counts as open.
        hopeful = reachable is None and all(site.host == site.inside_host for site in sites)
        dialled = _families(each.host for each in (tested + [joined] * hopeful))
        punches = _families(site.host for site in sites if can_punch(site))
        self.traits = self._families | dialled << 2 | punches << 4
        self.wants = dialled | self._families << 2 | punches << 4

    @property
    def public_host(self) -> str:
        """The IPv4 address that a router stands in for it at, if any."""
        behind = (each for each in self.sites if not each.is_ipv6 and each.host != each.inside_host)
        return next((each.host for each in behind if not is_loopback(each.host)), "")

    @property
    def is_open(self) -> bool:
        return bool(self.wants & _BOTH)

    @property
    def is_confined(self) -> bool:
        """Whether it can meet only open boxes."""
        return self.traits <= _BOTH

    def meets(self, other: "Location") -> bool:
        return bool(self.wants & other.traits) or self.shares_lan(other)

    def shares_lan(self, other: "Location") -> bool:
        return self.lan is not None and self.lan == other.lan

    def listeners_for(self, other: "Location") -> list[Address]:
        """Where the other can dial this box. One beside the tracker is at the tracker's host."""
        return [
            Address("", each.port) if families == _BOTH and not other._is_local else each
            for each, families in self._listeners
            if families & other._families
        ]

    def address_for(self, other: "Location") -> Address:
        """For a contact. Boxes on one LAN are introduced instead, since few routers turn back."""
        if self.lan is None or self.lan != other.lan:
            for address, families in self._listeners:  # `listeners_for`, without its list
                if families & other._families:
                    is_beside = families == _BOTH and not other._is_local
                    return Address("", address.port) if is_beside else address
        return NOWHERE


class Audience:
    """Some boxes, for asking what share of them a box can meet."""

    def __init__(self, locations: Iterable[Location]) -> None:
        self._wants = Counter(each.wants for each in locations)
        self._shares: dict[int, float] = {}

    def share(self, location: Location) -> float:
        if (traits := location.traits) not in self._shares:
            met = sum(count for wants, count in self._wants.items() if wants & traits)
            self._shares[traits] = met / self._wants.total() if self._wants else 1.0
        return self._shares[traits]


def can_punch(site: Site) -> bool:
    return site.router is not Router.RANDOM_PORTS and not is_loopback(site.host)


def is_private(host: str) -> bool:
    """Unlike `ipaddress`, this leaves out loopback and link-local addresses."""
    try:
        address = ip_address(host)
    except ValueError:
        return False
    return any(address in network for network in _HOME_NETWORKS)


def _families(hosts: Iterable[str]) -> int:
    families = 0
    for host in hosts:
        families |= _BOTH if is_loopback(host) else _IPV6 if is_ipv6(host) else _IPV4
    return families


def _lan(site: Site) -> tuple[str, str] | None:
    """The address that the tracker saw, and the /24 that the box claims behind it."""
    inside = site.inside_host
    if site.is_ipv6 or site.host == inside or is_ipv6(inside) or not is_private(inside):
        return None
    return site.host, inside.rpartition(".")[0]
