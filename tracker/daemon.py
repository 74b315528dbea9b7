"""The tracker daemon: builds its parts, and starts and stops them and their chores."""

import asyncio
import socket

from boxnet.media.catalog import Catalog
from boxnet.media.renditions import Sound
from boxnet.media.signing import Publishers
from boxnet.runtime import Runtime
from boxnet.tasks import Tasks
from boxnet.wire.link import Link
from boxnet.wire.messages import REPORT_SECONDS, Help
from boxnet.wire.network import Address, Listener
from tracker.cluster.colleagues import Colleagues
from tracker.dashboard.overview import Overview
from tracker.links import changes
from tracker.links.box_links import BoxLinks
from tracker.links.broadcaster import Broadcaster
from tracker.links.census import Census
from tracker.links.dispatcher import Dispatcher, Enroller
from tracker.links.online_boxes import OnlineBoxes
from tracker.links.shedding import Shedding
from tracker.periodic import attempt, repeat
from tracker.planning.placement import Placement, Planner
from tracker.planning.planner_process import plan_in_child
from tracker.planning.popularity.estimate import Popularity
from tracker.settings import TrackerSettings
from tracker.state.bus import Bus
from tracker.state.tables import State
from tracker.statistics.traffic import Traffic
from tracker.swarms.deliveries import Deliveries
from tracker.swarms.directory import Carried, Directory
from tracker.swarms.helper_boxes import HelperBoxes
from tracker.swarms.swarm import Member

_BALANCE_SECONDS = 1.0
_STATE_SECONDS = 1.0  # between looks for what commands and other trackers have stored
_SAVE_SECONDS = 60.0


class Tracker:
    def __init__(
        self,
        runtime: Runtime,
        state: State,
        enroller: Enroller,
        publisher: Publishers,
        settings: TrackerSettings,
        planner: Planner = plan_in_child,
        bus: Bus | None = None,
    ) -> None:
        """With a `bus`, it is one of a cluster, whose trackers must all have the same `state`."""
        self._loop = asyncio.get_running_loop()
        self._runtime = runtime
        self._settings = settings
        self.directory = directory = Directory()
        self._popularity = Popularity(state)
        self._traffic = Traffic()
        self.placement = Placement(
            state,
            directory,
            self._popularity,
            planner,
            runtime.wall_time,
            settings.grace_seconds,
            lambda box: self._boxes.send_allocation(box),
        )
        online = OnlineBoxes(
            directory,
            self.placement,
            self._traffic,
            Deliveries(directory, runtime.random),
            Census(),
        )
        self._boxes: BoxLinks = BoxLinks(runtime, settings, online, self._popularity)
        self._broadcaster = Broadcaster(state, publisher, runtime.offload, self._catalog_changed)
        shedding = Shedding(runtime.random, settings.descriptors)
        self._dispatcher = Dispatcher(
            self._boxes, self._broadcaster, enroller, self._server_sent, shedding
        )
        self._helpers = HelperBoxes(directory, self._order_help, runtime.random)
        self._colleagues: Colleagues | None = None
        if bus:
            cluster = Colleagues(bus, online, self._boxes, self._broadcaster, runtime.random)
            self._colleagues = self.placement.cluster = cluster
            self._boxes.cluster, self._boxes.lookups.elsewhere = cluster.feeds, cluster.forwarding
        self.overview = Overview(online, self._boxes, self._broadcaster, shedding, self._colleagues)
        self._tasks = Tasks()
        self._listener: Listener | None = None

    @property
    def port(self) -> int:
        return self._listener.port if self._listener else 0

    @property
    def plans(self) -> bool:
        return self._colleagues is None or self._colleagues.plans

    async def start(self) -> None:
        await self._popularity.load()
        if not self._colleagues:
            await self.placement.load()
        await self._read_state()
        network, listen = self._runtime.network, self._settings.listen
        self._listener = await network.listen(listen, lambda: Link(network, self._dispatcher))
        self._tasks.spawn_essential(repeat(_BALANCE_SECONDS, self._balance))
        self._tasks.spawn_essential(repeat(_STATE_SECONDS, self._read_state))
        self._tasks.spawn_essential(repeat(REPORT_SECONDS, self._sample))
        self._tasks.spawn_essential(repeat(_SAVE_SECONDS, self._save))
        if (planning := self._settings.preseed != "off") or self._colleagues:
            self._tasks.spawn_essential(self.placement.run(planning=planning))
        if self._colleagues:
            host, port = self._settings.advertise or listen.announced(self.port)
            self._colleagues.start(Address(host or socket.gethostname(), port))

    async def stop(self) -> None:
        if self._listener:
            self._listener.close()
        if self._colleagues:  # first: its boxes are still there, and are about to join the others
            await self._colleagues.stop()
        await self._tasks.stop()
        await attempt(self._save)  # now too, as closing a great many links may use up the time
        await self._broadcaster.stop()
        await self._boxes.stop()
        self._dispatcher.close()
        await attempt(self._save)

    def _order_help(self, member: Member, order: Help) -> None:
        self._boxes.order(changes.OrderHelp(member.id, order), member.home)

    def _server_sent(self, size: int, preseeded: int) -> None:
        self._traffic.from_server(size, preseeded)
        if self._colleagues:
            self._colleagues.feeds.server_sent(size, preseeded)

    def _catalog_changed(self, catalog: Catalog) -> None:
        for member in list(self._boxes.members.values()):
            if member.help and member.help.video not in catalog.carried:
                self._helpers.release(member)
        videos = {}
        for title in catalog.entries.values():
            blocks = title.segment_blocks
            videos[title.id] = Carried(title.size, title.duration, segment_blocks=blocks)
            for each in title.renditions.all if title.renditions else ():
                is_sound = type(each) is Sound
                videos[each.id] = Carried(each.size, each.duration, title.id, is_sound, blocks)
        self.directory.set_videos(videos)
        self.placement.set_catalog(catalog)

    async def _balance(self) -> None:
        is_own = self._colleagues.assigns_helpers if self._colleagues else lambda _: True
        for group in self._helpers.next_round(self._loop.time(), is_own):
            self._helpers.balance(group, self._loop.time())
            await asyncio.sleep(0)

    async def _read_state(self) -> None:
        for box in await self._dispatcher.check_revocations():
            self.placement.forget(box)
        await self._broadcaster.reconcile_catalog()

    async def _sample(self) -> None:
        now, (viewers, boxes) = self._runtime.wall_time(), self.placement.viewers_and_boxes()
        self._traffic.sample(now, viewers)
        self._popularity.note_load(viewers, boxes, now)
        self._broadcaster.pace_rejoining()

    async def _save(self) -> None:
        await self._popularity.save()
        await self.placement.save()
