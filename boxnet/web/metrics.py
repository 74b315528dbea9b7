"""A box's Prometheus metrics. No label names a video or a peer, so the series are a fixed set."""

from collections.abc import Iterator

from boxnet.box.api import BoxStatistics
from boxnet.web.answers import Metric
from boxnet.wire.sites import Router, Way


def box_metrics(box: BoxStatistics, videos: int) -> Iterator[Metric]:
    received = {"server": box.bytes_from_server, "peers": box.bytes_from_peers}
    stored = {"cache": box.cache_bytes, "allocation": box.allocation_bytes}
    problems = {
        "tracker": bool(box.tracker_problem),
        "server": bool(box.server_problem),
        "disk": bool(box.disk_problem),
        "keys": bool(box.keys_problem),
    }
    yield Metric("received_bytes", "counter", "Bytes received.", received, "source")
    yield Metric("uploaded_bytes", "counter", "Bytes sent to other boxes.", box.bytes_uploaded)
    yield Metric("useless_bytes", "counter", "Bytes received to no use.", box.useless_bytes)
    yield Metric("stall_seconds", "counter", "Time that playback waited.", box.stall_seconds)
    yield Metric("stored_bytes", "gauge", "Bytes on disk.", stored, "purpose")
    yield Metric("storage_limit_bytes", "gauge", "The limit on stored bytes.", box.storage_bytes)
    yield Metric(
        "planned_bytes", "gauge", "The allocation once complete.", box.allocation_planned_bytes
    )
    yield Metric("readers", "gauge", "Open video responses.", box.readers)
    yield Metric("videos", "gauge", "Videos in the catalog.", videos)
    yield Metric("helped_videos", "gauge", "Videos forwarded as a helper box.", len(box.helping))
    yield Metric("links", "gauge", "Links to other boxes.", box.links)
    ways = {way.label: sum(each.way == way.label for each in box.meeting.links) for way in Way}
    yield Metric("links_by_way", "gauge", "Links by how they were made.", ways, "way")
    yield Metric("failed_meetings", "counter", "Failures to meet a box.", box.meeting.failures)
    if box.meeting.addresses:
        kinds = {kind.value: kind == box.meeting.addresses[0].router for kind in Router}
        yield Metric("router", "gauge", "1 for the kind that it is behind.", kinds, "kind")
    mapped = {name: name == box.mapping.protocol for name in ("PCP", "NAT-PMP", "UPnP")}
    yield Metric("port_mapped", "gauge", "1 for the protocol that maps a port.", mapped, "protocol")
    yield Metric("keys_edition", "gauge", "The edition of its description.", box.keys_edition)
    yield Metric("grants", "gauge", "Stripes promised to other boxes.", box.grants)
    yield Metric("banned_boxes", "gauge", "Boxes banned for false blocks.", box.banned)
    yield Metric("tracker_connected", "gauge", "1 with a link to a tracker.", box.tracker_connected)
    yield Metric("problem", "gauge", "1 while a part has a problem.", problems, "part")
    if box.reachable is not None:
        yield Metric("reachable", "gauge", "1 if other boxes can dial this one.", box.reachable)
    if (budget := box.upload_bytes_per_second) is not None:
        yield Metric("upload_limit_bytes_per_second", "gauge", "The upload budget.", budget)
    if (measured := box.uplink.measured_bytes_per_second) is not None:
        yield Metric("measured_upload_bytes_per_second", "gauge", "The uplink's rate.", measured)
    yield Metric("giving_way", "gauge", "1 while it yields its uplink.", box.uplink.gives_way)
    yield Metric("month_upload_bytes", "gauge", "Sent this month.", box.uplink.month_bytes)
    if box.viewings:
        lead = min(viewing.lead_seconds for viewing in box.viewings)
        yield Metric("least_lead_seconds", "gauge", "The least lead of any viewing.", lead)
