"""The networks that count as the home's: private IPv4 subnets that this machine is directly on."""

import fcntl
import socket
import struct
import sys
from collections.abc import Iterator
from ipaddress import IPv4Address, IPv4Interface, IPv4Network
from typing import NamedTuple

import ifaddr

_SIOCGIFFLAGS = 0x8913
_UP, _POINT_TO_POINT, _RUNNING, _MULTICAST = 0x1, 0x10, 0x40, 0x1000
_USABLE = _UP | _RUNNING | _MULTICAST


class Home(NamedTuple):
    device: str
    host: str  # this machine's address there
    subnet: IPv4Network

    def holds(self, host: str) -> bool:
        try:
            return IPv4Address(host) in self.subnet
        except ValueError:
            return False


def find_homes() -> list[Home]:
    """One for each subnet, or a set would list a box with both a cable and Wi-Fi twice."""
    homes: dict[IPv4Network, Home] = {}
    for device, address in _addresses():
        # A VPN's tunnel has private addresses too, but its far end is somebody else's.
        is_lan = _flags(device) & (_USABLE | _POINT_TO_POINT) == _USABLE
        if is_lan and address.network.is_private and address.network.num_addresses > 1:
            homes.setdefault(address.network, Home(device, str(address.ip), address.network))
    return list(homes.values())


def _addresses() -> Iterator[tuple[str, IPv4Interface]]:
    for adapter in ifaddr.get_adapters():
        for each in adapter.ips:
            if each.is_IPv4:
                yield adapter.name, IPv4Interface((each.ip, each.network_prefix))


def _flags(device: str) -> int:
    if sys.platform != "linux":
        return 0 if device.startswith(("lo", "tun", "utun")) else _USABLE
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as udp:
        try:
            answer = fcntl.ioctl(udp, _SIOCGIFFLAGS, struct.pack("16s24x", device.encode()))
        except OSError:  # it has just gone
            return 0
    return int(struct.unpack_from("16xH", answer)[0])
