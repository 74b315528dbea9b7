"""UPnP's Internet Gateway Device: finding one, and asking it for a port."""

import asyncio
from collections.abc import AsyncGenerator
from contextlib import aclosing, suppress
from ipaddress import IPv4Address
from random import Random

import aiohttp

from boxnet import limits
from boxnet.errors import BoxnetError, FormatError, UnavailableError
from boxnet.wire.mapping import upnp_texts as texts
from boxnet.wire.mapping.datagrams import receive, socket_at
from boxnet.wire.mapping.gateway import SSDP_GROUP, is_on_subnet
from boxnet.wire.mapping.leases import (
    LEASE_SECONDS,
    OUTSIDE_PORTS,
    Lease,
    NoOutsideError,
    SilenceError,
    Wish,
)
from boxnet.wire.mapping.upnp_texts import ActionError, Service

_SEARCHES = 3  # since any datagram may be lost
_SEARCH_SECONDS = 1.0  # what a device is given to answer
_ONLY_PERMANENT_LEASES = 725


class Upnp:
    name = "UPnP"

    def __init__(self, wish: Wish) -> None:
        self._wish = wish
        self._service = Service("", "")

    async def map(self, outside_port: int) -> Lease:
        host = await (self._outside_host() if self._service.url else self._find_router())
        others = Random(self._wish.token).sample(OUTSIDE_PORTS, limits.MAX_UPNP_PORTS_TRIED)
        failure = UnavailableError("the router has no port free")
        for port in [*dict.fromkeys((outside_port, *others))][: len(others)]:
            try:
                if not await self._is_anothers(port):
                    await self._add(port, LEASE_SECONDS)
                    return Lease(host, port, LEASE_SECONDS)
            except ActionError as error:  # routers differ in the code for a port that is taken
                failure = error
        raise failure

    async def unmap(self, outside_port: int) -> None:
        if not await self._is_anothers(outside_port):
            await self._call("DeletePortMapping", **_naming(outside_port))

    async def _find_router(self) -> IPv4Address:
        failure: BoxnetError = SilenceError()
        async with aclosing(_search(self._wish)) as locations:
            async for location in locations:
                try:
                    return await self._choose_connection(location)
                except BoxnetError as error:
                    failure = failure if isinstance(error, SilenceError) else error
        raise failure

    async def _choose_connection(self, location: str) -> IPv4Address:
        _, description = await self._request("GET", location)
        failure: BoxnetError = SilenceError()
        for service in texts.parse_services(description, location):
            self._service = service
            try:
                return await self._outside_host()
            except BoxnetError as error:  # a router may list connections that are not in use
                failure = error
        raise failure

    async def _outside_host(self) -> IPv4Address:
        answer = await self._call("GetExternalIPAddress")
        with suppress(ValueError):
            if self._wish.accepts(host := IPv4Address(answer.get("NewExternalIPAddress"))):
                return host
        raise NoOutsideError

    async def _is_anothers(self, port: int) -> bool:
        """Some routers would let us replace or delete another device's mapping."""
        try:
            entry = await self._call("GetSpecificPortMappingEntry", **_naming(port))
        except (ActionError, FormatError):
            return False
        owner = entry.get("NewInternalClient"), entry.get("NewInternalPort")
        return all(owner) and owner != (self._wish.host, str(self._wish.port))

    async def _add(self, port: int, seconds: int) -> None:
        try:
            await self._call(
                "AddPortMapping",
                **_naming(port),
                InternalPort=self._wish.port,
                InternalClient=self._wish.host,
                Enabled=1,
                PortMappingDescription="boxnet",
                LeaseDuration=seconds,
            )
        except ActionError as error:
            if error.code != _ONLY_PERMANENT_LEASES or not seconds:
                raise
            await self._add(port, 0)

    async def _call(self, action: str, **arguments: object) -> dict[str, str]:
        service = self._service
        headers = {
            "Content-Type": 'text/xml; charset="utf-8"',
            "SOAPAction": f'"{service.kind}#{action}"',
        }
        request = texts.action_request(service, action, arguments)
        status, answer = await self._request("POST", service.url, request, headers)
        return texts.parse_action_answer(answer, status)

    async def _request(
        self,
        method: str,
        url: str,
        body: bytes | None = None,
        headers: dict[str, str] | None = None,
    ) -> tuple[int, bytes]:
        session = aiohttp.ClientSession(
            connector=aiohttp.TCPConnector(local_addr=(self._wish.host, 0), force_close=True),
            timeout=aiohttp.ClientTimeout(total=limits.UPNP_ANSWER_SECONDS),
            auto_decompress=False,
            skip_auto_headers=("Accept-Encoding",),
        )
        try:
            async with (
                session,
                session.request(
                    method, url, data=body, headers=headers, allow_redirects=False
                ) as response,
            ):
                data = b""
                async for chunk in response.content.iter_any():
                    if len(data := data + chunk) > limits.MAX_UPNP_DOCUMENT_BYTES:
                        raise FormatError(texts.GARBLED)
                return response.status, data
        except (aiohttp.ClientError, OSError, ValueError) as error:
            raise UnavailableError(texts.GARBLED) from error


def _naming(port: int) -> dict[str, object]:
    return {"RemoteHost": "", "ExternalPort": port, "Protocol": "TCP"}


async def _search(wish: Wish) -> AsyncGenerator[str]:
    """The gateway is also asked by its address, since a firewall here lets that answer in."""
    loop, seen = asyncio.get_running_loop(), set[str]()
    targets = [SSDP_GROUP, (wish.gateway, SSDP_GROUP[1])] if wish.gateway else [SSDP_GROUP]
    with suppress(OSError), socket_at(wish.host) as udp:
        for _ in range(_SEARCHES):
            for target in targets:
                udp.sendto(texts.SEARCH, target)
            deadline = loop.time() + _SEARCH_SECONDS
            while (left := deadline - loop.time()) > 0 and len(seen) < limits.MAX_UPNP_ROUTERS:
                heard = await receive(udp, left)
                if (location := heard and _location(*heard, wish)) and location not in seen:
                    seen.add(location)
                    yield location


def _location(data: bytes, sender: str, wish: Wish) -> str | None:
    """A sender's address can be forged, so one outside the home is passed over."""
    may_be_gateway = sender == wish.gateway if wish.gateway else IPv4Address(sender).is_private
    with suppress(FormatError):
        if may_be_gateway or is_on_subnet(sender, wish.host):
            return texts.parse_location(data, sender)
    return None
