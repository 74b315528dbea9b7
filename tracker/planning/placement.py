"""Keeping the plan current as boxes, videos and popularity change.

In a cluster, one tracker hears of every box and plans. The others only pass allocations on.
"""

import asyncio
import logging
import math
from collections.abc import Awaitable, Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from statistics import median_high
from typing import Protocol

from boxnet import limits
from boxnet.errors import BoxnetError
from boxnet.media.catalog import Catalog, Entry
from boxnet.wire.messages import UNLIMITED_UPLOAD
from boxnet.wire.network import Address
from tracker.periodic import repeat
from tracker.planning.allocations import Record, StoredAllocations, Summary
from tracker.planning.model import (
    Allocations,
    BoxProfile,
    Demand,
    PackedAllocations,
    Plan,
    Title,
    in_parts,
)
from tracker.planning.popularity.estimate import Popularity
from tracker.planning.popularity.versions import by_version
from tracker.state.tables import State
from tracker.swarms.directory import Directory
from tracker.swarms.location import Audience, Location
from tracker.swarms.swarm import Member

log = logging.getLogger(__name__)
Planner = Callable[[Sequence[Title], Sequence[BoxProfile], Demand, Allocations], Awaitable[Plan]]
_LOOK_SECONDS = 1.0
_REPLAN_SECONDS = 3 * 3600.0  # for popularity, which changes slowly
_PEAK_SHARE = 0.5  # of the busiest moment's viewers, from which on the network is at its peak
_RETRY_SECONDS = 60.0  # after the planner has failed
_REST_FACTOR = 3  # the planner rests this many times as long as it ran
_UPLOAD_CHANGE = 1 / 3
_UPTIME_SECONDS = 14 * 86400.0  # over which uptime is averaged


class Cluster(Protocol):
    @property
    def plans(self) -> bool:
        """Whether this tracker has the lease."""

    @property
    def gathers(self) -> bool:
        """Whether it was the last to have it, and so is told of every box."""

    @property
    def is_in_step(self) -> bool: ...

    def homes(self) -> tuple[bytes, ...]:
        """Of the boxes that this tracker gives figures for."""

    def viewers_and_boxes(self) -> tuple[int, int]: ...

    async def cached_elsewhere(self) -> list[bytes]: ...


