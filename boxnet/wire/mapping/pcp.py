"""The Port Control Protocol's MAP request (RFC 6887)."""

import struct
from contextlib import suppress
from ipaddress import IPv4Address, IPv6Address
from socket import IPPROTO_TCP

from boxnet.errors import FormatError, UnavailableError
from boxnet.wire.mapping.datagrams import ask_gateway
from boxnet.wire.mapping.leases import LEASE_SECONDS, Lease, NoOutsideError, SilenceError, Wish

_VERSION, _MAP, _ANSWER = 2, 1, 0x80
_NONCE_BYTES = 12
_REQUEST = struct.Struct("!BB2xI16s 12sB3xHH16s")
_RESPONSE = struct.Struct("!BBxBI16x 12sB3xHH16s")
_OTHER_VERSION, _NETWORK_FAILURE = 1, 7
_REFUSALS = {2: "not allowed", 8: "no port is free", 10: "too many mappings"}


class Pcp:
    name = "PCP"

    def __init__(self, wish: Wish) -> None:
        self._wish = wish

    async def map(self, outside_port: int) -> Lease:
        lease = await self._ask(outside_port, LEASE_SECONDS)
        if not (lease.port and lease.seconds):
            raise UnavailableError("the router grants no port by PCP")
        if not self._wish.accepts(lease.host):  # only a mapping shows the address
            with suppress(UnavailableError):
                await self.unmap(lease.port)
            raise NoOutsideError
        return lease

    async def unmap(self, outside_port: int) -> None:
        await self._ask(0, 0)  # the inside port and the nonce name the mapping

    async def _ask(self, outside_port: int, seconds: int) -> Lease:
        wish = self._wish
        header = (_VERSION, _MAP, seconds, _as_ipv6(wish.host))
        request = _REQUEST.pack(*header, *_subject(wish), outside_port, _as_ipv6("0.0.0.0"))
        return await ask_gateway(wish, request, lambda data: parse_answer(data, wish))


def parse_answer(data: bytes, wish: Wish) -> Lease:
    if len(data) >= 4 and data[1] & _ANSWER and data[3] == _OTHER_VERSION:
        raise SilenceError  # as a router says that knows only NAT-PMP
    if len(data) < _RESPONSE.size:
        raise FormatError("a PCP answer is too short")
    version, operation, result, seconds, *subject, port, host = _RESPONSE.unpack_from(data)
    if (version, operation, *subject) != (_VERSION, _ANSWER | _MAP, *_subject(wish)):
        raise FormatError("a PCP answer is to another request")
    if result == _NETWORK_FAILURE:
        raise NoOutsideError
    if result:
        raise UnavailableError(f"the router refuses by PCP ({_REFUSALS.get(result, result)})")
    return Lease(IPv6Address(host).ipv4_mapped or IPv4Address(0), port, seconds)


def _subject(wish: Wish) -> tuple[bytes, int, int]:
    return wish.token[:_NONCE_BYTES], IPPROTO_TCP, wish.port


def _as_ipv6(host: str) -> bytes:
    return IPv6Address(f"::ffff:{host}").packed
