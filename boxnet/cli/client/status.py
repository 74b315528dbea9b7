"""A daemon's statistics in words. Only fields that are shown are read, so releases may differ."""

from collections.abc import Iterator, Mapping

from msgspec import Struct, field

from boxnet.cli.client.catalog import load_catalog
from boxnet.cli.client.endpoint import Endpoint
from boxnet.cli.client.meeting import Meeting, PortMapping, describe_routers, describe_ways
from boxnet.cli.client.uplink import UplinkState, describe_uplink
from boxnet.cli.terminal import SHORT_ID_CHARS, format_duration
from boxnet.units import format_rate, format_size

Rows = Iterator[tuple[str, str]]

_REACHABLE = {
    True: "yes",
    False: "no, so it shares less; `boxnet doctor` says what to do",
    None: "not tested yet",
}


class _Viewing(Struct):
    video: str
    playhead_seconds: float
    lead_seconds: float
    sources: list[object]
    problem: str


class BoxState(Struct):
    id: str
    zone: str
    codec: str
    tracker_connected: bool
    tracker_problem: str
    server_problem: str
    disk_problem: str
    reachable: bool | None
    upload_bytes_per_second: float | None
    storage_bytes: int
    cache_bytes: int
    allocation_bytes: int
    allocation_planned_bytes: int
    helping: list[str]
    links: int
    bytes_from_server: int
    bytes_from_peers: int
    bytes_uploaded: int
    viewings: list[_Viewing]
    meeting: Meeting = field(default_factory=Meeting)
    mapping: PortMapping = field(default_factory=PortMapping)
    uplink: UplinkState | None = None
    keys_edition: int | None = None
    keys_problem: str = ""


class _TrackerState(Struct):
    boxes_online: int
    boxes_unreachable: int
    viewers: int
    helper_boxes: int
    servers: int
    videos: int
    bytes_from_server: int
    bytes_watched: int
    stall_seconds: float
    startups: int
    startup_median_seconds: float
    startup_p95_seconds: float
    allocation_bytes: int
    allocation_planned_bytes: int
    bytes_preseeded: int = 0
    boxes_by_router: dict[str, int] = {}
    links_by_way: dict[str, int] = {}


class _ServerState(Struct):
    bytes_sent: int
    boxes: int
    videos: int
    tracker_connected: bool
    tracker_problem: str
    measured_upload_bytes_per_second: float | None = None


def describe(daemon: Endpoint, document: bytes) -> list[tuple[str, str]]:
    fields = daemon.decode(document, dict[str, object])
    if "boxes_online" in fields:
        return [("Tracker", daemon.url), *_tracker(daemon.decode(document, _TrackerState))]
    if "bytes_sent" in fields:
        return [("Server", daemon.url), *_server(daemon.decode(document, _ServerState))]
    state = daemon.decode(document, BoxState)
    titles = {video.id: video.display_title for video in load_catalog(daemon)}
    return [("Box", f"{state.id[:SHORT_ID_CHARS]} at {daemon.url}"), *_box(state, titles)]


def _box(box: BoxState, titles: Mapping[str, str]) -> Rows:
    if box.zone:
        yield "Zone", box.zone
    yield "Tracker", "connected" if box.tracker_connected else box.tracker_problem
    if box.server_problem:
        yield "Server", box.server_problem
    punches = box.reachable is False and box.meeting.punches
    yield "Reachable", "not by a dial, but by punching" if punches else _REACHABLE[box.reachable]
    for address in box.meeting.addresses:
        yield "Address", str(address)
    if box.mapping.detail:
        yield "Port mapping", box.mapping.detail
    yield "Videos", str(len(titles))
    peers, server = format_size(box.bytes_from_peers), format_size(box.bytes_from_server)
    yield "Received", f"{peers} from other boxes, {server} from the server"
    rate = box.upload_bytes_per_second
    limit = "with no limit" if rate is None else f"at up to {format_rate(rate)}"
    yield "Uploaded", f"{format_size(box.bytes_uploaded)}, {limit}"
    if box.uplink:
        yield "Uplink", describe_uplink(box.uplink)
    used = _part(box.cache_bytes + box.allocation_bytes, box.storage_bytes)
    yield "Stored", f"{used}. {box.disk_problem}" if box.disk_problem else used
    if box.allocation_planned_bytes:
        yield "Pre-seeded", _part(box.allocation_bytes, box.allocation_planned_bytes)
    yield (
        "Linked boxes",
        f"{box.links}: {box.meeting.ways()}" if box.meeting.links else str(box.links),
    )
    for viewing in box.viewings:
        yield "Playing", titles.get(viewing.video, viewing.video)
        yield (
            "",
            f"at {format_duration(viewing.playhead_seconds)}, lead {viewing.lead_seconds:.0f} s, "
            f"sources {len(viewing.sources)}. {viewing.problem}",
        )
    for video in box.helping:
        yield "Helping", titles.get(video, video)


def _tracker(tracker: _TrackerState) -> Rows:
    yield "Boxes", f"{tracker.boxes_online} online, {tracker.boxes_unreachable} unreachable"
    if routers := describe_routers(tracker.boxes_by_router):
        yield "Routers", routers
    if ways := describe_ways(tracker.links_by_way):
        yield "Links", ways
    yield "Servers", str(tracker.servers or "none; start one with `boxnet server`")
    yield "Videos", str(tracker.videos)
    yield "Viewers", str(tracker.viewers)
    yield "Helper boxes", str(tracker.helper_boxes)
    if watched := tracker.bytes_watched:
        sent = tracker.bytes_from_server
        yield "Watched", format_size(watched)
        yield (
            "Server share",
            f"{(sent - tracker.bytes_preseeded) / watched:.1%} without pre-seeding",
        )
        yield "", f"{sent / watched:.1%} with pre-seeding"
        yield "Stalls", f"{tracker.stall_seconds:.1f} s in all"
    if tracker.startups:
        median, p95 = tracker.startup_median_seconds, tracker.startup_p95_seconds
        yield "Start-up", f"median {median:.2f} s, 95th percentile {p95:.2f} s"
    if tracker.allocation_planned_bytes:
        yield "Pre-seeded", _part(tracker.allocation_bytes, tracker.allocation_planned_bytes)


def _server(server: _ServerState) -> Rows:
    yield "Tracker", "connected" if server.tracker_connected else server.tracker_problem
    yield "Videos", str(server.videos)
    yield "Linked boxes", str(server.boxes)
    yield "Sent", format_size(server.bytes_sent)
    if measured := server.measured_upload_bytes_per_second:
        yield "Uplink", f"Measured at {format_rate(measured)}."


def _part(size: int, whole: int) -> str:
    # Files have hashes and padding, which a plan does not count.
    return f"{format_size(min(size, whole))} of {format_size(whole)}"
