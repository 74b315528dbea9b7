"""Finding the router. Nothing here sends a packet."""

import socket
import sys
from contextlib import suppress
from pathlib import Path

SSDP_GROUP = ("239.255.255.250", 1900)
_ROUTES = Path("/proc/thread-self/net/route")  # unlike /proc/net, no sandbox hides it


def find_gateway(own_host: str) -> str | None:
    """The default gateway that is reached from that address, or from any if it is empty.

    So a box whose traffic goes through a VPN does not ask the router of the home that it is in.
    """
    try:
        table = _ROUTES.read_text(errors="replace")
    except OSError:
        return None
    return next((each for each in gateways_in(table) if _is_beside(each, own_host)), None)


def gateways_in(table: str) -> list[str]:
    """Those of the default routes, the preferred one first."""
    found = []
    for row in table.splitlines()[1:]:
        _, destination, gateway, _, _, _, metric, mask, *_ = row.split()
        if int(destination, 16) == int(mask, 16) == 0 and int(gateway, 16):
            packed = int(gateway, 16).to_bytes(4, sys.byteorder)
            found.append((int(metric), socket.inet_ntoa(packed)))
    return [gateway for _, gateway in sorted(found)]


def own_host_towards(host: str) -> str:
    """Empty if there is no route."""
    with suppress(OSError), socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as udp:
        udp.connect((host, 9))
        return str(udp.getsockname()[0])
    return ""


def is_on_subnet(host: str, own_host: str) -> bool:
    """By the usual /24."""
    return host.rpartition(".")[0] == own_host.rpartition(".")[0]


def _is_beside(gateway: str, own_host: str) -> bool:
    return own_host in ("", own_host_towards(gateway)) or is_on_subnet(gateway, own_host)
