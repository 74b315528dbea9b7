"""The tracker's SQLite file as a copy of the state in Redis.

One routine moves a network into Redis, keeps the copy current, and puts back what Redis has lost.
The copy notes the revision of each table that it took. Redis is followed only if it is at least
that far, and the register, which only grows, is always merged both ways.
"""

import asyncio
import logging

from tracker.state import register
from tracker.state.redis_state import RedisState
from tracker.state.sqlite_state import SqliteState
from tracker.state.tables import COPY_TABLE

log = logging.getLogger(__name__)
_REST_FACTOR = 50  # a table that changes all the time takes at most a fiftieth of ours
_NEVER_RESTING = ("invites", "revoked")
_IS_COPY = b""  # a key that no table has


class LocalCopy:
    def __init__(self, local: SqliteState, shared: RedisState) -> None:
        self._loop = asyncio.get_running_loop()
        self._local = local
        self._shared = shared
        self._rest_until: dict[str, float] = {}

    async def reconcile(self, *, thorough: bool = False) -> None:
        """Unless `thorough`, a large table that was copied a moment ago waits."""
        local = self._local
        noted = {key.decode(): int(value) for key, value in await local.items(COPY_TABLE) if key}
        tables = [table for table in await local.tables() if table != COPY_TABLE]
        revisions = await self._shared.revisions()
        if revisions is None:
            for table in tables:
                await self._shared.fill(table, await local.items(table))
            await self._shared.open({table: noted.get(table, 1) for table in tables})
            log.info("Redis had no state of this network, and was filled from this folder.")
            revisions = await self._shared.revisions() or {}
        await local.compare_and_set(COPY_TABLE, _IS_COPY, None, b"")
        for table in sorted({*tables, *revisions}):
            ours, theirs, began = noted.get(table), revisions.get(table, 0), self._loop.time()
            resting = began < self._rest_until.get(table, 0) and table not in _NEVER_RESTING
            if ours != theirs and (thorough or not resting):
                is_behind = table not in tables if ours is None else ours < theirs
                if is_behind and table not in register.TABLES:
                    await self._follow(table)
                else:
                    await self._reconcile(table, ours, theirs)
                await local.write(COPY_TABLE, {table.encode(): b"%d" % theirs})
                self._rest_until[table] = began + _REST_FACTOR * (self._loop.time() - began)

    async def _follow(self, table: str) -> None:
        """In parts, since a table may have a row for every box of the network."""
        gone = await self._local.keys(table)
        async for part in self._shared.parts(table):
            gone.difference_update(part)
            own = await self._local.get_many(table, list(part))
            pairs = zip(part.items(), own, strict=True)
            if changed := {key: value for (key, value), old in pairs if value != old}:
                await self._local.write(table, changed)
        if gone:
            await self._local.write(table, dict.fromkeys(gone))

    async def _reconcile(self, table: str, ours: int | None, theirs: int) -> None:
        own, shared = dict(await self._local.items(table)), dict(await self._shared.items(table))
        if table in register.TABLES:
            for key in [key for key, value in own.items() if shared.get(key) != value]:
                shared[key] = await self._merge(table, key, own[key], shared.get(key))
        elif ours is None or ours > theirs:
            # Redis has gone back in time, or this file has never been a copy.
            keep = {} if ours else shared
            lost = {k: v for k, v in own.items() if k not in keep and shared.get(k) != v}
            if lost or ours:
                await self._shared.write(table, lost)
            shared |= lost
        changed = {key: value for key, value in shared.items() if own.get(key) != value}
        await self._local.write(table, changed | dict.fromkeys(own.keys() - shared.keys()))

    async def _merge(self, table: str, key: bytes, own: bytes, shared: bytes | None) -> bytes:
        while True:  # repeats only when another change got through
            merged = own if shared is None else register.merged(table, own, shared)
            if merged == shared or await self._shared.compare_and_set(table, key, shared, merged):
                return merged
            shared = await self._shared.get(table, key)
