"""Each box's allocation and what it has said of itself, in memory and in the tracker's state.

The tracker that plans writes the records, and then a summary with a higher number. The other
trackers of a cluster read the records again whenever they see such a summary.
"""

import asyncio
from collections.abc import Callable

import msgspec

from tracker.state.tables import State, read_record

VERSION = 1
_TABLE, _SUMMARY = "placement", ("plan", b"summary")
_RECORDS_PER_WRITE = 500
_Stripes = list[tuple[bytes, int]]
_encode = msgspec.msgpack.encode


class _Versioned(msgspec.Struct, kw_only=True, gc=False):
    version: int = VERSION


class Record(_Versioned):
    zone: str
    upload: int
    allocation_bytes: int
    seen_at: float
    uptime: float = 1.0
    planned_bytes: int | None = None
    stripes: msgspec.Raw = msgspec.Raw(_encode([]))  # packed, in a fifth of the memory
    knows_renditions: bool = False
    soon: tuple[bytes, ...] = ()  # the videos of its allocation that should not wait for the night
    answered_at: str = ""  # the address at which it passed its last test

    def allocation(self) -> _Stripes:
        return msgspec.msgpack.decode(self.stripes, type=_Stripes)

    def allocate(self, stripes: _Stripes) -> None:
        self.stripes = msgspec.Raw(_encode(stripes))


class Summary(_Versioned):
    number: int = 0
    predicted_server_share: float | None = None
    copies: dict[bytes, float] = {}
    likely: list[bytes] = []  # the titles whose openings boxes keep, the likeliest first


class StoredAllocations:
    def __init__(self, state: State) -> None:
        self.records: dict[bytes, Record] = {}
        self.unsaved: set[bytes] = set()
        self.summary = Summary()
        self._state = state
        self._stored_number = 0
        self._saving = asyncio.Lock()

    async def load(self) -> None:
        self.summary = await self._stored_summary()
        await self._read_records(lambda box: None)

    async def follow(self, changed: Callable[[bytes], None]) -> None:
        """Take over a later plan, if another tracker has stored one."""
        before, summary = self._stored_number, await self._stored_summary()
        if summary.number > self.summary.number:
            await self._read_records(changed)
            self.summary = summary
        elif summary.number < before:  # the state has gone back in time
            self.unsaved.update(self.records)

    async def save(self) -> None:
        async with self._saving:
            summary, waiting = self.summary, sorted(self.unsaved)
            for start in range(0, len(waiting), _RECORDS_PER_WRITE):
                boxes = waiting[start : start + _RECORDS_PER_WRITE]
                self.unsaved.difference_update(boxes)
                values = {b: _encode(self.records[b]) if b in self.records else None for b in boxes}
                try:
                    await self._state.write(_TABLE, values)
                except BaseException:
                    self.unsaved.update(boxes)
                    raise
            if summary.number > self._stored_number:
                table, key = _SUMMARY
                await self._state.write(table, {key: _encode(summary)})
                self._stored_number = summary.number

    async def _stored_summary(self) -> Summary:
        data = await self._state.get(*_SUMMARY)
        if data == _encode(self.summary):
            summary = self.summary
        else:
            summary = read_record(data, Summary, VERSION) if data else Summary()
        self._stored_number = summary.number
        return summary

    async def _read_records(self, changed: Callable[[bytes], None]) -> None:
        for number, (box, data) in enumerate(await self._state.items(_TABLE)):
            stored = read_record(data, Record, VERSION)
            own = self.records.setdefault(box, stored)
            planned = (stored.stripes, stored.planned_bytes, stored.soon)
            before = (own.stripes, own.planned_bytes, own.soon)
            if stored.planned_bytes is not None and planned != before:
                own.stripes, own.planned_bytes, own.soon = planned
                changed(box)
            if number % 100 == 99:
                await asyncio.sleep(0)
