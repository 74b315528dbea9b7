"""Who is wired to whom.

    host -- router == line == [carrier's NAT] -- core == line == server

Addresses look public, since boxes and miniupnpd treat reserved ranges differently. They exist only
inside the bed: no device joins it to this machine's network.
"""

import itertools
import sys
import tempfile
from contextlib import ExitStack
from enum import StrEnum
from pathlib import Path

from tests.support.needs import need
from tests.support.testbed.hosts import Host
from tests.support.testbed.lines import SERVER_LINE, Line, Lines
from tests.support.testbed.routers import Miniupnpd, Router, rules

_CORE, _PREFIX6 = "11.0.0.1", "2a00:b0"
_CORE_HOPS = 5  # it stands for this many routers; the first alone reports an expired packet
_DEVICE_UP = "txqueuelen 8192 up"  # room for a tick's burst, so that only the line drops packets


class Ipv6(StrEnum):
    OPEN = "open"
    FILTERED = "filtered"


class Bed:
    def __init__(self, *, cubic_only=False, seed=0):
        """Connections begin with CUBIC, whatever was chosen before they were made.

        A program may choose otherwise afterwards, unless `cubic_only`. `seed` is for the lines.
        """
        self._congestion = "congctl lock cubic" if cubic_only else "congctl cubic"
        self._seed = seed
        self._numbers = itertools.count(1)

    def __enter__(self):
        need(sys.platform == "linux", "namespaces need Linux")
        with ExitStack() as self._undo:
            self.folder = Path(self._undo.enter_context(tempfile.TemporaryDirectory(prefix="bed-")))
            self.core = self._new_router()
            self.core.ip(f"address add {_CORE} dev lo", f"address add {_PREFIX6}::1 dev lo")
            self.core.nft(
                "table inet core { chain forward { type filter hook forward priority 0; "
                f"ip ttl < {_CORE_HOPS} drop; ip6 hoplimit < {_CORE_HOPS} drop; }}; }}"
            )
            self.lines = Lines(self._undo, self._seed)
            self._undo = self._undo.pop_all()
        return self

    def __exit__(self, *_):
        self._undo.close()

    def add_server(self, line=SERVER_LINE, *, ipv6=False):
        """A public host with no router."""
        host, number = Host(self._undo), next(self._numbers)
        host.address = f"11.{number}.0.1"
        host.address6 = f"{_PREFIX6}:{number}::1" if ipv6 else None
        self._subscribe(host, number, line)
        return host

    def add_carrier(self, kind=Router.DROPS):
        """A provider's own NAT, for homes to be `behind`. It carries IPv4 alone."""
        carrier, number = self._new_router(), next(self._numbers)
        carrier.address = f"11.{number}.0.1"
        self.core.ip(
            f"link add line{number} up type veth peer name wan0 netns {carrier.path}",
            f"address add 11.{number}.0.254/24 dev line{number}",
        )
        carrier.ip(
            "link set wan0 up",
            f"address add {carrier.address}/24 dev wan0",
            f"route add default via 11.{number}.0.254",
            "address add 100.64.0.1 dev lo",
        )
        carrier.nft(rules(kind))
        return carrier

    def add_home(self, line=None, kind=Router.DROPS, *, ipv6=None, behind=None):
        assert not (behind and (ipv6 or kind is Router.OPEN)), "A carrier hides its homes."
        router, number = self._new_router(), next(self._numbers)
        router.address = f"100.64.{number}.1" if behind else f"11.{number}.0.1"
        router.address6 = f"{_PREFIX6}:{number}::1" if ipv6 else None
        self._subscribe(router, number, line or Line(), behind)
        router.nft(rules(kind, filters_ipv6=ipv6 != Ipv6.OPEN))
        return Home(self, number, router, kind, behind)

    def reshape(self, home_or_server, line):
        """Change a line while it is in use."""
        self.lines.shape(getattr(home_or_server, "router", home_or_server), line)

    def new_host(self):
        return Host(self._undo)

    def routes(self, device, gateway=None, gateway6=None, ipv6=False):
        """Commands for `ip`. Only a route can give one namespace a default such as CUBIC."""
        via, via6 = (f"via {each}" if each else "" for each in (gateway, gateway6))
        commands = [f"route replace 0.0.0.0/0 {via} dev {device} {self._congestion}"]
        return commands + [f"route replace ::/0 {via6} dev {device} {self._congestion}"] * ipv6

    def _new_router(self):
        router = Host(self._undo)
        router.sysctl("ipv4/ip_forward", 1)
        router.sysctl("ipv6/conf/all/forwarding", 1)
        router.ip("link set lo up")
        return router

    def _subscribe(self, customer, number, line, carrier=None):
        provider, device = carrier or self.core, f"line{number}"
        self.lines.connect(customer, provider, device, line)
        ranges = [f"100.64.{number}.0/24" if carrier else f"11.{number}.0.0/16"]
        ranges += [f"{_PREFIX6}:{number}::/48"] * bool(customer.address6)
        provider.ip(
            f"link set {device} {_DEVICE_UP}",
            *(f"route add {each} dev {device}" for each in ranges),
        )
        customer.ip(
            "link set lo up",
            f"link set wan0 {_DEVICE_UP}",
            *(f"address add {each} dev wan0" for each in _addresses(customer)),
            *(f"route add unreachable {each}" for each in ranges),
            *self.routes("wan0", ipv6=bool(customer.address6)),
        )


