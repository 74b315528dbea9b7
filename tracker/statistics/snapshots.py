"""What a tracker tells its operator.

`Overview` makes these. In a cluster they are of the whole network, unless they say otherwise.
Ids are in hex.
"""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Sample:
    """Traffic over one reporting interval, in bytes per second."""

    time: float  # of the wall clock
    server: float  # all that servers sent, pre-seeding included
    peers: float  # all that boxes uploaded
    watched: float  # video that playheads passed
    viewers: int
    preseeded: float = 0.0  # the part of `server` that went into allocations


@dataclass(frozen=True)
class Peak:
    """The half hour in which servers sent viewers the most, in bytes per second."""

    time: float  # when it began
    server: float  # without pre-seeding
    watched: float


@dataclass(frozen=True)
class TrackerStatistics:
    boxes_online: int
    boxes_unreachable: int
    viewers: int
    helper_boxes: int
    servers: int
    videos: int
    lookups: int  # answered by this tracker
    bytes_from_server: int
    bytes_from_peers: int
    bytes_watched: int
    stall_seconds: float
    startups: int
    startup_median_seconds: float  # of the recent ones; 0 when there were none
    startup_p95_seconds: float
    allocation_planned_bytes: int
    allocation_bytes: int
    predicted_server_share: float | None  # None before the first plan
    history: tuple[Sample, ...]  # oldest first
    bytes_preseeded: int = 0  # the part of `bytes_from_server` that went into allocations
    boxes_linked: int = 0  # to this tracker
    trackers: int = 1
    plans: bool = True  # this tracker plans, and assigns helper boxes
    boxes_confined: int = 0  # those that can meet only boxes that can be dialled
    boxes_by_router: dict[str, int] = field(default_factory=dict)
    links_by_way: dict[str, int] = field(default_factory=dict)  # between boxes
    introductions: int = 0  # made by this tracker
    missed_meetings: int = 0  # reported to it, by either box
    peak: Peak | None = None  # of the last seven days; None until the server has served a viewer
    put_off: int = 0  # questions and links that this tracker told to try later


@dataclass(frozen=True)
class BoxRow:
    id: str
    host: str
    zone: str
    reachable: bool | None
    viewing: bool
    helping: bool
    upload_bytes_per_second: float | None  # None when unlimited
    uploading_bytes_per_second: float
    storage_bytes: int
    cache_bytes: int
    allocation_bytes: int
    allocation_planned_bytes: int
    router: str = "unknown"  # a `sites.Router`; in IPv4, if the box has that
    confined: bool = False
    links: dict[str, int] = field(default_factory=dict)  # by way
    line_bytes_per_second: float | None = None  # what it sends while its household does not
    name: str = ""  # as the operator gave it
    mapped_port: int = 0  # outside, if the box says that its router maps one
    mapped_by: str = ""


@dataclass(frozen=True)
class TitleRow:
    id: str
    title: str
    display_title: str
    size: int
    duration: float
    viewers: int
    helper_boxes: int
    caches: int  # boxes with some of it in their playback cache
    distinct_stripes: int  # on boxes that are online; 16 decode
    stripes_held: int
    stripes_planned: int


@dataclass(frozen=True)
class TitleCount:
    """What the boxes of one tracker add to a `TitleRow`."""

    id: bytes
    viewers: int
    helper_boxes: int
    caches: int
    stripes: list[int]  # those that anybody keeps, of the original and of each rung
    stripes_held: int


@dataclass(frozen=True)
class Flow:
    source: str  # a box's id, or "server"
    box: str
    bytes_per_second: float
