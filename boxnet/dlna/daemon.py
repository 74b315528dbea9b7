"""Serving and announcing on each of the home's networks, as they come, change and go."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager

from aiohttp import web

from boxnet.box.api import Videos
from boxnet.dlna.access import home_guard
from boxnet.dlna.discovery import mdns, ssdp
from boxnet.dlna.homes import Home, find_homes
from boxnet.dlna.routes import dlna_routes
from boxnet.dlna.upnp.device import Device
from boxnet.errors import BoxnetError
from boxnet.tasks import Tasks
from boxnet.web.serving import Listeners, running
from boxnet.wire.network import Address

log = logging.getLogger(__name__)
_LOOK_SECONDS = 2.0
_NO_HOME = (
    "No television can find this box, since it is on no private IPv4 network. "
    "Connect it to the home's router; in a container, use the host's network."
)


@asynccontextmanager
async def serve_home(
    app: web.Application, address: Address, videos: Videos, box: bytes
) -> AsyncIterator[Address]:
    """Like `serve`, and on the same port at this machine's addresses in the home."""
    device, tasks = Device.of(box), Tasks()
    presence = _Presence(device)
    app.add_routes(dlna_routes(device, videos, tasks))
    app.middlewares.insert(0, home_guard(presence.homes.keys, presence.is_open))
    async with running(app) as listeners, listeners.listen(address) as bound:
        try:
            await presence.start(listeners, bound)
            tasks.spawn_essential(presence.keep_up())
            yield Address(address.host, bound.port)
        finally:
            await tasks.stop()
            await presence.stop()


class _Presence:
    def __init__(self, device: Device) -> None:
        self.homes: dict[Home, AsyncExitStack] = {}
        self._device = device
        self._http = Address("", 0)
        self._problems: set[str] = set()  # that have been logged, and still hold

    def is_open(self, host: str) -> bool:
        return self._http.host in (host, "0.0.0.0", "::")

    async def start(self, listeners: Listeners, http: Address) -> None:
        self._listeners, self._http = listeners, http
        # An owner who names one network with --http does not mean the machine's others.
        self._chosen = {home.device for home in find_homes() if home.host == http.host}
        await self._look()

    async def keep_up(self) -> None:
        while True:
            await asyncio.sleep(_LOOK_SECONDS)
            await self._look()

    async def stop(self) -> None:
        await asyncio.gather(*(stack.aclose() for stack in self.homes.values()))

    async def _look(self) -> None:
        problems = set()
        try:
            found = [one for one in find_homes() if not self._chosen or one.device in self._chosen]
        except OSError as error:
            self._report({f"Cannot list this machine's networks: {error.strerror}."})
            return
        for home in [each for each in self.homes if each not in found]:
            log.info("No longer at %s.", home.host)
            await self.homes.pop(home).aclose()
        for home in [each for each in found if each not in self.homes]:
            try:
                await self._join(home)
            except BoxnetError as error:
                problems.add(f"Televisions cannot use this box yet. {error}")
        self._report(problems if found else {_NO_HOME})

    async def _join(self, home: Home) -> None:
        port = self._http.port
        async with AsyncExitStack() as stack:
            if not self.is_open(home.host):
                await stack.enter_async_context(self._listeners.listen(Address(home.host, port)))
            try:
                await stack.enter_async_context(ssdp.announced(self._device, home, port))
            except OSError as error:
                raise BoxnetError(
                    f"Cannot use UDP port 1900 at {home.host}: {error.strerror}. "
                    "Stop the program that keeps it to itself."
                ) from None
            joined = self.homes[home] = stack.pop_all()
        log.info('Televisions find "%s" at http://%s:%d/', self._device.name, home.host, port)
        try:
            await joined.enter_async_context(mdns.announced(self._device, home, port))
        except OSError as error:  # televisions do not need it
            log.warning("The page is not announced by mDNS at %s: %s.", home.host, error.strerror)

    def _report(self, problems: set[str]) -> None:
        for problem in sorted(problems - self._problems):
            log.warning("%s", problem)
        self._problems = problems
