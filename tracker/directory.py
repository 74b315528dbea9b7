"""Who is online, who holds what, and who views what and where. It has no I/O.

Viewers of a video all advance at its bitrate, so their order stays as it was reported, and one
sorted list answers "who is just ahead" at any time.
"""

from bisect import bisect_left, insort
from collections.abc import Iterator
from dataclasses import dataclass, field
from random import Random

from boxnet import limits
from boxnet.errors import ViolationError
from boxnet.wire import messages as m
from tracker.pool import Pool
from tracker.reachability import is_loopback

_NO_RANGES: list[tuple[int, int]] = []  # shared by the holdings of allocations, which are most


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
    holdings: dict[bytes, m.Holding] = field(default_factory=dict)
    viewers: dict[int, "Viewer"] = field(default_factory=dict)  # by channel
    help: m.Help | None = None
    # Viewings, and when they were reported, of videos that the catalog here does not have yet.
    early: dict[int, tuple[m.Viewing, float]] | None = None
    contact: m.Contact = field(init=False)
    # A box beside the tracker is, for one elsewhere, at the tracker's own host.
    contact_from_afar: m.Contact = field(init=False)

    def __post_init__(self) -> None:
        self.locate(self.host, self.port, self.reachable)

    def locate(self, host: str, port: int, reachable: bool | None) -> None:
        self.host, self.port, self.reachable = host, port, reachable
        host, port = (host, port) if reachable else ("", 0)
        self.contact = self.contact_from_afar = m.Contact(
            self.id, host, port, self.zone, self.upload
        )
        if is_loopback(host):
            self.contact_from_afar = m.Contact(self.id, "", port, self.zone, self.upload)

    def stripes(self, video: bytes, position: int) -> int:
        holding, order = self.holdings.get(video), self.help
        kept = holding.stripes if holding else 0
        helping = order is not None and order.video == video and order.start <= position
        return kept | order.stripes if order and helping else kept

    def has_cached(self, video: bytes, position: int) -> bool:
        if holding := self.holdings.get(video):
            for start, stop in holding.cached:
                if start <= position < stop:
                    return True
        return False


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


