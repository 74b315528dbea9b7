"""Talking to the home's own network over UDP, always from one given address of this machine."""

import asyncio
import socket
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TypeVar

from boxnet import limits
from boxnet.errors import FormatError
from boxnet.wire.mapping.leases import SilenceError, Wish

T = TypeVar("T")
ROUTER_PORT = 5351  # of both PCP and NAT-PMP
_ANNOUNCEMENTS = ("224.0.0.1", 5350)
_WAITS_SECONDS = (0.25, 0.5, 1.0)  # as RFC 6886 begins; the whole search is repeated later


@contextmanager
def socket_at(host: str) -> Iterator[socket.socket]:
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as udp:
        udp.setblocking(False)
        udp.bind((host, 0))
        udp.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, socket.inet_aton(host))
        yield udp


async def receive(udp: socket.socket, seconds: float | None) -> tuple[bytes, str] | None:
    """A datagram and its sender, or None in time. It always waits, so a flood cannot hog us."""
    loop, readable = asyncio.get_running_loop(), asyncio.Event()
    loop.add_reader(udp.fileno(), readable.set)
    try:
        async with asyncio.timeout(seconds):
            await readable.wait()
        data, (sender, _) = udp.recvfrom(limits.MAX_ROUTER_DATAGRAM_BYTES)
    except (TimeoutError, BlockingIOError):
        return None
    finally:
        loop.remove_reader(udp.fileno())
    return data, sender


async def ask_gateway(wish: Wish, request: bytes, parse: Callable[[bytes], T]) -> T:
    """The first answer that `parse` does not refuse with a FormatError."""
    if wish.gateway is None:
        raise SilenceError
    loop = asyncio.get_running_loop()
    with suppress(OSError), socket_at(wish.host) as udp:
        udp.connect((wish.gateway, ROUTER_PORT))  # the kernel now drops what others send
        for seconds in _WAITS_SECONDS:
            udp.send(request)
            deadline = loop.time() + seconds
            while (left := deadline - loop.time()) > 0:
                if heard := await receive(udp, left):
                    with suppress(FormatError):
                        return parse(heard[0])
    raise SilenceError


async def hear_announcements(wish: Wish, heard: Callable[[], None]) -> None:
    """A PCP or NAT-PMP router announces a restart or a new address. What it says is not read."""
    with suppress(OSError), socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as udp:
        udp.setblocking(False)
        udp.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        udp.bind(_ANNOUNCEMENTS)  # every host is in that group already
        while True:
            if (datagram := await receive(udp, None)) and datagram[1] == wish.gateway:
                heard()
