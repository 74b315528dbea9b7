"""Lets a server start before the tracker that shares its folder, whatever port that takes."""

import asyncio

from boxnet.wire.network import Address, Role
from boxnet.wire.tls import TlsNetwork
from boxnet.wire.whereabouts import tracker_addresses


class TrackerFindingNetwork(TlsNetwork):
    async def connect(self, address: Address, role: Role, protocol: asyncio.Protocol) -> None:
        if role is Role.TRACKER:
            current = await asyncio.to_thread(tracker_addresses, self.folder)
            if address not in current:
                address = current[0]
        await super().connect(address, role, protocol)
