"""Announcing the box's page by mDNS on one network."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any, cast

from zeroconf import IPVersion, ServiceInfo
from zeroconf.asyncio import AsyncZeroconf

from boxnet.dlna.homes import Home
from boxnet.dlna.upnp.device import Device

_KIND = "_http._tcp.local."
_IS_RESPONSE = 0x80  # in the third byte


@asynccontextmanager
async def announced(device: Device, home: Home, port: int) -> AsyncIterator[None]:
    page = ServiceInfo(
        _KIND,
        f"{device.name}.{_KIND}",
        port,
        properties={"path": "/"},
        server=f"{device.host_name}.",
        parsed_addresses=[home.host],
    )
    async with AsyncZeroconf([home.host], ip_version=IPVersion.V4Only) as responder:
        await responder.zeroconf.async_wait_for_start()
        for reader in responder.zeroconf.engine.readers:
            reader.transport.set_protocol(_HomeQuestions(home, reader.transport.get_protocol()))
        # Both names hold the box's id, so there is no need to probe for a clash.
        announcing = await responder.async_register_service(page, cooperating_responders=True)
        try:
            yield
        finally:
            asyncio.ensure_future(announcing).cancel()


class _HomeQuestions(asyncio.DatagramProtocol):
    """Left alone, zeroconf answers whoever reaches its port, and caches all that it overhears."""

    def __init__(self, home: Home, responder: asyncio.BaseProtocol) -> None:
        self._home = home
        self._responder = cast(asyncio.DatagramProtocol, responder)

    def datagram_received(self, data: bytes, sender: tuple[str | Any, int]) -> None:
        if self._home.holds(sender[0]) and len(data) > 2 and not data[2] & _IS_RESPONSE:
            self._responder.datagram_received(data, sender)