class ZonedPool:
    """Boxes that can be sampled from the asker's zone and from everywhere."""

    __slots__ = ("_by_zone", "everywhere")

    def __init__(self) -> None:
        self.everywhere: Pool[Member] = Pool()
        self._by_zone: dict[str, Pool[Member]] = {}

    def include(self, member: Member, included: bool) -> None:
        self.everywhere.include(member, included)
        pool = self._by_zone.get(member.zone)
        if pool is None and included and member.zone:
            pool = self._by_zone[member.zone] = Pool()
        if pool is not None:
            pool.include(member, included)
            if not pool:
                del self._by_zone[member.zone]

    def sample(self, zone: str, count: int, random: Random) -> list[Member]:
        """About `count` boxes: as many as can be from the zone, and a few from anywhere."""
        if zone not in self._by_zone or len(self.everywhere) <= count:
            return self.everywhere.sample(count, random)
        near = self._by_zone[zone].sample(count, random)
        anywhere = self.everywhere.sample(count - len(near) * 3 // 4, random)
        return list(dict.fromkeys(near + anywhere))


class Swarm:
    def __init__(self, video: bytes, size: int, duration: float) -> None:
        self.video = video
        self.size = size
        self.bytes_per_second = size / duration
        self.moving: list[Viewer] = []  # the rearmost first
        self.paused: Pool[Viewer] = Pool()
        self.caches = ZonedPool()
        self.holders = ZonedPool()  # of the allocation, and helper boxes
        self.helpers: dict[Member, None] = {}

    @property
    def viewers(self) -> int:
        return len(self.moving) + len(self.paused)

    def ahead_of(self, position: int, now: float) -> Iterator[Viewer]:
        return map(self.moving.__getitem__, range(self._place(position, now), len(self.moving)))

    def behind(self, position: int, now: float) -> Iterator[Viewer]:
        return map(self.moving.__getitem__, reversed(range(self._place(position, now))))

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


def _origin(viewer: Viewer) -> float:
    return viewer.origin or 0.0


class Directory:
    def __init__(self) -> None:
        self.members: dict[bytes, Member] = {}
        self.swarms: dict[bytes, Swarm] = {}  # one for each video in the catalog
        self.watched: dict[Swarm, None] = {}  # those with viewers
        self.helped: dict[Swarm, None] = {}  # those with helper boxes
        self.idle = ZonedPool()  # boxes that are free to help
        self.viewers = 0

    def set_videos(self, videos: dict[bytes, tuple[int, float]]) -> None:
        """The catalog, as each video's size and duration."""
        for video in [video for video in self.swarms if video not in videos]:
            swarm = self.swarms[video]
            for member in dict.fromkeys(each.member for each in (*swarm.moving, *swarm.paused)):
                for channel in [n for n, each in member.viewers.items() if each.swarm is swarm]:
                    self.stop_viewing(member, channel)
            for member in list(swarm.helpers):
                self.set_help(member, None)
            del self.swarms[video]
        added = {video for video in videos if video not in self.swarms}
        for video in filter(added.__contains__, videos):
            self.swarms[video] = Swarm(video, *videos[video])
        # Boxes may have said what they hold before this tracker had the catalog.
        for member in self.members.values() if added else ():
            for video in sorted(member.holdings.keys() & added):
                self._file(member, video)
            early, member.early = member.early or {}, None
            for viewing, reported_at in early.values():
                self.view(member, viewing, reported_at)

    def join(self, member: Member) -> None:
        self.members[member.id] = member
        self._file_idle(member)

    def leave(self, member: Member) -> None:
        for channel in list(member.viewers):
            self.stop_viewing(member, channel)
        self.set_help(member, None)
        held, member.holdings = member.holdings, {}
        for video in held:
            self._file(member, video)
        self.idle.include(member, False)
        del self.members[member.id]

    def set_upload(self, member: Member, upload: int) -> None:
        if upload != member.upload:
            member.upload = upload
            member.locate(member.host, member.port, member.reachable)
            self._file_idle(member)

    def hold(self, member: Member, holding: m.Holding) -> None:
        if swarm := self.swarms.get(holding.video):
            holding.video = swarm.video  # one copy of the id for all of its holders
        holding.cached = holding.cached or _NO_RANGES
        before = member.holdings.get(holding.video)
        if before and before.cached and holding.cached and before.stripes == holding.stripes:
            before.cached = holding.cached  # as every viewer says each second
            return
        if holding.stripes or holding.cached:
            member.holdings[holding.video] = holding
        else:
            member.holdings.pop(holding.video, None)
        self._file(member, holding.video)
        if len(member.holdings) > limits.MAX_HELD_VIDEOS:
            raise ViolationError(f"a box may hold {limits.MAX_HELD_VIDEOS} videos")

    def view(self, member: Member, report: m.Viewing, now: float, age_seconds: float = 0) -> None:
        """Record a viewing or its drift."""
        viewer = member.viewers.get(report.channel)
        if viewer is None:
            swarm = self.swarms.get(report.video)
            if len(member.viewers) + len(member.early or ()) >= limits.MAX_VIEWINGS:
                return
            if swarm is None:
                member.early = (member.early or {}) | {report.channel: (report, now)}
                return
            viewer = Viewer(member, swarm, report.start, now - age_seconds)
            member.viewers[report.channel] = viewer
            self.watched[swarm] = None
            self.viewers += 1
            self._file_idle(member)
        else:
            viewer.swarm.remove(viewer)
        viewer.position = min(report.position, viewer.swarm.size)
        origin = viewer.position - viewer.swarm.bytes_per_second * now
        viewer.origin = origin if report.bytes_per_second else None
        viewer.swarm.add(viewer)

    def stop_viewing(self, member: Member, channel: int) -> None:
        if member.early:
            member.early.pop(channel, None)
        if viewer := member.viewers.pop(channel, None):
            viewer.swarm.remove(viewer)
            self.viewers -= 1
            if not viewer.swarm.viewers:
                del self.watched[viewer.swarm]
            self._file_idle(member)

    def set_help(self, member: Member, order: m.Help | None) -> None:
        before, member.help = member.help, order
        for video in dict.fromkeys(each.video for each in (before, order) if each):
            if swarm := self.swarms.get(video):
                swarm.helpers.pop(member, None)
                if order and order.video == video:
                    swarm.helpers[member] = self.helped[swarm] = None
                elif not swarm.helpers:
                    self.helped.pop(swarm, None)
                self._file(member, video)
        self._file_idle(member)

    def _file(self, member: Member, video: bytes) -> None:
        if swarm := self.swarms.get(video):
            holding = member.holdings.get(video)
            swarm.caches.include(member, bool(holding and holding.cached))
            swarm.holders.include(member, bool(member.stripes(video, swarm.size)))

    def _file_idle(self, member: Member) -> None:
        free = member.helps and member.upload > 0 and not (member.viewers or member.help)
        self.idle.include(member, free)
