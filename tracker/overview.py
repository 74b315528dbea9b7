"""Snapshots of a tracker, as the dashboard shows them."""

from collections import Counter
from dataclasses import dataclass

from boxnet.box.announcer import REPORT_SECONDS
from boxnet.wire.messages import UNLIMITED_UPLOAD, Report
from tracker.directory import Directory, Member, Swarm
from tracker.placement import Placement
from tracker.search import SEGMENT_BLOCKS
from tracker.statistics import BoxRow, Flow, TitleRow, TrackerStatistics
from tracker.traffic import Traffic

_NO_REPORT = (0.0, Report(0))


@dataclass(frozen=True)
class Overview:
    directory: Directory
    placement: Placement
    traffic: Traffic

    def statistics(self, servers: int, lookups: int) -> TrackerStatistics:
        members, traffic, plan = self.directory.members, self.traffic, self.placement.plan
        median, p95 = traffic.startup_median_and_p95()
        return TrackerStatistics(
            boxes_online=len(members),
            boxes_unreachable=sum(each.reachable is False for each in members.values()),
            viewers=self.directory.viewers,
            helper_boxes=sum(each.help is not None for each in members.values()),
            servers=servers,
            videos=len(self.directory.swarms),
            lookups=lookups,
            bytes_from_server=traffic.server_bytes,
            bytes_from_peers=traffic.peer_bytes,
            bytes_watched=traffic.watched_bytes,
            stall_seconds=traffic.stall_seconds,
            startups=traffic.startups,
            startup_median_seconds=median,
            startup_p95_seconds=p95,
            allocation_planned_bytes=sum(self.placement.planned_bytes.get(b, 0) for b in members),
            allocation_bytes=sum(each.allocation_bytes for _, each in traffic.latest.values()),
            predicted_server_share=plan.predicted_server_share if plan else None,
            history=tuple(traffic.history),
        )

    def box(self, member: Member, now: float) -> BoxRow:
        _, last = self.traffic.latest.get(member.id, _NO_REPORT)
        current = self.traffic.current(member.id, now)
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
            allocation_planned_bytes=self.placement.planned_bytes.get(member.id, 0),
        )

    def title(self, swarm: Swarm) -> TitleRow:
        entry, plan = self.placement.entries[swarm.video], self.placement.plan
        held = Counter(
            member.holdings[swarm.video].stripes
            for member in swarm.holders.everywhere
            if swarm.video in member.holdings
        )
        distinct = 0
        for stripes in held:
            distinct |= stripes
        return TitleRow(
            id=swarm.video.hex(),
            title=entry.title,
            size=entry.size,
            duration=entry.duration,
            viewers=swarm.viewers,
            helper_boxes=len(swarm.helpers),
            caches=len(swarm.caches.everywhere),
            distinct_stripes=distinct.bit_count(),
            stripes_held=sum(stripes.bit_count() * boxes for stripes, boxes in held.items()),
            stripes_planned=round(plan.copies.get(swarm.video, 0) * SEGMENT_BLOCKS) if plan else 0,
        )

    def flows(self, now: float) -> list[Flow]:
        flows = []
        for box in self.traffic.latest:
            if report := self.traffic.current(box, now):
                sources = [(source.hex(), size) for source, size in report.flows]
                flows += [
                    Flow(source, box.hex(), size / REPORT_SECONDS)
                    for source, size in (*sources, ("server", report.bytes_from_server))
                    if size
                ]
        return flows
