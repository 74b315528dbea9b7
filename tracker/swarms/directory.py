"""Who is online, who holds what, and who views what and where. It has no I/O."""

from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

from boxnet import limits
from boxnet.errors import ViolationError
from boxnet.media.geometry import SEGMENT_BLOCKS
from boxnet.wire import messages as m
from tracker.swarms.pool import Pool, ZonedPool
from tracker.swarms.swarm import Member, Swarm, Viewer


class Carried(NamedTuple):
    """A video of the catalog."""

    size: int
    duration: float
    title: bytes = b""  # of a rendition
    is_sound: bool = False
    segment_blocks: int = SEGMENT_BLOCKS


class Directory:
    def __init__(self) -> None:
        self.members: dict[bytes, Member] = {}
        self.swarms: dict[bytes, Swarm] = {}  # one for each video in the catalog
        self.watched: dict[Swarm, None] = {}  # those with viewers
        self.helped: dict[Swarm, None] = {}  # those with helper boxes
        self.idle: ZonedPool[Member] = ZonedPool()  # boxes that are free to help
        self.by_address: dict[str, Pool[Member]] = {}  # boxes that name no zone
        self.screens: Counter[bytes] = Counter()  # viewings, by their boxes' `home`

    @property
    def viewers(self) -> int:
        return self.screens.total()

    def cached_whole(self) -> list[bytes]:
        """The videos that some box has from start to end."""
        return [each.video for each in self.swarms.values() if each.whole in each.cached.values()]

    def set_videos(self, videos: Mapping[bytes, Carried]) -> None:
        for video in [video for video in self.swarms if video not in videos]:
            swarm = self.swarms[video]
            for member in dict.fromkeys(each.member for each in (*swarm.moving, *swarm.paused)):
                for channel in [n for n, each in member.viewers.items() if each.swarm is swarm]:
                    self.stop_viewing(member, channel)
            for member in list(swarm.helpers):
                self.set_help(member, None)
            del self.swarms[video]
            for member in swarm.kept | swarm.cached:
                member.held.remove(swarm)
                self._hold_uncatalogued(member, swarm.holding(member))
        added = {video for video in videos if video not in self.swarms}
        for video in filter(added.__contains__, videos):
            self.swarms[video] = Swarm(video, *videos[video])
        # Boxes may have said what they hold before this tracker had the catalog.
        for member in self.members.values() if added else ():
            waiting, member.uncatalogued = member.uncatalogued or {}, None
            for holding in waiting.values():
                self.hold(member, holding)
            early, member.early = member.early or {}, None
            for viewing, reported_at in early.values():
                self.view(member, viewing, reported_at)

    def join(self, member: Member) -> None:
        self.members[member.id] = member
        self._file_idle(member)
        self.located(member)

    def located(self, member: Member) -> None:
        """Boxes behind one public address are a zone without being told."""
        self._unfile_address(member)
        host = member.location.public_host
        member.zone_key = member.zone or (host and f"\n{host}")  # which no zone's name can be
        if host and not member.zone:
            self.by_address.setdefault(member.zone_key, Pool()).include(member, True)

    def leave(self, member: Member) -> None:
        for channel in list(member.viewers):
            self.stop_viewing(member, channel)
        self.set_help(member, None)
        for swarm in member.held.copy():
            swarm.hold(member, 0, [])
        self.idle.include(member, False)
        self._unfile_address(member)
        del self.members[member.id]

    def set_upload(self, member: Member, upload: int) -> None:
        if upload != member.upload:
            member.upload = upload
            self._file_idle(member)

    def set_standing(self, guest: Member, *, viewing: bool, reserved: bool) -> None:
        guest.is_viewing, guest.is_reserved = viewing, reserved
        self._file_idle(guest)

    def hold(self, member: Member, holding: m.Holding) -> None:
        if swarm := self.swarms.get(holding.video):
            swarm.hold(member, holding.stripes, holding.cached)
        else:
            self._hold_uncatalogued(member, holding)
        if len(member.held) + len(member.uncatalogued or ()) > limits.MAX_HELD_VIDEOS:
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
            self.screens[member.home] -= member.screens
            member.viewers[report.channel] = viewer
            self.screens[member.home] += member.screens
            self.watched[swarm] = None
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
        if viewer := member.viewers.get(channel):
            self.screens[member.home] -= member.screens
            del member.viewers[channel]
            self.screens[member.home] += member.screens
            viewer.swarm.remove(viewer)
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
                swarm.file_holder(member)
        self._file_idle(member)

    def _hold_uncatalogued(self, member: Member, holding: m.Holding) -> None:
        held = member.uncatalogued = member.uncatalogued or {}
        if holding.stripes or holding.cached:
            held[holding.video] = holding
        else:
            held.pop(holding.video, None)

    def _unfile_address(self, member: Member) -> None:
        if pool := self.by_address.get(member.zone_key):
            pool.include(member, False)
            if not pool:
                del self.by_address[member.zone_key]

    def _file_idle(self, member: Member) -> None:
        free = member.helps and member.upload > 0 and not (member.viewers or member.help)
        self.idle.include(member, free and not member.is_reserved)
