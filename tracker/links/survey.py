"""Figures and lists of the boxes that are linked to some trackers, named by `Member.home`.

Each box is linked to one tracker, so what the trackers of a cluster say of their own adds up.
"""

import asyncio
from collections import Counter
from collections.abc import AsyncIterator, Collection, Iterable
from functools import reduce
from operator import or_
from typing import TypeVar

from boxnet.media.catalog import Entry
from boxnet.wire.messages import REPORT_SECONDS, UNLIMITED_UPLOAD
from tracker.links.census import links_by_way, router_of
from tracker.links.online_boxes import OnlineBoxes
from tracker.statistics.snapshots import BoxRow, Flow, TitleCount
from tracker.swarms.swarm import Member

T = TypeVar("T")
OWN = (b"",)
_ROWS_PER_TURN = 256


class Survey:
    def __init__(self, online: OnlineBoxes, homes: Collection[bytes] = OWN) -> None:
        self._loop = asyncio.get_running_loop()
        self._online = online
        self._directory = online.directory
        self._homes = homes

    def counts(self) -> Counter[str]:
        counts, directory = Counter[str](), self._directory
        for home in self._homes:
            counts.update(self._online.census.of(home), viewers=directory.screens[home])
        counts["helpers"] = sum(len(self._among(each.helpers)) for each in directory.helped)
        return counts

    async def boxes(self) -> list[BoxRow]:
        members = self._among(self._directory.members.values())
        return [self._box(each) async for each in in_turns(members)]

    async def flows(self) -> list[Flow]:
        flows, traffic = [], self._online.traffic
        async for member in in_turns(self._among(self._directory.members.values())):
            if report := traffic.current(member.id, self._loop.time()):
                sources = [(source.hex(), size) for source, size in report.flows]
                flows += [
                    Flow(source, member.id.hex(), size / REPORT_SECONDS)
                    for source, size in (*sources, ("server", report.bytes_from_server))
                    if size
                ]
        return flows

    async def titles(self) -> list[TitleCount]:
        """Those of which the boxes have or view anything."""
        entries = list(self._online.placement.entries.values())
        counts = [self._title(entry) async for entry in in_turns(entries)]
        return [c for c in counts if c.viewers or c.helper_boxes or c.caches or c.stripes_held]

    def _among(self, members: Iterable[Member]) -> list[Member]:
        homes = self._homes
        return [each for each in members if each.home in homes]

    def _box(self, member: Member) -> BoxRow:
        last = self._online.last_report(member)
        current = self._online.traffic.current(member.id, self._loop.time())
        return BoxRow(
            id=member.id.hex(),
            host=member.host,
            zone=member.zone,
            reachable=member.reachable,
            viewing=bool(member.viewers),
            helping=member.help is not None,
            upload_bytes_per_second=None if member.upload >= UNLIMITED_UPLOAD else member.upload,
            uploading_bytes_per_second=current.bytes_uploaded / REPORT_SECONDS if current else 0.0,
            storage_bytes=last.storage_bytes,
            cache_bytes=last.cache_bytes,
            allocation_bytes=last.allocation_bytes,
            allocation_planned_bytes=self._online.placement.planned_bytes([member.id]),
            router=router_of(member),
            confined=member.location.is_confined,
            links=links_by_way(last),
            line_bytes_per_second=last.line_upload
            if 0 < last.line_upload < UNLIMITED_UPLOAD
            else None,
            mapped_port=last.mapped_port,
            mapped_by=last.mapped_by,
        )

    def _title(self, entry: Entry) -> TitleCount:
        """Its pictures count together."""
        swarms = list(filter(None, map(self._directory.swarms.get, pictures(entry))))
        held = [Counter(map(swarm.kept.__getitem__, self._among(swarm.kept))) for swarm in swarms]
        viewers = [self._among(v.member for v in (*s.moving, *s.paused.items)) for s in swarms]
        return TitleCount(
            id=entry.id,
            viewers=sum(map(len, viewers[:1])) + len(set().union(*viewers[1:])),
            helper_boxes=sum(len(self._among(swarm.helpers)) for swarm in swarms),
            caches=len(set().union(*(self._among(swarm.cached) for swarm in swarms))),
            stripes=[reduce(or_, each, 0) for each in held],
            stripes_held=sum(kept.bit_count() * n for each in held for kept, n in each.items()),
        )


def pictures(entry: Entry) -> list[bytes]:
    return [entry.id, *(each.id for each in (entry.renditions.rungs if entry.renditions else ()))]


async def in_turns(items: Iterable[T]) -> AsyncIterator[T]:
    """Lets other work have the event loop now and then."""
    for number, item in enumerate(items, 1):
        yield item
        if number % _ROWS_PER_TURN == 0:
            await asyncio.sleep(0)