class Placement:
    def __init__(
        self,
        state: State,
        directory: Directory,
        popularity: Popularity,
        planner: Planner,
        wall_time: Callable[[], float],
        grace_seconds: float,
        changed: Callable[[bytes], None],
    ) -> None:
        self.plan: Plan | None = None  # the last that this tracker made
        self.catalog = Catalog.empty()
        self.cluster: Cluster | None = None
        self._loop = asyncio.get_running_loop()
        self._stored = StoredAllocations(state)
        self._records = self._stored.records
        self._directory = directory
        self._popularity = popularity
        self._planner = planner
        self._wall_time = wall_time
        self._grace_seconds = grace_seconds
        self._changed = changed
        self._locations: dict[bytes, Location] = {}  # as last seen; any other box counts as open
        self._left: set[bytes] = set()  # whose records a tracker that does not plan is to drop
        self._stale = True
        self._operator_revision = b""
        self._planned_at = wall_time()
        self._rest_until = self._loop.time()

    @property
    def entries(self) -> Mapping[bytes, Entry]:
        return self.catalog.entries

    @property
    def summary(self) -> Summary:
        return self._stored.summary

    def planned_bytes(self, boxes: Iterable[bytes]) -> int:
        return sum([each.planned_bytes or 0 for each in map(self._records.get, boxes) if each])

    def viewers_and_boxes(self) -> tuple[int, int]:
        """Of the whole network."""
        if self.cluster:
            return self.cluster.viewers_and_boxes()
        return self._directory.viewers, len(self._directory.members)

    async def load(self) -> None:
        """To become the tracker that plans."""
        await self._stored.load(self._changed)
        # The tracker's own absence does not count against boxes.
        earliest = self._wall_time() - self._grace_seconds / 2
        for record in self._records.values():
            record.seen_at = max(record.seen_at, earliest)
        for number, member in enumerate(list(self._directory.members.values()), 1):
            if self._directory.members.get(member.id) is member:
                self.joined(member)
                self.located(member)
            if number % 1000 == 0:
                await asyncio.sleep(0)
        self._stale = True

    def allocation(self, box: bytes) -> list[tuple[bytes, int]] | None:
        """None until the box has been planned for, so that it keeps what it has."""
        record = self._records.get(box)
        return record.allocation() if record and record.planned_bytes is not None else None

    def wanted_soon(self, box: bytes) -> list[bytes]:
        return list(self._records[box].soon) if box in self._records else []

    def set_catalog(self, catalog: Catalog) -> None:
        self._stale |= catalog.carried.keys() != self.catalog.carried.keys()
        self.catalog = catalog

    def joined(self, member: Member) -> None:
        if not (self._stored.is_whole or self._is_own(member)):
            return
        now = self._wall_time()
        record = self._records.get(member.id)
        stated = (member.zone, member.upload, member.allocation_bytes)
        if record is None:
            record = self._records[member.id] = Record(*stated, now)
            if not self._stored.is_whole:
                self._stored.unread.add(member.id)
            self._stale = True
        self._stale |= stated != (record.zone, record.upload, record.allocation_bytes)
        record.zone, record.upload, record.allocation_bytes = stated
        self._stale |= member.knows_renditions != record.knows_renditions
        record.knows_renditions = member.knows_renditions
        self._seen(member.id, now, online_since_last=False)

    def measured(self, member: Member, upload: int) -> None:
        """A measured rate wanders, and only a large change is worth a new plan."""
        record = self._records.get(member.id)
        if record and upload and not math.isclose(upload, record.upload, rel_tol=_UPLOAD_CHANGE):
            record.upload, self._stale = upload, True
            self._stored.unsaved.add(member.id)

    def located(self, member: Member) -> None:
        if member.reachable is not None and self._stored.is_whole:
            before, now = self._locations.get(member.id), member.location
            self._stale |= now.traits != before.traits if before else not now.is_open
            self._locations[member.id] = now
            address = str(Address(member.host, member.port)) if member.reachable else ""
            if (record := self._records.get(member.id)) and record.answered_at != address:
                record.answered_at = address
                self._stored.unsaved.add(member.id)

    def has_answered(self, box: bytes, address: Address) -> bool:
        return box in self._records and self._records[box].answered_at == str(address)

    def left(self, member: Member) -> None:
        self._seen(member.id, self._wall_time(), online_since_last=True)
        if not self._stored.is_whole and member.id in self._records:
            self._left.add(member.id)

    def forget(self, box: bytes) -> None:
        self._locations.pop(box, None)
        if self._records.pop(box, None):
            self._stored.unsaved.add(box)
            self._stale = True

    async def run(self, *, planning: bool) -> None:
        await repeat(_LOOK_SECONDS, self._look if planning else self._follow)

    async def save(self) -> None:
        if self._plans():
            await self._stored.save()

    def _is_own(self, member: Member) -> bool:
        return self.cluster is None or member.home in self.cluster.homes()

    def _plans(self) -> bool:
        return self._stored.is_whole and (self.cluster is None or self.cluster.plans)

    async def _follow(self) -> None:
        gathers, members = self.cluster is None or self.cluster.gathers, self._directory.members
        if gathers and not self._stored.is_whole:
            await self.load()
        elif self._stored.is_whole and not gathers:
            self._stored.keep_only(box for box, each in members.items() if self._is_own(each))
            self._locations.clear()
        for box in () if gathers else self._left:
            if box not in members or not self._is_own(members[box]):
                self._records.pop(box, None)
        self._left.clear()
        await self._stored.follow(self._changed)

    async def _look(self) -> None:
        await self._follow()
        is_ready = self._plans() and (self.cluster is None or self.cluster.is_in_step)
        if is_ready:
            self._drop_departed()
        began = self._loop.time()
        if is_ready and began >= self._rest_until:
            revision = await self._popularity.operator_revision()
            now = self._wall_time()
            overdue = abs(now - self._planned_at) > _REPLAN_SECONDS
            if self._stale or overdue or revision != self._operator_revision:
                self._stale, self._operator_revision, self._planned_at = False, revision, now
                try:
                    await self._replan()
                    rest_seconds = _REST_FACTOR * (self._loop.time() - began)
                except BoxnetError as error:
                    log.warning("Planning failed, and is tried again in a minute: %s", error)
                    self._stale, rest_seconds = True, _RETRY_SECONDS
                self._rest_until = self._loop.time() + rest_seconds
        await self.save()

    def _seen(self, box: bytes, now: float, *, online_since_last: bool) -> None:
        if record := self._records.get(box):
            weight = 1 - math.exp(-max(0.0, now - record.seen_at) / _UPTIME_SECONDS)
            record.uptime += weight * (online_since_last - record.uptime)
            record.seen_at = now
            self._stored.unsaved.add(box)

    def _drop_departed(self) -> None:
        absent_since = self._wall_time() - self._grace_seconds
        if len(self._records) > len(self._directory.members):
            for box in self._records.keys() - self._directory.members.keys():
                if self._records[box].seen_at < absent_since:
                    self.forget(box)

    def _profiles(self) -> list[BoxProfile]:
        records = self._records.values()
        most_upload = _most_believed([each.upload for each in records])
        most_bytes = _most_believed([each.allocation_bytes for each in records])
        audience = Audience(self._locations.values())
        return [
            BoxProfile(
                box,
                each.zone,
                min(each.allocation_bytes, most_bytes),
                math.inf if (up := min(each.upload, most_upload)) >= UNLIMITED_UPLOAD else up,
                each.uptime,
                audience.share(self._locations[box]) if box in self._locations else 1.0,
            )
            for box, each in sorted(self._records.items())
        ]

    async def _replan(self) -> None:
        catalog, now = self.catalog, self._wall_time()
        entries = catalog.carried
        if not entries or not self._records:
            return
        previous = PackedAllocations({})
        for number, (box, record) in enumerate(list(self._records.items())):
            if box in self._directory.members and record.seen_at < now - _REPLAN_SECONDS / 2:
                self._seen(box, now, online_since_last=True)
            previous.packed[box] = bytes(record.stripes)
            if number % 256 == 0:
                await asyncio.sleep(0)
        titles = {
            id: Title(id, each.size, each.duration, each.segment_blocks, each.stripes)
            for id, each in sorted(entries.items())
        }
        demand = await self._popularity.demand(catalog.entries, now, max(1, len(self._records)))
        elsewhere = await self.cluster.cached_elsewhere() if self.cluster else []
        demand = replace(demand, cached=frozenset(self._directory.cached_whole() + elsewhere))
        plan = await self._plan(catalog, titles, demand, previous, now)
        await self._stored.follow(self._changed)
        if self._plans():
            stripe_bytes = {id: title.stripe_bytes for id, title in titles.items()}
            viewers, boxes = self.viewers_and_boxes()
            at_peak = viewers / max(1, boxes) > _PEAK_SHARE * demand.load
            soon = await self._popularity.wanted_soon(catalog.entries, now, at_peak=at_peak)
            await self._adopt(plan, catalog, stripe_bytes, demand.likeliest(len(titles)), soon)
        else:
            self._stale = True

    async def _plan(
        self,
        catalog: Catalog,
        titles: Mapping[bytes, Title],
        demand: Demand,
        previous: PackedAllocations,
        now: float,
    ) -> Plan:
        """Boxes of release 1 play and keep only originals, so they are planned by themselves."""
        has_renditions, every = bool(catalog.titles_of_renditions), list(titles.values())
        divided, originals = demand, [each for each in every if each.id in catalog.entries]
        if has_renditions:
            divided = by_version(demand, catalog.entries, await self._popularity.played(now))
        groups: dict[bool, list[BoxProfile]] = {}
        for box in self._profiles():
            knows_renditions = has_renditions and self._records[box.id].knows_renditions
            groups.setdefault(knows_renditions, []).append(box)
        plans = [
            await self._planner(every, part, divided, previous.of_boxes(part))
            if knows_renditions
            else await self._planner(originals, part, demand, previous.of_boxes(part))
            for knows_renditions, boxes in groups.items()
            for part in in_parts(boxes)
        ]
        return plans[0] if len(plans) == 1 else Plan.joined(plans)

    async def _adopt(
        self,
        plan: Plan,
        catalog: Catalog,
        stripe_bytes: Mapping[bytes, int],
        likely: list[bytes],
        soon: list[bytes],
    ) -> None:
        """A box fetches its allocation in the order listed, so the likeliest titles come first."""

        def versions(titles: list[bytes]) -> list[bytes]:
            return [each.id for title in titles for each in catalog.entries[title].carried()]

        self.plan = plan
        places = {
            video: place for place, video in enumerate(dict.fromkeys(versions(soon + likely)))
        }
        hurried = versions(soon)
        for box, allocation in plan.allocations.items():
            record = self._records.get(box)
            own_soon = tuple(video for video in hurried if video in allocation)
            if record and (
                record.planned_bytes is None
                or (allocation, own_soon) != (dict(record.allocation()), record.soon)
            ):
                record.allocate(sorted(allocation.items(), key=lambda each: places[each[0]]))
                record.soon = own_soon
                record.planned_bytes = sum(
                    stripe_bytes[video] * each.bit_count() for video, each in allocation.items()
                )
                self._stored.unsaved.add(box)
                self._changed(box)
            await asyncio.sleep(0)
        # The clock keeps the number rising even if the state has been lost meanwhile.
        number = max(self.summary.number + 1, int(self._wall_time() * 1000))
        copies = {video: float(each) for video, each in plan.copies.items()}
        share = float(plan.predicted_server_share)
        self._stored.summary = Summary(number, share, copies, likely[: limits.MAX_LIKELY_TITLES])


def _most_believed(claims: list[int]) -> int:
    return limits.MAX_CLAIM_OVER_MEDIAN * median_high([each for each in claims if each > 0] or [0])
