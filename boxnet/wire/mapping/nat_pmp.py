"""The NAT Port Mapping Protocol (RFC 6886), which came before PCP."""

import struct
from ipaddress import IPv4Address
from typing import Any

from boxnet.errors import FormatError, UnavailableError
from boxnet.wire.mapping.datagrams import ask_gateway
from boxnet.wire.mapping.leases import LEASE_SECONDS, Lease, NoOutsideError, SilenceError, Wish

_VERSION, _ADDRESS, _MAP_TCP, _ANSWER = 0, 0, 2, 0x80
_REQUEST = struct.Struct("!BB2xHHI")
_HEADER = struct.Struct("!BBH")
_BODIES = {_ADDRESS: struct.Struct("!8xI"), _MAP_TCP: struct.Struct("!8xHHI")}
_OTHER_VERSION, _NETWORK_FAILURE = 1, 3
_REFUSALS = {2: "not allowed", 4: "no port is free"}


class NatPmp:
    name = "NAT-PMP"

    def __init__(self, wish: Wish) -> None:
        self._wish = wish

    async def map(self, outside_port: int) -> Lease:
        host = await ask_gateway(self._wish, bytes((_VERSION, _ADDRESS)), parse_address)
        if not self._wish.accepts(host):
            raise NoOutsideError
        port, seconds = await self._ask(outside_port, LEASE_SECONDS)
        if not (port and seconds):
            raise UnavailableError("the router grants no port by NAT-PMP")
        return Lease(host, port, seconds)

    async def unmap(self, outside_port: int) -> None:
        await self._ask(0, 0)  # the inside port names the mapping

    async def _ask(self, outside_port: int, seconds: int) -> tuple[int, int]:
        wish = self._wish
        request = _REQUEST.pack(_VERSION, _MAP_TCP, wish.port, outside_port, seconds)
        return await ask_gateway(wish, request, lambda data: parse_mapping(data, wish.port))


def parse_address(data: bytes) -> IPv4Address:
    return IPv4Address(*_body(data, _ADDRESS))


def parse_mapping(data: bytes, inside_port: int) -> tuple[int, int]:
    """The outside port, and the seconds for which it is lent."""
    inside, outside, seconds = _body(data, _MAP_TCP)
    if inside != inside_port:
        raise FormatError("a NAT-PMP answer is for another port")
    return outside, seconds


def _body(data: bytes, operation: int) -> tuple[Any, ...]:
    try:
        version, answered, result = _HEADER.unpack_from(data)
        if result == _OTHER_VERSION:
            raise SilenceError
        if (version, answered) != (_VERSION, _ANSWER | operation):
            raise FormatError("a NAT-PMP answer is to another request")
        if result == _NETWORK_FAILURE:
            raise NoOutsideError
        if result:
            reason = _REFUSALS.get(result, result)
            raise UnavailableError(f"the router refuses by NAT-PMP ({reason})")
        return _BODIES[operation].unpack_from(data)
    except struct.error:
        raise FormatError("a NAT-PMP answer is too short") from None
