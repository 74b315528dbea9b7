"""Having the home router forward a port, over UPnP. Imported only for --upnp.

A mapping is leased, so that one left by a crash goes away. It is renewed long before it ends,
because a router forgets its mappings when it restarts.
"""

import asyncio
import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from ipaddress import ip_address
from random import Random
from typing import NoReturn
from urllib.parse import urlsplit

from async_upnp_client.aiohttp import AiohttpRequester
from async_upnp_client.client import UpnpService
from async_upnp_client.client_factory import UpnpFactory
from async_upnp_client.exceptions import UpnpActionError, UpnpError
from async_upnp_client.search import SsdpSearchListener
from async_upnp_client.utils import CaseInsensitiveDict, get_local_ip

from boxnet import limits
from boxnet.errors import UnavailableError
from boxnet.tasks import backoff
from boxnet.wire.network import Address

log = logging.getLogger(__name__)

LEASE_SECONDS = 3600
RENEWAL_SECONDS = 300.0
FIRST_RETRY_SECONDS = 5.0  # after a power cut, the box may be up before its router
SEARCH_SECONDS = 3.0
REMOVAL_SECONDS = 0.7  # leaves the box the rest of its time to stop
_SEARCHES = 3  # sent within SEARCH_SECONDS, since any datagram may be lost
_GATEWAY = "urn:schemas-upnp-org:device:InternetGatewayDevice:1"  # later versions answer too
_CONNECTIONS = (":WANIPConnection:", ":WANPPPConnection:")
_ONLY_PERMANENT_LEASES = 725
# The library lets through what parsing a faulty router's answers raises.
_FAILURES = (UpnpError, OSError, ValueError, KeyError, UnavailableError)


@dataclass(frozen=True)
class _Router:
    service: UpnpService
    own_host: str  # this machine, as the router sees it
    outside_host: str


class PortMapping:
    def __init__(
        self,
        listener: Address,
        mapped: Callable[[int], None],
        renewal_seconds: float = RENEWAL_SECONDS,
    ) -> None:
        """`mapped` is given the outside port, again at each renewal."""
        self._listener = listener
        self._mapped = mapped
        self._renewal_seconds = renewal_seconds
        self._router: _Router | None = None
        self._outside_port = listener.port
        self._reported = ""

    async def run(self) -> NoReturn:
        """Keep the port mapped until cancelled, and then remove the mapping."""
        try:
            while True:
                await self._map_patiently()
                self._mapped(self._outside_port)
                await asyncio.sleep(self._renewal_seconds)
        finally:
            await self._remove()

    async def _map_patiently(self) -> None:
        if self._router:
            with suppress(*_FAILURES):  # after a restart, it may listen elsewhere
                return await self._map(self._router)
        for pause_seconds in backoff(Random(), FIRST_RETRY_SECONDS, RENEWAL_SECONDS):
            try:
                return await self._map(await _find_router(self._listener.host))
            except _FAILURES as error:
                self._report(
                    logging.WARNING,
                    f"No port is mapped: {_explain(error)}. The box works without, but may share "
                    "less. Turn on UPnP in the router, or have it forward TCP port "
                    f"{self._listener.port} to this machine.",
                )
            await asyncio.sleep(min(pause_seconds, self._renewal_seconds))
        return None

    async def _map(self, router: _Router) -> None:
        # Seeded, so that a box that crashed finds the mapping that it left.
        others = Random(f"{router.own_host} {self._listener.port}").sample(
            range(20000, 60000), limits.MAX_UPNP_PORTS_TRIED - 1
        )
        for port in (self._outside_port, *others):
            try:
                await self._add(router, port)
                break
            except UpnpActionError:  # routers differ in the code for a port that is taken
                if port == others[-1]:
                    raise
        self._router, self._outside_port = router, port
        news = f"The router forwards {router.outside_host}:{port} to this box."
        if ip_address(router.outside_host).is_global:
            self._report(logging.INFO, news)
        else:
            caveat = "That address is not public, so another router may still be in the way."
            self._report(logging.WARNING, f"{news} {caveat}")

    async def _add(self, router: _Router, port: int, lease_seconds: int = LEASE_SECONDS) -> None:
        try:
            # The library's own wrapper cannot say "from any host".
            await router.service.action("AddPortMapping").async_call(
                NewRemoteHost="",
                NewExternalPort=port,
                NewProtocol="TCP",
                NewInternalPort=self._listener.port,
                NewInternalClient=router.own_host,
                NewEnabled=True,
                NewPortMappingDescription="boxnet",
                NewLeaseDuration=lease_seconds,
            )
        except UpnpActionError as error:
            if error.error_code != _ONLY_PERMANENT_LEASES or not lease_seconds:
                raise
            await self._add(router, port, lease_seconds=0)

    async def _remove(self) -> None:
        if self._router is None:
            return
        try:
            async with asyncio.timeout(REMOVAL_SECONDS):
                await self._router.service.action("DeletePortMapping").async_call(
                    NewRemoteHost="", NewExternalPort=self._outside_port, NewProtocol="TCP"
                )
        except _FAILURES as error:
            log.info("Port %d may stay mapped: %s.", self._outside_port, _explain(error))

    def _report(self, level: int, news: str) -> None:
        if news != self._reported:
            self._reported = news
            log.log(level, "%s", news)


async def _find_router(listening_host: str) -> _Router:
    own_host = "" if listening_host in ("0.0.0.0", "::") else listening_host
    locations: asyncio.Queue[str] = asyncio.Queue()
    seen: set[str] = set()

    def heard(headers: CaseInsensitiveDict) -> None:
        location = str(headers.get("location", ""))
        with suppress(ValueError):
            # An answer may name only its own sender, or it could aim the box at any host.
            is_own = urlsplit(location).hostname == headers.get("_host")
            if is_own and location not in seen and len(seen) < limits.MAX_UPNP_ROUTERS:
                seen.add(location)
                locations.put_nowait(location)

    search = SsdpSearchListener(
        callback=heard, source=(own_host or "0.0.0.0", 0), timeout=1, search_target=_GATEWAY
    )
    failure: Exception = UnavailableError("no router answers UPnP")
    try:
        await search.async_start()
        for _ in range(_SEARCHES):
            search.async_search()
            while location := await _next_within(locations, SEARCH_SECONDS / _SEARCHES):
                try:
                    return await _open_router(location, own_host)
                except _FAILURES as error:
                    failure = error
    except OSError:
        raise UnavailableError("this machine has no network on which to find a router") from None
    finally:
        search.async_stop()
    raise failure


async def _next_within(locations: asyncio.Queue[str], seconds: float) -> str | None:
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            return await locations.get()
    return None


async def _open_router(location: str, own_host: str) -> _Router:
    device = await UpnpFactory(AiohttpRequester(), non_strict=True).async_create_device(location)
    for service in device.all_services:
        if any(kind in service.service_type for kind in _CONNECTIONS):
            with suppress(*_FAILURES):  # a router may list connections that are not in use
                answer = await service.action("GetExternalIPAddress").async_call()
                if not (outside := ip_address(answer["NewExternalIPAddress"])).is_unspecified:
                    return _Router(service, own_host or get_local_ip(location), str(outside))
    raise UnavailableError("the router has no public address")


def _explain(error: Exception) -> str:
    if isinstance(error, UnavailableError):
        return str(error)
    if isinstance(error, UpnpActionError):
        return f"the router refuses (UPnP error {error.error_code}, {error.error_desc})"
    log.debug("UPnP failed: %r", error)
    return "the router does not answer properly"
