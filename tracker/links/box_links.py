"""The boxes that are linked to this tracker: what their messages do, and what they are told."""

import asyncio
from typing import Protocol

from boxnet import limits
from boxnet.runtime import Runtime
from boxnet.tasks import Tasks
from boxnet.wire import messages as m
from boxnet.wire.link import Link
from boxnet.wire.network import Address
from tracker.links import changes as c
from tracker.links.introductions import Introductions
from tracker.links.lookups import Lookups
from tracker.links.online_boxes import OnlineBoxes
from tracker.links.sightings import Sightings
from tracker.planning.popularity.estimate import Popularity
from tracker.settings import TrackerSettings
from tracker.swarms import reachability
from tracker.swarms.swarm import Member


class Cluster(Protocol):
    def changed(self, member: Member, change: c.Present | c.OfBox) -> None:
        """Of a box that is linked here, once it has been applied."""

    def order(self, errand: c.Errand, home: bytes) -> None:
        """With no `home`, every tracker hears it."""


class BoxLinks:
    def __init__(
        self,
        runtime: Runtime,
        settings: TrackerSettings,
        online: OnlineBoxes,
        popularity: Popularity,
    ) -> None:
        self.members: dict[Link, Member] = {}
        self.links: dict[bytes, Link] = {}
        self.cluster: Cluster | None = None
        self.sightings = Sightings(runtime.network, self.order)
        self.introductions = Introductions(online.directory.members, self.order, runtime.random)
        self.lookups = Lookups(online, self.introductions, runtime.random)
        self._loop = asyncio.get_running_loop()
        self._runtime = runtime
        self._settings = settings
        self._online = online
        self._directory = online.directory
        self._popularity = popularity
        self._tests = reachability.DialTests(
            runtime, self._untested, self._tested, online.placement.has_answered
        )
        self._tasks = Tasks()

    async def stop(self) -> None:
        await self._tests.stop()
        await self.lookups.stop()
        await self._tasks.stop()

    def join(self, link: Link, join: m.Join) -> None:
        box, allowed = link.peer.id, self._settings.advertise_within
        join.host = reachability.host_to_test(join.host, link.peer.host, allowed)
        if member := self.members.get(link):  # its address has changed
            self._change(member, c.Located(box, join.host, join.port, None))
        else:
            self.evict(box)
            join.upload = min(join.upload, m.UNLIMITED_UPLOAD)
            join.zone = join.zone if join.zone.isprintable() else ""
            member = self.members[link] = self._online.admit(c.Present(box, join), link.heard_at)
            self.links[box] = link
            if self.cluster:
                self.cluster.changed(member, c.Present(box, join))
        self._tests.start(box)

    def evict(self, box: bytes) -> None:
        if link := self.links.get(box):
            link.close("this box has joined again from elsewhere")
            self.leave(link)  # a link that was failing already reports its end only later

    def leave(self, link: Link) -> None:
        if member := self.members.pop(link, None):
            del self.links[member.id]
            self._tests.forget(member.id)
            self.introductions.forget(member)
            self._change(member, c.Absent(member.id))

    def receive(self, member: Member, message: m.Message) -> None:
        match message:
            case m.Report():
                self._change(member, c.Reported(member.id, message))
            case m.Holdings(holdings=holdings):
                self._change(member, c.Held(member.id, holdings))
            case m.Viewing():
                self._view(member, message)
            case m.Stopped(channel=channel):
                self._stop(member, channel)
            case m.AskDialOut(box=box):
                self.lookups.meet(member, box)
            case m.Missed(box=box):
                self.lookups.missed(member, box)

    def likely(self) -> m.Likely:
        is_off = self._settings.preseed == "off"
        return m.Likely([] if is_off else self._online.placement.summary.likely)

    def order(self, errand: c.Errand, home: bytes = b"") -> None:
        """Have an errand run by whichever tracker has the link, which `home` may name."""
        is_all_here = not isinstance(errand, c.OrderPreseeding) and errand.box in self.links
        self.run_errand(errand)
        if self.cluster and not is_all_here:
            self.cluster.order(errand, home)

    def run_errand(self, errand: c.Errand) -> None:
        if isinstance(errand, c.OrderPreseeding):
            self._tasks.spawn(self._preseed_all())
        elif (link := self.links.get(errand.box)) is None:
            return
        elif isinstance(errand, c.OrderHelp):
            self._help(link, errand.order)
        elif isinstance(errand, c.OrderMeet):
            link.send(errand.meet)
        elif isinstance(errand, c.OrderSite):
            self._place(self.members[link], errand)
        elif isinstance(errand, c.Joined):
            self.evict(errand.box)
        elif errand.contact:
            link.send(m.DialOut(errand.contact))
        elif asker := self._directory.members.get(errand.asker):
            link.send(m.DialOut(asker.contact_for(self.members[link])))

    def send_allocation(self, box: bytes, *, now: bool = False) -> None:
        link, preseed, step = self.links.get(box), self._settings.preseed, limits.MAX_LIST_ITEMS
        if link is None or preseed == "off":
            return
        now = now or preseed == "now"
        if (stripes := self._online.placement.allocation(box)) is not None:
            if not self.members[link].knows_renditions:  # it may have gone back to release 1
                renditions = self._online.placement.catalog.titles_of_renditions
                stripes = [each for each in stripes if each[0] not in renditions]
            # An owner who lets the box help has agreed to its fetching for others at any hour.
            soon = self._online.placement.wanted_soon(box) if self.members[link].helps else []
            for start in range(0, max(1, len(stripes)), step):
                last = start + step >= len(stripes)
                link.send(m.Allocation(stripes[start : start + step], last, now, soon))

    def _change(self, member: Member, change: c.OfBox) -> None:
        self._online.apply(member, change, self._loop.time())
        if self.cluster:
            self.cluster.changed(member, change)

    def _help(self, link: Link, order: m.Help) -> None:
        member = self.members[link]
        if member.help and member.help.video != order.video:
            order = member.help  # another tracker was first, and this one is put right
        else:
            link.send(order)
        if member.help != (order if order.stripes else None):
            self._online.apply(member, c.Helping(member.id, order), self._loop.time())
        if self.cluster:
            self.cluster.changed(member, c.Helping(member.id, order))

    def _place(self, member: Member, errand: c.OrderSite) -> None:
        site, sites = errand.site, member.location.sites
        if site in sites or not (errand.tested or all(each.host != site.host for each in sites)):
            return
        others = [each for each in sites if each.is_ipv6 != site.is_ipv6]
        placed = (*others, site) if site.is_ipv6 else (site, *others)
        self._change(member, c.Placed(member.id, placed))

    def _view(self, member: Member, viewing: m.Viewing) -> None:
        before, screens = len(member.viewers), member.screens
        self._change(member, c.Viewed(member.id, viewing))
        if len(member.viewers) == before:
            return
        if member.help:
            self.run_errand(c.OrderHelp(member.id, m.Help(member.help.video, 0, 0, 0)))
        swarm = member.viewers[viewing.channel].swarm
        # A seek is not another view. A rendition's first fragment follows its header.
        from_start = viewing.start <= (swarm.bytes_per_second if swarm.is_rendition else 0)
        if from_start and member.screens > screens:
            now = self._runtime.wall_time()
            self._popularity.count_view(member.id, member.zone, swarm.title, now)

    def _stop(self, member: Member, channel: int) -> None:
        viewer, titles = member.viewers.get(channel), self._online.placement.entries
        if viewer and (title := titles.get(viewer.swarm.title)) and title.renditions:
            played = (viewer.playhead_at(self._loop.time()) - viewer.start) / viewer.swarm.size
            self._popularity.count_played(viewer.swarm.video, played, self._runtime.wall_time())
        self._change(member, c.Stopped(member.id, channel))

    async def _preseed_all(self) -> None:
        for box in list(self.links):
            self.send_allocation(box, now=True)
            await asyncio.sleep(0)

    def _untested(self, box: bytes, again: bool) -> Address | None:
        member = self.members[self.links[box]] if box in self.links else None
        if member and (member.reachable is None or again):
            return Address(member.host, member.port)
        return None

    def _tested(self, box: bytes, address: Address, answers: bool) -> None:
        if link := self.links.get(box):
            member = self.members[link]
            if address == (member.host, member.port) and answers != member.reachable:
                self._change(member, c.Located(box, *address, answers))
                link.send(m.Reachable(answers))
