"""Snapshots of a tracker, as the dashboard shows them."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import reduce
from itertools import zip_longest
from operator import or_
from typing import TypeVar

from boxnet.media.catalog import Entry
from boxnet.wire.sites import Router, Way
from tracker.cluster.colleagues import Colleagues
from tracker.links.box_links import BoxLinks
from tracker.links.broadcaster import Broadcaster
from tracker.links.census import UNKNOWN_ROUTER
from tracker.links.changes import OrderPreseeding
from tracker.links.online_boxes import OnlineBoxes
from tracker.links.shedding import Shedding
from tracker.links.survey import OWN, Survey, in_turns, pictures
from tracker.statistics.snapshots import BoxRow, Flow, TitleCount, TitleRow, TrackerStatistics

T = TypeVar("T")


class Overview:
    def __init__(
        self,
        online: OnlineBoxes,
        boxes: BoxLinks,
        broadcaster: Broadcaster,
        shedding: Shedding,
        colleagues: Colleagues | None,
    ) -> None:
        self._online = online
        self._placement = online.placement
        self._traffic = online.traffic
        self._boxes = boxes
        self._broadcaster = broadcaster
        self._shedding = shedding
        self._colleagues = colleagues

    def preseed_now(self) -> None:
        """Have boxes fetch their allocation without waiting for the off-peak window."""
        self._boxes.order(OrderPreseeding())

    async def boxes(self, name_of: Callable[[str], str]) -> list[BoxRow]:
        rows = await self._survey().boxes() + await self._elsewhere("boxes", BoxRow)
        named = [
            replace(row, name=name) if (name := name_of(row.id)) else row
            async for row in in_turns(rows)
        ]
        return list({row.id: row for row in named}.values())  # one may have just moved

    async def flows(self) -> list[Flow]:
        return await self._survey().flows() + await self._elsewhere("flows", Flow)

    async def titles(self) -> list[TitleRow]:
        counts: defaultdict[bytes, list[TitleCount]] = defaultdict(list)
        for each in await self._survey().titles() + await self._elsewhere("titles", TitleCount):
            counts[each.id].append(each)
        entries = list(self._placement.entries.values())
        return [self._title(entry, counts[entry.id]) async for entry in in_turns(entries)]

    def statistics(self) -> TrackerStatistics:
        traffic, colleagues, counts = self._traffic, self._colleagues, self._survey().counts()
        if colleagues:
            counts.update(colleagues.counts_elsewhere())
        totals, (median, p95) = traffic.totals, traffic.startup_median_and_p95()
        return TrackerStatistics(
            boxes_online=counts["boxes"],
            boxes_unreachable=counts["unreachable"],
            viewers=counts["viewers"],
            helper_boxes=counts["helpers"],
            servers=len(self._broadcaster.servers),
            videos=len(self._placement.entries),
            lookups=self._boxes.lookups.count,
            bytes_from_server=totals["server"],
            bytes_from_peers=totals["peers"],
            bytes_watched=totals["watched"],
            stall_seconds=totals["stall_ms"] / 1000,
            startups=totals["startups"],
            startup_median_seconds=median,
            startup_p95_seconds=p95,
            allocation_planned_bytes=counts["planned_bytes"]
            + self._placement.planned_bytes(self._boxes.links),
            allocation_bytes=counts["allocation_bytes"],
            predicted_server_share=self._placement.summary.predicted_server_share,
            history=tuple(traffic.history),
            bytes_preseeded=totals["preseeded"],
            boxes_linked=len(self._boxes.links),
            trackers=1 + (colleagues.count if colleagues else 0),
            plans=colleagues is None or colleagues.plans,
            boxes_confined=counts["confined"],
            boxes_by_router={str(kind): counts[kind] for kind in (*Router, UNKNOWN_ROUTER)},
            links_by_way={way.label: -(-counts[way.label] // 2) for way in Way},
            introductions=self._boxes.introductions.made,
            missed_meetings=self._boxes.introductions.missed,
            peak=traffic.peak(),
            put_off=self._shedding.put_off,
        )

    def _survey(self) -> Survey:
        return Survey(self._online, self._colleagues.homes() if self._colleagues else OWN)

    async def _elsewhere(self, what: str, kind: type[T]) -> list[T]:
        return await self._colleagues.listing.gather(what, kind) if self._colleagues else []

    def _title(self, entry: Entry, counts: list[TitleCount]) -> TitleRow:
        """Its coverage is that of its best covered picture."""
        copies = self._placement.summary.copies
        stripes = zip_longest(*(each.stripes for each in counts), fillvalue=0)
        return TitleRow(
            id=entry.id.hex(),
            title=entry.title,
            display_title=entry.display_title,
            size=entry.size,
            duration=entry.duration,
            viewers=sum(each.viewers for each in counts),
            helper_boxes=sum(each.helper_boxes for each in counts),
            caches=sum(each.caches for each in counts),
            distinct_stripes=max((reduce(or_, each).bit_count() for each in stripes), default=0),
            stripes_held=sum(each.stripes_held for each in counts),
            stripes_planned=round(
                sum(copies.get(video, 0) for video in pictures(entry)) * entry.segment_blocks
            ),
        )
