"""Each box's allocation and what it has said of itself, in memory and in the tracker's state.

The tracker that plans writes the records, and then a summary with a higher number. The other
trackers of a cluster keep only their own boxes' records, and read them again whenever they see such
a summary.
"""

import asyncio
from collections.abc import Callable, Iterable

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
        self.is_whole = False  # it has every box's record, and may change them
        self.unread: set[bytes] = set()  # while it is not
        self._state = state
        self._stored_number = 0
        self._saving = asyncio.Lock()

    async def load(self, changed: Callable[[bytes], None]) -> None:
        """Take every record as it is stored."""
        summary = await self._stored_summary()
        await self._take(await self._state.items(_TABLE), changed)
        self.summary, self.is_whole = summary, True
        self.unsaved.clear()
        self.unread.clear()

    def keep_only(self, boxes: Iterable[bytes]) -> None:
        kept = {box: self.records[box] for box in boxes if box in self.records}
        self.records.clear()
        self.records.update(kept)
        self.is_whole = False
        self.unread.update(kept)

    async def follow(self, changed: Callable[[bytes], None]) -> None:
        """Take over a later plan, if another tracker has stored one."""
        before, summary = self._stored_number, await self._stored_summary()
        if not self.is_whole:
            self.unsaved.clear()
            if summary.number != self.summary.number:
                self.unread.update(self.records)
            self.summary = summary
            await self._read_unread(changed)
        elif summary.number > self.summary.number:
            await self._take(await self._state.items(_TABLE), changed)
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

    async def _read_unread(self, changed: Callable[[bytes], None]) -> None:
        waiting = sorted(self.unread)
        for start in range(0, len(waiting), _RECORDS_PER_WRITE):
            boxes = waiting[start : start + _RECORDS_PER_WRITE]
            pairs = zip(boxes, await self._state.get_many(_TABLE, boxes), strict=True)
            self.unread.difference_update(boxes)
            await self._take(
                [(b, data) for b, data in pairs if data and b in self.records], changed
            )

    async def _take(
        self, rows: list[tuple[bytes, bytes]], changed: Callable[[bytes], None]
    ) -> None:
        for number, (box, data) in enumerate(rows):
            stored = read_record(data, Record, VERSION)
            stored.stripes = stored.stripes.copy()  # or it would keep all of `data`
            own = self.records.get(box, stored)
            planned = (stored.stripes, stored.planned_bytes, stored.soon)
            is_news = planned != (own.stripes, own.planned_bytes, own.soon)
            self.records[box] = own if self.is_whole else stored
            if is_news and stored.planned_bytes is not None:
                own.stripes, own.planned_bytes, own.soon = planned
                changed(box)
            if number % 100 == 99:
                await asyncio.sleep(0)
