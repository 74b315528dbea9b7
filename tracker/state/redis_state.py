"""Tracker state in Redis: a hash for each table, and one of the tables' revisions.

The hash of revisions also holds the format. While that is missing, as after Redis has restarted
empty, every call fails, so that nobody takes a lost revocation for a withdrawn one.
"""

from collections.abc import AsyncIterator, Mapping, Sequence
from typing import Any

from boxnet.errors import UnavailableError
from boxnet.media.records import NewerFormatError
from tracker.state.redis_link import RedisLink

VERSION = 1
_FORMAT = b"(format)"
_PAIRS_PER_SCAN = 500

# Each script gets the revisions and a table as keys, and the table's name as its first argument.
_GUARD = f"""
local format = tonumber(redis.call('HGET', KEYS[1], '(format)') or 0)
if format ~= {VERSION} then return {{format}} end
"""
# The clock keeps a revision above any that was lost.
_REVISE = """
local now = redis.call('TIME')
local last = tonumber(redis.call('HGET', KEYS[1], ARGV[1]) or 0)
local revision = math.max(last + 1, now[1] * 1000000 + now[2])
redis.call('HSET', KEYS[1], ARGV[1], string.format('%.0f', revision))
"""
_GET = _GUARD + "return {format, redis.call('HGET', KEYS[2], ARGV[2])}"
_GET_MANY = _GUARD + "return {format, redis.call('HMGET', KEYS[2], unpack(ARGV, 2))}"
_SCAN = _GUARD + "return {format, redis.call('HSCAN', KEYS[2], ARGV[2], 'COUNT', ARGV[3])}"
# A value travels behind one byte, so that the empty string can stand for none.
_SET = """
local function set(key, value)
  if value == '' then redis.call('HDEL', KEYS[2], key)
  else redis.call('HSET', KEYS[2], key, string.sub(value, 2)) end
end
"""
_WRITE = f"""{_GUARD}{_SET}{_REVISE}
for i = 2, #ARGV, 2 do set(ARGV[i], ARGV[i + 1]) end
return {{format, 1}}"""
_COMPARE_AND_SET = f"""{_GUARD}{_SET}
local old = redis.call('HGET', KEYS[2], ARGV[2])
if (old and '=' .. old or '') ~= ARGV[3] then return {{format, 0}} end
{_REVISE}
set(ARGV[2], ARGV[4])
return {{format, 1}}"""
_FILL = "for i = 1, #ARGV, 2 do redis.call('HSETNX', KEYS[1], ARGV[i], ARGV[i + 1]) end"


class RedisState:
    def __init__(self, link: RedisLink) -> None:
        self._link = link

    async def get(self, table: str, key: bytes) -> bytes | None:
        value: bytes | None = await self._run(_GET, table, key)
        return value

    async def get_many(self, table: str, keys: Sequence[bytes]) -> list[bytes | None]:
        return list(await self._run(_GET_MANY, table, *keys)) if keys else []

    async def items(self, table: str) -> list[tuple[bytes, bytes]]:
        """Read in parts, so of changes made meanwhile it may show some and not others."""
        found: dict[bytes, bytes] = {}
        async for part in self.parts(table):
            found.update(part)
        return sorted(found.items())

    async def parts(self, table: str) -> AsyncIterator[dict[bytes, bytes]]:
        cursor = b""
        while cursor != b"0":
            cursor, flat = await self._run(_SCAN, table, cursor or b"0", _PAIRS_PER_SCAN)
            yield dict(zip(flat[::2], flat[1::2], strict=True))

    async def write(self, table: str, changes: Mapping[bytes, bytes | None]) -> None:
        flat = [each for key, value in changes.items() for each in (key, _marked(value))]
        await self._run(_WRITE, table, *flat)

    async def compare_and_set(
        self, table: str, key: bytes, old: bytes | None, new: bytes | None
    ) -> bool:
        return bool(await self._run(_COMPARE_AND_SET, table, key, _marked(old), _marked(new)))

    async def tables(self) -> list[str]:
        await self.get("invites", b"")  # fails if the state is lost
        return sorted(await self.revisions() or ())

    async def revisions(self) -> dict[str, int] | None:
        """By table, each higher after every change. None while Redis has no state."""
        flat = await self._link.run("return redis.call('HGETALL', KEYS[1])", ["revisions"])
        revisions = {key: int(value) for key, value in zip(flat[::2], flat[1::2], strict=True)}
        if _FORMAT not in revisions:
            return None
        self._check(revisions.pop(_FORMAT))
        return {table.decode(): revision for table, revision in revisions.items()}

    async def fill(self, table: str, pairs: list[tuple[bytes, bytes]]) -> None:
        """Add the keys that are absent. It works before `open`."""
        for start in range(0, len(pairs), _PAIRS_PER_SCAN):
            flat = [each for pair in pairs[start : start + _PAIRS_PER_SCAN] for each in pair]
            await self._link.run(_FILL, [f"table:{table}"], *flat)

    async def open(self, revisions: Mapping[str, int]) -> None:
        """Declare the tables that were filled to be the state."""
        flat: list[str | int] = [each for pair in revisions.items() for each in pair]
        await self._link.run(_FILL, ["revisions"], _FORMAT, VERSION, *flat)

    async def _run(self, script: str, table: str, *arguments: bytes | int) -> Any:
        answer = await self._link.run(script, ["revisions", f"table:{table}"], table, *arguments)
        self._check(answer[0])
        return answer[1]

    def _check(self, version: int) -> None:
        if version > VERSION:
            raise NewerFormatError(
                f"Redis at {self._link.where} holds the state of a newer release of boxnet "
                f"(format {version}). Upgrade boxnet to use it."
            )
        if version < VERSION:
            raise UnavailableError(
                f"Redis at {self._link.where} has lost the network's state. A running tracker "
                "puts it back within seconds."
            )


def _marked(value: bytes | None) -> bytes:
    return b"" if value is None else b"=" + value
