"""Applying changes to all that a tracker keeps of boxes, its own and its guests alike."""

from collections.abc import Callable
from dataclasses import dataclass

from boxnet.wire import messages as m
from tracker.links import changes as c
from tracker.links.census import Census
from tracker.planning.placement import Placement
from tracker.statistics.traffic import Traffic
from tracker.swarms.deliveries import Deliveries
from tracker.swarms.directory import Directory
from tracker.swarms.swarm import Member

_NO_REPORT = m.Report(0)


@dataclass(frozen=True)
class OnlineBoxes:
    directory: Directory
    placement: Placement
    traffic: Traffic
    deliveries: Deliveries
    census: Census

    def admit(self, present: c.Present, now: float, home: bytes = b"") -> Member:
        directory = self.directory
        if older := directory.members.get(present.box):
            self.apply(older, c.Absent(older.id), now)
        member = member_of(present, home)
        directory.join(member)
        self.census.count_box(member, 1)
        self.placement.joined(member)
        self.placement.located(member)
        for holding in present.holdings:
            directory.hold(member, holding)
        for viewing, age_seconds in present.viewings:
            directory.view(member, viewing, now, age_seconds)
        if present.help:
            directory.set_help(member, present.help)
        if present.standing:
            self.apply(member, present.standing, now)
        return member

    def apply(self, member: Member, change: c.OfBox, now: float) -> None:
        directory = self.directory
        match change:
            case c.Reported(report=report):
                self.census.count_report(member, self.last_report(member), report)
                self.traffic.from_box(member.id, report, now, own=not member.home)
                self._measured(member, report.upload, report.line_upload)
            case c.Held(holdings=holdings):
                for holding in holdings:
                    directory.hold(member, holding)
            case c.Viewed(viewing=viewing):
                directory.view(member, viewing, now)
            case c.Stopped(channel=channel):
                directory.stop_viewing(member, channel)
            case c.Helping(order=order):
                directory.set_help(member, order if order.stripes else None)
            case c.Standing():
                directory.set_standing(
                    member, viewing=change.viewing, reserved=not change.volunteers
                )
                self._measured(member, change.upload, change.line_upload)
            case c.Located() | c.Placed():
                self.census.count_box(member, -1)
                if isinstance(change, c.Located):
                    member.locate(change.host, change.port, change.reachable)
                else:
                    member.place(change.sites)
                    directory.located(member)
                self.census.count_box(member, 1)
                self.placement.located(member)
            case c.Absent():
                self.census.count_report(member, self.last_report(member), _NO_REPORT)
                self.census.count_box(member, -1)
                self.deliveries.forget(member)
                directory.leave(member)
                self.placement.left(member)
                self.traffic.latest.pop(member.id, None)

    def last_report(self, member: Member) -> m.Report:
        latest = self.traffic.latest.get(member.id)
        return latest[1] if latest else _NO_REPORT

    def _measured(self, member: Member, upload: int, line_upload: int) -> None:
        self.directory.set_upload(member, min(upload, m.UNLIMITED_UPLOAD))
        self.placement.measured(member, min(line_upload, m.UNLIMITED_UPLOAD))


def member_of(present: c.Present, home: bytes) -> Member:
    join = present.join
    stated = (join.host, join.port, join.zone, join.upload, join.allocation_bytes, join.helps)
    member = Member(present.box, *stated, present.reachable, join.renditions, home=home)
    member.is_reserved = present.standing is not None
    if present.sites:
        member.place(present.sites)
    return member


def outline(member: Member) -> c.Present:
    """Who and where it is, and nothing of videos."""
    where = (member.host, member.port, member.zone)
    stated = (member.upload, member.allocation_bytes, member.helps)
    join = m.Join(*where, *stated, renditions=member.knows_renditions)
    sites = tuple(member.location.sites)
    return c.Present(member.id, join, member.reachable, repeated=True, sites=sites)


def describe(member: Member, now: float, is_told: Callable[[bytes], bool]) -> c.Present:
    """With what it holds and views of the videos that are told."""
    present = outline(member)
    present.help = member.help
    present.holdings = [each.holding(member) for each in member.held if is_told(each.video)]
    present.holdings += [h for video, h in (member.uncatalogued or {}).items() if is_told(video)]
    viewings = [(viewing, now - at) for viewing, at in (member.early or {}).values()]
    for channel, viewer in member.viewers.items():
        swarm, position = viewer.swarm, max(0, int(viewer.position_at(now)))
        rate = 0 if viewer.origin is None else max(1, int(swarm.bytes_per_second))
        viewing = m.Viewing(channel, swarm.video, viewer.start, position, rate)
        viewings.append((viewing, now - viewer.began_at))
    present.viewings = [each for each in viewings if is_told(each[0].video)]
    return present
