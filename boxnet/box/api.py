"""What a box offers to its HTTP endpoint."""

import asyncio
from collections.abc import AsyncIterator, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple, Protocol

from boxnet.media.catalog import Entry
from boxnet.media.layout import Layout
from boxnet.media.manifest import Manifest
from boxnet.media.renditions import Rendition


@dataclass(frozen=True)
class SourceStatistics:
    box: str  # the start of its id, in hex
    zone: str
    bytes: int
    bytes_per_second: float
    grants: int


@dataclass(frozen=True)
class ViewingStatistics:
    video: str
    playhead_seconds: float
    lead_seconds: float
    bytes_from_disk: int
    bytes_from_server: int
    bytes_from_peers: int
    sources: tuple[SourceStatistics, ...]
    problem: str  # why it is waiting, in plain words; empty when all is well
    rung: int | None = None  # that is being played, from 0; None for an original


@dataclass(frozen=True)
class AddressStatistics:
    host: str  # as the tracker sees it
    router: str  # a `sites.Router`
    reachable: bool | None  # whether the box can be dialled there; None before the test


@dataclass(frozen=True)
class LinkStatistics:
    box: str  # the start of its id, in hex
    way: str  # the label of a `sites.Way`


@dataclass(frozen=True)
class MeetingStatistics:
    addresses: tuple[AddressStatistics, ...] = ()  # IPv4 first; none until a tracker has said
    links: tuple[LinkStatistics, ...] = ()
    failures: int = 0  # attempts to meet a box that came to nothing


@dataclass(frozen=True)
class UplinkStatistics:
    measured_bytes_per_second: float | None = None  # None until the line has been filled
    limit_bytes_per_second: float | None = None  # the owner's, if any
    keeps_old_default: bool = False  # whether that limit is release 1's, and was never chosen
    gives_way: bool = False  # to the household, now
    month_bytes: int = 0
    monthly_limit_bytes: int | None = None
    paused: bool = False  # by its owner


@dataclass(frozen=True)
class MappingStatistics:
    state: str = "off"  # or not-chosen, not-needed, asking, mapped, second-router, failed
    detail: str = "No port is mapped."
    remedy: str = ""  # what would help, should the box be unreachable
    protocol: str = ""  # PCP, NAT-PMP or UPnP, while a port is mapped
    port: int = 0  # outside


@dataclass(frozen=True)
class BoxStatistics:
    id: str
    zone: str
    codec: str
    tracker_connected: bool
    tracker_problem: str
    server_problem: str
    disk_problem: str
    reachable: bool | None  # as the tracker found it; None before the test
    upload_bytes_per_second: float | None  # what it promises now; None when unlimited
    storage_bytes: int
    cache_bytes: int
    allocation_bytes: int
    allocation_planned_bytes: int
    helping: tuple[str, ...]
    links: int
    grants: int
    banned: int
    readers: int
    bytes_from_server: int
    bytes_from_peers: int
    bytes_uploaded: int
    useless_bytes: int
    stall_seconds: float
    viewings: tuple[ViewingStatistics, ...]
    meeting: MeetingStatistics = field(default_factory=MeetingStatistics)
    uplink: UplinkStatistics = field(default_factory=UplinkStatistics)
    mapping: MappingStatistics = field(default_factory=MappingStatistics)
    keys_edition: int = 0
    keys_problem: str = ""


class Chooser(StrEnum):
    """Who picks a player's rung."""

    BOX = "box"  # and the player does as it is told
    VIEWER = "viewer"
    PLAYER = "player"  # by how fast fragments come
    SPLICER = "splicer"  # the box, for a player that never changes what it asks for


class Offer(NamedTuple):
    rung: int  # to play now
    highest: int  # that the line has been able to carry


class Player(Protocol):
    """All the requests that one player makes for a title's renditions. They share a clock."""

    @property
    def chooser(self) -> Chooser: ...

    @property
    def rung(self) -> int:
        """For its next fragment."""

    async def offer(self, start_seconds: float = 0.0) -> Offer:
        """The first call may take a few seconds, to try the line on the video at that place."""

    async def layout(self, rendition: Rendition) -> Layout: ...

    def read(
        self, rendition: Rendition, wanted: range
    ) -> AbstractContextManager[AsyncIterator[bytes]]:
        """Like `Videos.read`, but fetching goes on for a while, for the next request."""

    def turn(self, wanted: Rendition) -> asyncio.Lock:
        """Held while a fragment is spliced, so that the next one's rung is chosen late."""

    def substitute(self, wanted: Rendition, fragment: int) -> Rendition:
        """What to splice in, for a player that asks for this."""

    def report(self, playhead_seconds: float, speed: float, chooser: Chooser) -> None: ...


class Videos(Protocol):
    """Failures are UnavailableError or BusyError, with a text fit to show."""

    @property
    def catalog(self) -> Mapping[bytes, Entry]:
        """A new object whenever it changes."""

    async def manifest(self, video: bytes) -> Manifest: ...

    async def attachment(self, video: bytes, name: str) -> bytes: ...

    def read(
        self, video: bytes, start: int, stop: int, *, speed: float = 1.0, download: bool = False
    ) -> AbstractContextManager[AsyncIterator[bytes]]:
        """Verified bytes `start` to `stop` (exclusive). Leaving the context ends the fetching."""

    def player(self, title: bytes, name: str, chooser: Chooser) -> Player:
        """Of a title that has renditions. `chooser` counts only if the name is new."""

    def steer(self, video: bytes, playhead_seconds: float, speed: float) -> None:
        """Correct the clock of the reader nearest to a player that reports its own state."""

    def statistics(self) -> BoxStatistics: ...
