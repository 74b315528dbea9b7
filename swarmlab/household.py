"""What the people of a home do on its line while its box works: a ping, and a bulk upload."""

import asyncio
import math
from typing import cast

from boxnet.wire.network import Address, Role
from swarmlab.metrics import Metrics, percentile
from swarmlab.virtual.connection import End
from swarmlab.virtual.line import PACKET_BYTES
from swarmlab.virtual.network import Host, Internet
from swarmlab.world import World

_PING_SECONDS = 0.05
_CHUNK_BYTES = 10 * PACKET_BYTES
_FASTEST_UPLOAD = 1e9 / 8  # on a line with no limit, it would never end


class BulkUpload(asyncio.Protocol):
    """One connection that sends all that it can."""

    _end: End

    def __init__(self) -> None:
        self._paused = False

    async def start(self, host: Host, target: Host) -> None:
        listener = await target.listen(Address("", 0), asyncio.Protocol)
        try:
            await host.connect(Address(target.name, listener.port), target.role, self)
        finally:
            listener.close()

    @property
    def delivered_bytes(self) -> int:
        return self._end.state().delivered_bytes

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._end = cast(End, transport)
        if self._end.host.up > _FASTEST_UPLOAD:
            self._end.pace(_FASTEST_UPLOAD)
        self.resume_writing()

    def pause_writing(self) -> None:
        self._paused = True

    def resume_writing(self) -> None:
        self._paused = False
        while not self._paused:
            self._end.write_filler(_CHUNK_BYTES)


class Household:
    def __init__(self, world: World) -> None:
        self._world = world
        self._loop = world.loop
        self._habits = world.scenario.household
        self._homes = list({home.host.line: home.host for home in world.homes}.values())
        self._waits_seconds: list[float] = []
        self._pinging: asyncio.TimerHandle | None = None
        self._upload = BulkUpload()
        self._laptop: Host | None = None
        self._began_at = 0.0

    async def start(self) -> None:
        if self._habits.upload:
            internet = self._world.internet
            self._laptop = _beside(internet, self._homes[1])
            elsewhere = Host(internet, "elsewhere", Role.STRANGER, math.inf, math.inf)
            await self._upload.start(self._laptop, elsewhere)
        self._began_at = self._loop.now
        if self._habits.ping:
            self._ping()

    def finish(self) -> Metrics:
        gain_ms = share = None
        if self._pinging:
            self._pinging.cancel()
            gain_ms = 1000 * percentile(self._waits_seconds, 0.95)
        if self._laptop:
            way = self._laptop.line.up
            size = self._upload.delivered_bytes * (1 + way.header_bytes / PACKET_BYTES)
            share = size / (self._loop.now - self._began_at) / way.rate
            self._laptop.vanish()
        return {"ping_gain_p95_ms": gain_ms, "household_upload_share": share}

    def _ping(self) -> None:
        line, now = self._homes[0].line, self._loop.now
        self._waits_seconds.append(line.up.wait_seconds(now) + line.down.wait_seconds(now))
        self._pinging = self._loop.call_later(_PING_SECONDS, self._ping)


def _beside(internet: Internet, box: Host) -> Host:
    laptop = Host(internet, "laptop", Role.STRANGER, 0, 0, router=box.router)
    laptop.line = box.line
    return laptop