class Home:
    """A router and its LAN. All homes behind NAT use the same private addresses."""

    def __init__(self, bed, number, router, kind, carrier):
        self.router, self.kind, self.hosts = router, kind, []
        self._bed, self._carrier = bed, carrier
        self._subnet = f"11.{number}.1" if kind is Router.OPEN else "192.168.1"
        self._subnet6 = f"{_PREFIX6}:{number}:1:" if router.address6 else None
        self.gateway = f"{self._subnet}.1"
        self._gateway6 = self._subnet6 and f"{self._subnet6}:1"
        router.ip(
            "link add lan0 up type bridge mcast_snooping 0",
            f"address add {self.gateway}/24 dev lan0",
            *[f"address add {self._gateway6}/64 dev lan0"] * bool(self._subnet6),
        )
        folder = bed.folder / f"home-{number}"
        folder.mkdir()
        self.miniupnpd = Miniupnpd(router, folder)

    @property
    def address(self):
        """Where the Internet sees its first host."""
        if self.kind is Router.OPEN:
            return self.hosts[0].address
        return (self._carrier or self.router).address

    def add_host(self):
        host, number = self._bed.new_host(), 20 + len(self.hosts)
        host.address = f"{self._subnet}.{number}"
        host.address6 = self._subnet6 and f"{self._subnet6}:{number}"
        cable = f"type veth peer name eth0 netns {host.path}"
        self.router.ip(f"link add port{number} master lan0 up {cable}")
        host.ip(
            "link set lo up",
            "link set eth0 up",
            f"address add {host.address}/24 dev eth0",
            *[f"address add {host.address6}/64 dev eth0"] * bool(host.address6),
            *self._bed.routes("eth0", self.gateway, self._gateway6, bool(host.address6)),
        )
        self.hosts.append(host)
        return host

    def forward(self, outside_port, host, port):
        rule = f'iifname "wan0" tcp dport {outside_port} dnat ip to {host.address}:{port}'
        self.router.nft(f"add rule inet router prerouting {rule}")

    def change_address(self):
        """As a provider does overnight. Connections through the old one die."""
        old = self.router.address
        subnet, _, last = old.rpartition(".")
        self.router.address = f"{subnet}.{int(last) + 1}"
        self.router.ip(
            f"address add {self.router.address} dev wan0", f"address delete {old}/32 dev wan0"
        )


def _addresses(host):
    return filter(None, (host.address, host.address6))
