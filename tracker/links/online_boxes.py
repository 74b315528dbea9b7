"""Applying changes to all that a tracker keeps of boxes, whichever tracker they are linked to."""

from dataclasses import dataclass

from boxnet.wire import messages as m
from tracker.links import changes as c
from tracker.planning.placement import Placement
from tracker.statistics.traffic import Traffic
from tracker.swarms.directory import Directory
from tracker.swarms.swarm import Member


@dataclass(frozen=True)
class OnlineBoxes:
    directory: Directory
    placement: Placement
    traffic: Traffic

    def admit(self, present: c.Present, now: float) -> Member:
        directory, join = self.directory, present.join
        if older := directory.members.get(present.box):
            self.apply(older, c.Absent(older.id), now)
        stated = (join.host, join.port, join.zone, join.upload, join.allocation_bytes, join.helps)
        member = Member(present.box, *stated, present.reachable, join.renditions)
        if present.sites:
            member.place(present.sites)
        directory.join(member)
        self.placement.joined(member)
        self.placement.located(member)
        for holding in present.holdings:
            directory.hold(member, holding)
        for viewing, age_seconds in present.viewings:
            directory.view(member, viewing, now, age_seconds)
        if present.help:
            directory.set_help(member, present.help)
        return member

    def apply(self, member: Member, change: c.OfBox, now: float) -> None:
        directory = self.directory
        match change:
            case c.Reported(report=report):
                self.traffic.from_box(member.id, report, now)
                directory.set_upload(member, min(report.upload, m.UNLIMITED_UPLOAD))
                self.placement.measured(member, min(report.line_upload, m.UNLIMITED_UPLOAD))
            case c.Held(holdings=holdings):
                for holding in holdings:
                    directory.hold(member, holding)
            case c.Viewed(viewing=viewing):
                directory.view(member, viewing, now)
            case c.Stopped(channel=channel):
                directory.stop_viewing(member, channel)
            case c.Helping(order=order):
                directory.set_help(member, order if order.stripes else None)
            case c.Located():
                member.locate(change.host, change.port, change.reachable)
                self.placement.located(member)
            case c.Placed(sites=sites):
                member.place(sites)
                directory.located(member)
                self.placement.located(member)
            case c.Absent():
                directory.leave(member)
                self.placement.left(member)
                self.traffic.latest.pop(member.id, None)

    def describe(self, member: Member, now: float) -> c.Present:
        where = (member.host, member.port, member.zone)
        stated = (member.upload, member.allocation_bytes, member.helps)
        join = m.Join(*where, *stated, renditions=member.knows_renditions)
        viewings = [(viewing, now - at) for viewing, at in (member.early or {}).values()]
        for channel, viewer in member.viewers.items():
            swarm, position = viewer.swarm, int(viewer.position_at(now))
            rate = 0 if viewer.origin is None else max(1, int(swarm.bytes_per_second))
            viewing = m.Viewing(channel, swarm.video, viewer.start, position, rate)
            viewings.append((viewing, now - viewer.began_at))
        holdings = list(member.holdings.values())
        known = (member.reachable, holdings, viewings, member.help)
        return c.Present(member.id, join, *known, repeated=True, sites=tuple(member.location.sites))
