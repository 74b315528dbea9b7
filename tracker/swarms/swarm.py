"""A box that is online, and a video's swarm: its viewers, playback caches and holders.

Viewers of a video all advance at its bitrate, so their order stays as it was reported, and one
sorted list answers "who is just ahead" at any time.
"""

import math
import sys
from bisect import bisect_left, insort
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from operator import attrgetter

from boxnet.limits import MAX_STRIPES
from boxnet.media.geometry import SEGMENT_BLOCKS
from boxnet.wire import messages as m
from boxnet.wire.network import Address
from boxnet.wire.sites import Site
from tracker.swarms.location import Location
from tracker.swarms.pool import Pool, ZonedPool, zone_order

SOON_SECONDS = 2.0  # a box that is this little short of a position is of use soon enough
_SAMPLED = 16
_SAMPLE_SECONDS = 1.0
_origin = attrgetter("origin")
_ONE_STRIPE = {1 << j: 1 << j for j in range(MAX_STRIPES)}  # most holdings, which share these


@dataclass(slots=True, eq=False)
class Member:
    id: bytes
    host: str  # where other boxes dial it
    port: int
    zone: str
    upload: int
    allocation_bytes: int
    helps: bool
    reachable: bool | None = None
    knows_renditions: bool = False  # a box of release 1 does not
    held: list["Swarm"] = field(default_factory=list)  # which know what it holds of their videos
    uncatalogued: dict[bytes, m.Holding] | None = None  # what it holds of other videos
    viewers: dict[int, "Viewer"] = field(default_factory=dict)  # by channel
    help: m.Help | None = None
    # Viewings, and when they were reported, of videos that the catalog here does not have yet.
    early: dict[int, tuple[m.Viewing, float]] | None = None
    location: Location = field(init=False)
    zone_key: str = ""  # its zone, or failing that its public address; the directory sets it
    order: bytes = field(init=False)
    # Of a guest, which is linked to another tracker of the cluster:
    home: bytes = b""  # that tracker's id
    is_viewing: bool = False  # perhaps a video that is not this tracker's
    is_reserved: bool = False  # its tracker does not offer it as a helper box

    def __post_init__(self) -> None:
        self.zone = sys.intern(self.zone)  # searches compare zones by the hundred
        self.order = zone_order(self.zone, self.id)
        self.place(())

    def locate(self, host: str, port: int, reachable: bool | None) -> None:
        self.host, self.port, self.reachable = host, port, reachable
        self.place(self.location.sites)

    def place(self, sites: Sequence[Site]) -> None:
        self.location = Location(Address(self.host, self.port), self.reachable, sites)

    def contact_for(self, receiver: "Member") -> m.Contact:
        host, port = self.location.address_for(receiver.location)
        return m.Contact(self.id, host, port, self.zone, self.upload, self.is_near(receiver))

    def is_near(self, other: "Member") -> bool:
        return bool(self.zone_key) and self.zone_key == other.zone_key

    @property
    def screens(self) -> int:
        """Its viewings, where those of one title's renditions are one."""
        swarms = [each.swarm for each in self.viewers.values()]
        titles = {each.title for each in swarms if each.is_rendition}
        return len(titles) + sum(not each.is_rendition for each in swarms)

    @property
    def holdings(self) -> dict[bytes, m.Holding]:
        return {each.video: each.holding(self) for each in self.held} | (self.uncatalogued or {})


@dataclass(slots=True, eq=False)
class Viewer:
    member: Member
    swarm: "Swarm"
    start: int
    began_at: float
    position: int = 0
    origin: float | None = None  # its download position at time 0; None while it is paused

    def position_at(self, now: float) -> float:
        if self.origin is None:
            return self.position
        return min(self.origin + self.swarm.bytes_per_second * now, self.swarm.size)

    def playhead_at(self, now: float) -> float:
        played = self.start + self.swarm.bytes_per_second * (now - self.began_at)
        return min(played, self.position_at(now))


