"""Counts of the boxes that are online, kept as they change, so that reading them takes no time."""

from collections import Counter

from boxnet.limits import MAX_BOX_LINKS
from boxnet.wire.messages import Report
from boxnet.wire.sites import Way
from tracker.swarms.swarm import Member

UNKNOWN_ROUTER = "unknown"  # as for a box of release 1


class Census:
    """Counts go by name, so those of several trackers and releases add up."""

    def __init__(self) -> None:
        self._by_home: dict[bytes, Counter[str]] = {}

    def of(self, home: bytes) -> Counter[str]:
        return self._by_home.get(home, Counter()).copy()

    def count_box(self, member: Member, sign: int) -> None:
        if (counts := self._by_home.get(member.home)) is None:
            counts = self._by_home[member.home] = Counter()
        counts["boxes"] += sign
        counts["unreachable"] += sign * (member.reachable is False)
        counts["confined"] += sign * member.location.is_confined
        counts[router_of(member)] += sign
        if not any(counts.values()):
            del self._by_home[member.home]

    def count_report(self, member: Member, before: Report, now: Report) -> None:
        counts = self._by_home[member.home]
        counts["allocation_bytes"] += now.allocation_bytes - before.allocation_bytes
        if now.links != before.links:
            counts.subtract(links_by_way(before))
            counts.update(links_by_way(now))


def router_of(member: Member) -> str:
    sites = member.location.sites
    return sites[0].router.value if sites else UNKNOWN_ROUTER


def links_by_way(report: Report) -> dict[str, int]:
    counts = zip(Way, report.links, strict=False)
    return {way.label: min(count, MAX_BOX_LINKS) for way, count in counts if count}
