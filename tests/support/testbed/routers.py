"""What routers do to packets, as nftables rules. The Internet is at wan0."""

import subprocess
import uuid
from enum import StrEnum

from tests.support.needs import need_program
from tests.support.swarm import wait_until


class Router(StrEnum):
    OPEN = "open"  # no NAT and no filter: hosts have public addresses
    DROPS = "drops"  # keeps ports, and drops strays
    RESETS = "resets"  # keeps ports, and refuses strays
    UNFILTERED = "unfiltered"  # strays reach its own stack, which then holds on to their ports
    RANDOM = "random"  # picks a port at random for each connection, and drops strays


_STRAY = 'iifname "wan0" ct state new,invalid meta l4proto'
_INPUT = {
    Router.DROPS: f"{_STRAY} {{ tcp, udp }} drop",
    Router.RANDOM: f"{_STRAY} {{ tcp, udp }} drop",
    Router.RESETS: f"{_STRAY} tcp reject with tcp reset; {_STRAY} udp reject",
}


def rules(kind, filters_ipv6=True):
    translates = kind is not Router.OPEN
    masquerade = 'oifname "wan0" meta nfproto ipv4 masquerade'
    return f"""
        table inet router {{
            chain mapped_forward {{}}
            chain mapped_prerouting {{}}
            chain mapped_postrouting {{}}
            chain input {{
                type filter hook input priority 0
                {_INPUT.get(kind, "")}
            }}
            chain forward {{
                type filter hook forward priority 0
                iifname != "wan0" accept
                ct state established,related accept
                ct status dnat accept
                jump mapped_forward
                {"meta nfproto ipv4 drop" if translates else ""}
                {"meta nfproto ipv6 drop" if filters_ipv6 else ""}
            }}
            chain prerouting {{
                type nat hook prerouting priority -100
                jump mapped_prerouting
            }}
            chain postrouting {{
                type nat hook postrouting priority 100
                jump mapped_postrouting
                {masquerade if translates else ""} {"fully-random" * (kind is Router.RANDOM)}
            }}
        }}"""


class Miniupnpd:
    """Maps ports on a router, by PCP, NAT-PMP and UPnP."""

    def __init__(self, router, folder):
        self._router, self._folder = router, folder
        self._process = None

    @property
    def log(self):
        return (self._folder / "miniupnpd.log").read_text(errors="replace")

    def start(self, *, upnp=True, pcp=True, ports="1024-65535", settings=""):
        """`pcp` includes NAT-PMP. `ports` are the outside ones that it will map."""
        path = self._folder / "miniupnpd.conf"
        answer = {True: "yes", False: "no"}
        path.write_text(
            f"ext_ifname=wan0\nlistening_ip=lan0\nsecure_mode=yes\nuuid={uuid.uuid4()}\n"
            f"enable_upnp={answer[upnp]}\nenable_natpmp={answer[pcp]}\n"
            "upnp_table_name=router\nupnp_nat_table_name=router\n"
            "upnp_forward_chain=mapped_forward\nupnp_nat_chain=mapped_prerouting\n"
            f"upnp_nat_postrouting_chain=mapped_postrouting\n{settings}\n"
            f"allow {ports} 192.168.0.0/16 1024-65535\ndeny 0-65535 0.0.0.0/0 0-65535\n"
        )
        pid = self._folder / "miniupnpd.pid"
        pid.unlink(missing_ok=True)
        with (self._folder / "miniupnpd.log").open("wb") as log:
            argv = need_program("miniupnpd"), "-d", "-f", path, "-P", pid
            self._process = self._router.spawn(*argv, stdout=log, stderr=subprocess.STDOUT)
        ready = "Listening for NAT-PMP" if pcp else "HTTP listening"
        wait_until(lambda: self._process.poll() is not None or ready in self.log, "miniupnpd")
        assert self._process.poll() is None, self.log

    def speak(self, protocol):
        """Start, so that this is the first protocol to be answered."""
        if protocol == "NAT-PMP":
            self._filter("input", "udp dport 5351 @th,64,8 2 reject")  # by the version's byte
        self.start(upnp=protocol == "UPnP", pcp=protocol != "UPnP")

    def hide_from_searches(self):
        self._filter("output", "udp sport 1900 drop")

    def _filter(self, hook, rule):
        chain = f"chain {hook} {{ type filter hook {hook} priority 0; {rule}; }}"
        self._router.nft(f"table ip miniupnpd {{ {chain}; }}")

    def stop(self):
        """As a power cut does: the mappings are lost."""
        self._process.kill()
        self._process.wait()
        for chain in ("forward", "prerouting", "postrouting"):
            self._router.nft(f"flush chain inet router mapped_{chain}")

    def mappings(self):
        listed = self._router.nft("list chain inet router mapped_prerouting")
        return [rule.strip() for rule in listed.splitlines() if "dnat" in rule]
