"""Snapshots of a tracker, as the dashboard shows them."""

import asyncio
from collections import Counter
from collections.abc import Callable
from functools import reduce
from operator import or_

from boxnet.limits import MAX_BOX_LINKS
from boxnet.media.catalog import Entry
from boxnet.wire.messages import REPORT_SECONDS, UNLIMITED_UPLOAD, Report
from boxnet.wire.sites import Router, Way
from tracker.cluster.colleagues import Colleagues
from tracker.links.box_links import BoxLinks
from tracker.links.broadcaster import Broadcaster
from tracker.links.changes import OrderPreseeding
from tracker.links.online_boxes import OnlineBoxes
from tracker.links.shedding import Shedding
from tracker.statistics.snapshots import BoxRow, Flow, TitleRow, TrackerStatistics
from tracker.swarms.swarm import Member

_UNKNOWN = "unknown"  # as for a box of release 1
_NO_REPORT = (0.0, Report(0))


class Overview:
    def __init__(
        self,
        online: OnlineBoxes,
        boxes: BoxLinks,
        broadcaster: Broadcaster,
        shedding: Shedding,
        colleagues: Colleagues | None,
    ) -> None:
        self._loop = asyncio.get_running_loop()
        self._directory = online.directory
        self._placement = online.placement
        self._traffic = online.traffic
        self._boxes = boxes
        self._broadcaster = broadcaster
        self._shedding = shedding
        self._colleagues = colleagues

    def preseed_now(self) -> None:
        """Have boxes fetch their allocation without waiting for the off-peak window."""
        self._boxes.order(OrderPreseeding())

    def boxes(self, name_of: Callable[[str], str]) -> list[BoxRow]:
        now, planned = self._loop.time(), self._placement.planned_bytes
        members = self._directory.members
        return [
            self._box(member, name_of(box.hex()), planned.get(box, 0), now)
            for box, member in members.items()
        ]

    def titles(self) -> list[TitleRow]:
        return list(map(self._title, self._placement.entries.values()))

    def statistics(self) -> TrackerStatistics:
        members, traffic = self._directory.members, self._traffic
        planned, colleagues = self._placement.planned_bytes, self._colleagues
        median, p95 = traffic.startup_median_and_p95()
        routers, ends = Counter(map(_router, members.values())), Counter[str]()
        for _, report in traffic.latest.values():
            if report.links:
                ends.update(_links(report))
        return TrackerStatistics(
            boxes_online=len(members),
            boxes_unreachable=sum(each.reachable is False for each in members.values()),
            viewers=self._directory.viewers,
            helper_boxes=sum(each.help is not None for each in members.values()),
            servers=len(self._broadcaster.servers),
            videos=len(self._placement.entries),
            lookups=self._boxes.lookups,
            bytes_from_server=traffic.server_bytes,
            bytes_from_peers=traffic.peer_bytes,
            bytes_watched=traffic.watched_bytes,
            stall_seconds=traffic.stall_seconds,
            startups=traffic.startups,
            startup_median_seconds=median,
            startup_p95_seconds=p95,
            allocation_planned_bytes=sum(planned.get(box, 0) for box in members),
            allocation_bytes=sum(each.allocation_bytes for _, each in traffic.latest.values()),
            predicted_server_share=self._placement.summary.predicted_server_share,
            history=tuple(traffic.history),
            bytes_preseeded=traffic.preseeded_bytes,
            boxes_linked=len(self._boxes.links),
            trackers=1 + (colleagues.count if colleagues else 0),
            plans=colleagues is None or colleagues.plans,
            boxes_confined=sum(each.location.is_confined for each in members.values()),
            boxes_by_router={str(kind): routers[kind] for kind in (*Router, _UNKNOWN)},
            links_by_way={way.label: -(-ends[way.label] // 2) for way in Way},
            introductions=self._boxes.introductions.made,
            missed_meetings=self._boxes.introductions.missed,
            peak=traffic.peak(),
            put_off=self._shedding.put_off,
        )

    def _box(self, member: Member, name: str, planned_bytes: int, now: float) -> BoxRow:
        _, last = self._traffic.latest.get(member.id, _NO_REPORT)
        current = self._traffic.current(member.id, now)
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
            allocation_planned_bytes=planned_bytes,
            router=_router(member),
            confined=member.location.is_confined,
            links=_links(last),
            line_bytes_per_second=last.line_upload
            if 0 < last.line_upload < UNLIMITED_UPLOAD
            else None,
            name=name,
            mapped_port=last.mapped_port,
            mapped_by=last.mapped_by,
        )

    def _title(self, entry: Entry) -> TitleRow:
        """Its pictures count together, and its coverage is that of the best covered."""
        rungs = entry.renditions.rungs if entry.renditions else ()
        copies = self._placement.summary.copies
        swarms = [self._directory.swarms[id] for id in (entry.id, *(r.id for r in rungs))]
        held = [Counter(swarm.kept.values()) for swarm in swarms]
        on_rungs = {v.member for swarm in swarms[1:] for v in (*swarm.moving, *swarm.paused.items)}
        return TitleRow(
            id=entry.id.hex(),
            title=entry.title,
            display_title=entry.display_title,
            size=entry.size,
            duration=entry.duration,
            viewers=swarms[0].viewers + len(on_rungs),
            helper_boxes=sum(len(swarm.helpers) for swarm in swarms),
            caches=len(set().union(*(swarm.cached for swarm in swarms))),
            distinct_stripes=max(reduce(or_, each, 0).bit_count() for each in held),
            stripes_held=sum(kept.bit_count() * n for each in held for kept, n in each.items()),
            stripes_planned=round(
                sum(copies.get(s.video, 0) for s in swarms) * entry.segment_blocks
            ),
        )

    def flows(self) -> list[Flow]:
        now, flows = self._loop.time(), []
        for box in self._traffic.latest:
            if report := self._traffic.current(box, now):
                sources = [(source.hex(), size) for source, size in report.flows]
                flows += [
                    Flow(source, box.hex(), size / REPORT_SECONDS)
                    for source, size in (*sources, ("server", report.bytes_from_server))
                    if size
                ]
        return flows


def _router(member: Member) -> str:
    sites = member.location.sites
    return sites[0].router.value if sites else _UNKNOWN


def _links(report: Report) -> dict[str, int]:
    counts = zip(Way, report.links, strict=False)
    return {way.label: min(count, MAX_BOX_LINKS) for way, count in counts if count}
