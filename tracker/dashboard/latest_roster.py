"""The last reading of the roster, which pages share, and which serves while Redis is down."""

import asyncio
import math
from collections.abc import Callable

from aiohttp import web

from boxnet.tasks import Tasks
from tracker.membership.roster import Listed, Roster
from tracker.periodic import attempt

_FRESH_SECONDS = 1.0
_REST_FACTOR = 20  # reading a large register takes at most a twentieth of the tracker's time
_PATIENCE_SECONDS = 1.0


class LatestRoster:
    def __init__(self, roster: Roster, members_changed: Callable[[], None]) -> None:
        self.roster = roster
        self.listed = Listed()
        self._members_changed = members_changed
        self._tasks = Tasks()
        self._reading: asyncio.Task[None] | None = None
        self._stale_at = -math.inf
        self._problem = ""

    def name_of(self, box: str) -> str:
        member = self.listed.members.get(box)
        return member.name if member else ""

    async def refresh(self, *, changed: bool = False) -> None:
        if changed:
            self._tasks.cancel()  # that reading may be from before the change
        if changed or (not self._tasks and asyncio.get_running_loop().time() >= self._stale_at):
            self._reading = self._tasks.spawn(self._read())
        if self._reading:
            await asyncio.wait([self._reading], timeout=_PATIENCE_SECONDS)

    async def stop(self, app: web.Application) -> None:
        await self._tasks.stop()

    async def _read(self) -> None:
        async def read() -> None:
            before, self.listed = self.listed, await self.roster.read()
            if self.listed.members != before.members:
                self._members_changed()

        loop = asyncio.get_running_loop()
        began = loop.time()
        self._problem = await attempt(read, self._problem)
        rest_seconds = 0 if self._problem else _REST_FACTOR * (loop.time() - began)
        self._stale_at = loop.time() + max(_FRESH_SECONDS, rest_seconds)
