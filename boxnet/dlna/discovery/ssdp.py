"""SSDP on one network: announcing the device, answering searches for it, and saying goodbye.

A sender's address can be forged, so answers go only into the subnet, and at a bounded rate.
"""

import asyncio
import random
import socket
from collections import Counter
from collections.abc import AsyncIterator
from contextlib import ExitStack, asynccontextmanager, suppress
from email.utils import formatdate
from typing import NamedTuple

from aiohttp.http_exceptions import HttpProcessingError
from async_upnp_client.ssdp import decode_ssdp_packet

from boxnet import limits
from boxnet.dlna.homes import Home
from boxnet.dlna.upnp.device import DESCRIPTION_PATH, SERVER, Device
from boxnet.tasks import Tasks
from boxnet.wire.mapping.gateway import SSDP_GROUP

_LIFETIME_SECONDS = 1800  # the least that DLNA allows
_FIRST_REPEAT_SECONDS = 0.3  # since any datagram may be lost
_LAST_REPEAT_SECONDS = 300.0
_MOST_DELAY_SECONDS = 0.25  # spreads the answers of a home's devices; searchers allow 1 s or more
_HOPS = 2
_IP_MULTICAST_ALL = 49  # of Linux
_EVERYTHING = "ssdp:all"


class Search(NamedTuple):
    target: str
    may_wait: bool


def parse_search(data: bytes) -> Search | None:
    if not data.startswith(b"M-SEARCH * HTTP/1."):
        return None
    try:
        _, headers = decode_ssdp_packet(data, None, SSDP_GROUP)
    except (ValueError, IndexError, HttpProcessingError):
        return None
    if str(headers.get("man", "")).strip('" ') != "ssdp:discover":
        return None
    return Search(str(headers.get("st", "")).strip(), may_wait="mx" in headers)


@asynccontextmanager
async def announced(device: Device, home: Home, port: int) -> AsyncIterator[None]:
    loop, tasks = asyncio.get_running_loop(), Tasks()
    with ExitStack() as stack:
        own, group = (stack.enter_context(_socket()) for _ in range(2))
        host = socket.inet_aton(home.host)
        own.bind((home.host, SSDP_GROUP[1]))
        own.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, host)
        own.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, _HOPS)
        with suppress(OSError):  # or it would hear the searches of every other network too
            group.setsockopt(socket.IPPROTO_IP, _IP_MULTICAST_ALL, 0)
        group.bind(SSDP_GROUP)
        membership = socket.inet_aton(SSDP_GROUP[0]) + host
        group.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, membership)

        speaker = _Speaker(device, home, f"http://{home.host}:{port}{DESCRIPTION_PATH}", own, tasks)
        for udp in (own, group):
            loop.add_reader(udp.fileno(), speaker.hear, udp)
            stack.callback(loop.remove_reader, udp.fileno())
        stack.callback(speaker.say_goodbye)
        stack.callback(tasks.cancel)
        speaker.say_goodbye()  # for an earlier address, or a run that lost power
        tasks.spawn_essential(speaker.keep_announcing())
        yield


def _socket() -> socket.socket:
    udp = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    udp.setblocking(False)
    udp.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)  # other media servers have the port
    return udp


class _Speaker:
    def __init__(
        self, device: Device, home: Home, location: str, udp: socket.socket, tasks: Tasks
    ) -> None:
        self._names = device.unique_names
        self._home = home
        self._udp = udp
        self._tasks = tasks
        self._alive = {
            "CACHE-CONTROL": f"max-age={_LIFETIME_SECONDS}",
            "LOCATION": location,
            "SERVER": SERVER,
        }
        self._second = 0
        self._answered = Counter[str]()  # in that second, by host

    async def keep_announcing(self) -> None:
        seconds = _FIRST_REPEAT_SECONDS
        while True:
            self._notify("ssdp:alive", self._alive)
            await asyncio.sleep(seconds)
            seconds = min(4 * seconds, _LAST_REPEAT_SECONDS)

    def say_goodbye(self) -> None:
        self._notify("ssdp:byebye", {})

    def hear(self, udp: socket.socket) -> None:
        try:
            data, sender = udp.recvfrom(limits.MAX_SSDP_DATAGRAM_BYTES)
        except OSError:
            return
        if self._home.holds(sender[0]) and (search := parse_search(data)):
            targets = [each for each in self._names if search.target in (each, _EVERYTHING)]
            if targets and self._may_answer(sender[0]):
                self._tasks.spawn(self._answer(targets, sender, search.may_wait))

    def _may_answer(self, host: str) -> bool:
        second = int(asyncio.get_running_loop().time())
        if second != self._second:
            self._second = second
            self._answered.clear()
        if (
            self._answered[host] >= limits.SEARCHES_PER_HOST_SECOND
            or self._answered.total() >= limits.SEARCHES_PER_SECOND
        ):
            return False
        self._answered[host] += 1
        return True

    async def _answer(self, targets: list[str], sender: tuple[str, int], may_wait: bool) -> None:
        await asyncio.sleep(random.uniform(0, _MOST_DELAY_SECONDS) * may_wait)
        for target in targets:
            found = {"DATE": formatdate(usegmt=True), "EXT": "", "ST": target}
            self._send("HTTP/1.1 200 OK", self._alive | found, target, sender)

    def _notify(self, news: str, headers: dict[str, str]) -> None:
        for target in self._names:
            about = {"HOST": f"{SSDP_GROUP[0]}:{SSDP_GROUP[1]}", "NT": target, "NTS": news}
            self._send("NOTIFY * HTTP/1.1", about | headers, target, SSDP_GROUP)

    def _send(self, line: str, headers: dict[str, str], target: str, to: tuple[str, int]) -> None:
        fields = (headers | {"USN": self._names[target]}).items()
        text = "\r\n".join([line, *(f"{name}: {value}" for name, value in fields), "", ""])
        with suppress(OSError):  # the address has gone, which is noticed soon
            self._udp.sendto(text.encode(), to)
