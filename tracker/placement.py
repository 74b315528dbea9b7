"""Keeping the plan current, and remembering each box's allocation across restarts."""

import asyncio
import logging
import math
from collections.abc import Awaitable, Callable, Mapping, Sequence

import msgspec

from boxnet.errors import BoxnetError, FormatError
from boxnet.media.catalog import Entry
from boxnet.wire.messages import UNLIMITED_UPLOAD
from tracker.directory import Directory, Member
from tracker.planning.model import Allocations, BoxProfile, Demand, Plan, Title
from tracker.planning.popularity import Popularity
from tracker.state import State

log = logging.getLogger(__name__)
Planner = Callable[[Sequence[Title], Sequence[BoxProfile], Demand, Allocations], Awaitable[Plan]]
_TABLE = "placement"
_LOOK_SECONDS = 1.0
_REPLAN_SECONDS = 3600.0  # for popularity, which changes slowly
_REST_FACTOR = 3  # the planner rests this many times as long as it ran
_UPTIME_SECONDS = 14 * 86400.0  # over which uptime is averaged
# A box states its own upload and storage, so each counts for at most this many times the median.
_MOST_OF_MEDIAN = 20


class _Record(msgspec.Struct):
    zone: str
    upload: int
    allocation_bytes: int
    seen_at: float
    uptime: float = 1.0
    stripes: list[tuple[bytes, int]] = []


class Placement:
    def __init__(
        self,
        state: State,
        directory: Directory,
        popularity: Popularity,
        planner: Planner,
        wall_time: Callable[[], float],
        grace_seconds: float,
        changed: Callable[[Member], None],
    ) -> None:
        self.plan: Plan | None = None
        self.planned_bytes: dict[bytes, int] = {}  # by box
        self.entries: Mapping[bytes, Entry] = {}
        self._state = state
        self._directory = directory
        self._popularity = popularity
        self._planner = planner
        self._wall_time = wall_time
        self._grace_seconds = grace_seconds
        self._changed = changed
        self._records: dict[bytes, _Record] = {}
        self._unsaved: set[bytes] = set()
        self._stale = True

    async def load(self) -> None:
        try:
            for box, data in await self._state.items(_TABLE):
                self._records[box] = msgspec.msgpack.decode(data, type=_Record)
        except msgspec.DecodeError as error:
            raise FormatError(f"The tracker's record of allocations is damaged: {error}") from None
        # The tracker's own absence does not count against boxes.
        for record in self._records.values():
            record.seen_at = max(record.seen_at, self._wall_time() - self._grace_seconds / 2)

    def allocation(self, box: bytes) -> list[tuple[bytes, int]] | None:
        """None until the box has been planned for, so that it keeps what it has."""
        record = self._records.get(box)
        return record.stripes if record and (record.stripes or box in self.planned_bytes) else None

    def set_catalog(self, entries: Mapping[bytes, Entry]) -> None:
        self._stale |= entries.keys() != self.entries.keys()
        self.entries = entries

    def joined(self, member: Member) -> None:
        now = self._wall_time()
        record = self._records.get(member.id)
        stated = (member.zone, member.upload, member.allocation_bytes)
        if record is None:
            record = self._records[member.id] = _Record(*stated, now)
            self._stale = True
        self._stale |= stated != (record.zone, record.upload, record.allocation_bytes)
        record.zone, record.upload, record.allocation_bytes = stated
        self._seen(member.id, now, online_since_last=False)

    def left(self, member: Member) -> None:
        self._seen(member.id, self._wall_time(), online_since_last=True)

    def forget(self, box: bytes) -> None:
        if self._records.pop(box, None):
            self._unsaved.add(box)
            self._stale = True

    async def run(self) -> None:
        loop = asyncio.get_running_loop()
        revision, planned_at, rest_until = b"", loop.time(), 0.0
        while True:
            await asyncio.sleep(max(_LOOK_SECONDS, rest_until - loop.time()))
            began = loop.time()
            try:
                self._drop_departed()
                latest = await self._popularity.operator_revision()
                if self._stale or latest != revision or began > planned_at + _REPLAN_SECONDS:
                    self._stale, revision, planned_at = False, latest, began
                    await self._replan()
                await self.save()
            except BoxnetError as error:
                log.warning("Planning failed, and is tried again in a minute: %s", error)
                self._stale, rest_until = True, began + 60
            else:
                rest_until = loop.time() + _REST_FACTOR * (loop.time() - began)

    async def save(self) -> None:
        if self._unsaved:
            boxes, self._unsaved = sorted(self._unsaved), set()
            records = {box: self._records.get(box) for box in boxes}
            encode = msgspec.msgpack.encode
            try:
                await self._state.write(
                    _TABLE, {box: encode(each) if each else None for box, each in records.items()}
                )
            except BoxnetError:
                self._unsaved.update(boxes)
                raise

    def _seen(self, box: bytes, now: float, *, online_since_last: bool) -> None:
        if record := self._records.get(box):
            weight = 1 - math.exp(-max(0.0, now - record.seen_at) / _UPTIME_SECONDS)
            record.uptime += weight * (online_since_last - record.uptime)
            record.seen_at = now
            self._unsaved.add(box)

    def _drop_departed(self) -> None:
        absent_since = self._wall_time() - self._grace_seconds
        for box in sorted(self._records.keys() - self._directory.members.keys()):
            if self._records[box].seen_at < absent_since:
                self.forget(box)

    def _profiles(self) -> list[BoxProfile]:
        records = self._records.values()
        most_upload = _MOST_OF_MEDIAN * _median([each.upload for each in records])
        most_bytes = _MOST_OF_MEDIAN * _median([each.allocation_bytes for each in records])
        return [
            BoxProfile(
                box,
                each.zone,
                min(each.allocation_bytes, most_bytes),
                math.inf if (up := min(each.upload, most_upload)) >= UNLIMITED_UPLOAD else up,
                each.uptime,
            )
            for box, each in sorted(self._records.items())
        ]

    async def _replan(self) -> None:
        entries, now = self.entries, self._wall_time()
        if not entries or not self._records:
            return
        for box in self._directory.members:
            self._seen(box, now, online_since_last=True)
        titles = {id: Title(id, entries[id].size, entries[id].duration) for id in sorted(entries)}
        previous = {box: dict(record.stripes) for box, record in self._records.items()}
        demand = await self._popularity.demand(entries, now)
        self.plan = await self._planner(list(titles.values()), self._profiles(), demand, previous)
        for box, allocation in self.plan.allocations.items():
            if record := self._records.get(box):
                first = box not in self.planned_bytes
                self.planned_bytes[box] = sum(
                    titles[video].stripe_bytes * stripes.bit_count()
                    for video, stripes in allocation.items()
                )
                if first or allocation != previous[box]:
                    record.stripes = list(allocation.items())
                    self._unsaved.add(box)
                    if member := self._directory.members.get(box):
                        self._changed(member)
            await asyncio.sleep(0)


def _median(values: list[int]) -> int:
    """Of those above zero."""
    positive = sorted(value for value in values if value > 0)
    return positive[len(positive) // 2] if positive else 0