class Swarm:
    def __init__(
        self,
        video: bytes,
        size: int,
        duration: float,
        title: bytes = b"",
        is_sound: bool = False,
        segment_blocks: int = SEGMENT_BLOCKS,
    ) -> None:
        """`title` is given for a rendition."""
        self.video = video
        self.title = title or video
        self.is_rendition = bool(title)
        self.is_sound = is_sound
        self.size = size
        self.segment_blocks = segment_blocks
        self.bytes_per_second = size / duration
        self.moving: list[Viewer] = []  # the rearmost first
        self.paused: Pool[Viewer] = Pool()
        self.caches: ZonedPool[Member] = ZonedPool()
        self.holders: ZonedPool[Member] = ZonedPool()  # of the allocation, and helper boxes
        self.helpers: dict[Member, None] = {}
        self.kept: dict[Member, int] = {}
        self.cached: dict[Member, list[tuple[int, int]]] = {}
        self.whole = [(0, size)]  # shared by the playback caches that have all of it
        self._sampled_at = -math.inf
        self._confined = False

    @property
    def viewers(self) -> int:
        return len(self.moving) + len(self.paused.items)

    def ahead_of(self, position: int, now: float, most: int) -> list[Viewer]:
        """The nearest first."""
        place = self._place(position, now)
        return self.moving[place : place + most]

    def behind(self, position: int, now: float, most: int) -> list[Viewer]:
        """The nearest first."""
        place = self._place(position, now)
        return self.moving[max(0, place - most) : place][::-1]

    def audience(self, most: int) -> list[Member]:
        """A sample of about `most` moving viewers."""
        return [each.member for each in self.moving[:: max(1, len(self.moving) // most)]]

    def has_confined_viewers(self, now: float) -> bool:
        """Whether enough viewers to show in a sample can meet only open boxes."""
        if not 0 <= now - self._sampled_at < _SAMPLE_SECONDS:
            self._sampled_at = now
            self._confined = any(each.location.is_confined for each in self.audience(_SAMPLED))
        return self._confined

    def has_cached(self, member: Member, position: int) -> bool:
        for start, stop in self.cached.get(member, ()):  # noqa: SIM110, as `any` takes twice as long
            if start <= position < stop:
                return True
        return False

    def is_held_by(self, member: Member) -> bool:
        return member in self.kept or member in self.cached

    def holding(self, member: Member) -> m.Holding:
        return m.Holding(self.video, self.kept.get(member, 0), self.cached.get(member, []))

    def stripes(self, member: Member, position: int) -> int:
        kept, order = self.kept.get(member, 0), member.help
        helping = order is not None and order.video == self.video and order.start <= position
        return kept | order.stripes if order and helping else kept

    def stripes_offered(self, position: int) -> Callable[[Member], int]:
        """What each box can send from a position, of its allocation and as a helper."""
        kept, helpers = self.kept, self.helpers
        needed = position - SOON_SECONDS * self.bytes_per_second

        def offered(member: Member) -> int:
            if member not in helpers:
                return kept.get(member, 0)
            on_its_way = member.help and member.help.reached < needed
            return 0 if on_its_way else self.stripes(member, position)

        return offered

    def hold(self, member: Member, stripes: int, cached: list[tuple[int, int]]) -> None:
        had_stripes, had_cached = member in self.kept, member in self.cached
        if stripes:
            self.kept[member] = _ONE_STRIPE.get(stripes, stripes)
        elif had_stripes:
            del self.kept[member]
        if cached:
            self.cached[member] = self.whole if cached == self.whole else cached
        elif had_cached:
            del self.cached[member]
        if had_stripes != bool(stripes):
            self.file_holder(member)
        if had_cached != bool(cached):
            self.caches.include(member, not had_cached)
        if not (had_stripes or had_cached):
            if stripes or cached:
                member.held.append(self)
        elif not (stripes or cached):
            member.held.remove(self)

    def file_holder(self, member: Member) -> None:
        self.holders.include(member, member in self.kept or bool(self.stripes(member, self.size)))

    def add(self, viewer: Viewer) -> None:
        if viewer.origin is None:
            self.paused.include(viewer, True)
        else:
            insort(self.moving, viewer, key=_origin)

    def remove(self, viewer: Viewer) -> None:
        if viewer.origin is None:
            self.paused.include(viewer, False)
        else:
            first = bisect_left(self.moving, viewer.origin, key=_origin)
            del self.moving[self.moving.index(viewer, first)]

    def _place(self, position: int, now: float) -> int:
        return bisect_left(self.moving, position - self.bytes_per_second * now, key=_origin)
