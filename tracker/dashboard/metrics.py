"""A tracker's Prometheus metrics. No label names a box or a video, so the series are fixed."""

from collections.abc import Iterator

from boxnet.web.answers import Metric
from tracker.statistics.snapshots import TrackerStatistics


def tracker_metrics(now: TrackerStatistics) -> Iterator[Metric]:
    sent = {"server": now.bytes_from_server, "peers": now.bytes_from_peers}
    yield Metric("delivered_bytes", "counter", "Bytes sent to boxes.", sent, "source")
    yield Metric(
        "preseeded_bytes", "counter", "Bytes that servers sent to pre-seed.", now.bytes_preseeded
    )
    yield Metric("watched_bytes", "counter", "Bytes that players took.", now.bytes_watched)
    yield Metric("stall_seconds", "counter", "Time that playback waited.", now.stall_seconds)
    yield Metric("startups", "counter", "Starts and seeks.", now.startups)
    yield Metric("lookups", "counter", "Searches for sources.", now.lookups)
    yield Metric("put_off", "counter", "Questions and links told to try later.", now.put_off)
    yield Metric("boxes_online", "gauge", "Boxes with a link to a tracker.", now.boxes_online)
    yield Metric(
        "boxes_unreachable", "gauge", "Boxes that others cannot dial.", now.boxes_unreachable
    )
    yield Metric("boxes_confined", "gauge", "Boxes that meet only open ones.", now.boxes_confined)
    yield Metric("boxes_by_router", "gauge", "Boxes by router.", now.boxes_by_router, "kind")
    yield Metric("links_by_way", "gauge", "Links between boxes.", now.links_by_way, "way")
    yield Metric("introductions", "counter", "Pairs of boxes introduced.", now.introductions)
    yield Metric("missed_meetings", "counter", "Failures to meet.", now.missed_meetings)
    yield Metric("boxes_linked", "gauge", "Boxes with a link to this one.", now.boxes_linked)
    yield Metric("trackers", "gauge", "Trackers in the cluster.", now.trackers)
    yield Metric("plans", "gauge", "1 on the tracker that plans.", now.plans)
    yield Metric("viewers", "gauge", "Viewers now.", now.viewers)
    yield Metric("helper_boxes", "gauge", "Boxes that help a video.", now.helper_boxes)
    yield Metric("servers", "gauge", "Servers online.", now.servers)
    yield Metric("videos", "gauge", "Videos in the catalog.", now.videos)
    yield Metric("allocation_bytes", "gauge", "Allocation on disks.", now.allocation_bytes)
    yield Metric("planned_bytes", "gauge", "Allocation planned.", now.allocation_planned_bytes)
    if now.startups:
        median, p95 = now.startup_median_seconds, now.startup_p95_seconds
        yield Metric("startup_median_seconds", "gauge", "Median of recent start-ups.", median)
        yield Metric("startup_p95_seconds", "gauge", "95th percentile of recent start-ups.", p95)
    if peak := now.peak:
        meaning = "What servers sent viewers in the week's busiest half hour."
        yield Metric("peak_server_bytes_per_second", "gauge", meaning, peak.server)
    if (share := now.predicted_server_share) is not None:
        yield Metric("predicted_server_share_ratio", "gauge", "What the plan predicts.", share)
