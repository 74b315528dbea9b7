"""The real tracker, server and boxes, each on a virtual host."""

import asyncio
import math
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from random import Random
from typing import Any, Literal

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from boxnet.box.box import Box
from boxnet.box.settings import BoxSettings, Hours
from boxnet.errors import UnavailableError
from boxnet.media.signing import Publishers
from boxnet.runtime import Offload, Runtime
from boxnet.wire.messages import Certificate, Enrol, Renew
from boxnet.wire.network import Address, Role
from server.daemon import Server, ServerSettings
from swarmlab import wiring
from swarmlab.scenario import Boxes, Scenario
from swarmlab.virtual import hollow
from swarmlab.virtual.disk import MemoryDisk
from swarmlab.virtual.loop import VirtualLoop, inline
from swarmlab.virtual.network import Host, Internet
from tracker.daemon import Tracker
from tracker.links.dispatcher import Enroller
from tracker.planning.placement import Planner
from tracker.settings import TrackerSettings
from tracker.state.sqlite_state import SqliteState

EPOCH = 1_800_000_000.0
_PORT = 7400
_TRACKERS = (Address("tracker", _PORT),)


class NotInTimeError(AssertionError):
    pass


@dataclass(eq=False)
class Home:
    """A place for a box: what stays when the box is killed and started again."""

    host: Host
    disk: MemoryDisk
    settings: BoxSettings
    group: Boxes
    offload: Offload = inline
    clock_error_seconds: float = 0.0
    box: Box | None = None
    past: list[Box] = field(default_factory=list)  # for their counters


class _Enrolled:
    """Virtual hosts are who they say they are, so there is nothing to enrol."""

    description = b""

    async def enrol(self, message: Enrol) -> Certificate:
        raise UnavailableError("There is no enrolment in a simulation.")

    async def renew(self, peer_id: bytes, message: Renew) -> Certificate:
        raise UnavailableError("There is no enrolment in a simulation.")

    async def revoked(self) -> frozenset[bytes]:
        return frozenset()

    def note_lost_revocations(self, boxes: Iterable[bytes]) -> None:
        """Nobody is revoked."""


class World:
    def __init__(self, loop: VirtualLoop, scenario: Scenario, seed: int, planner: Planner) -> None:
        self.loop = loop
        self.scenario = scenario
        self.seed = seed
        self._planner = planner
        self.key = Ed25519PrivateKey.from_private_bytes(bytes(32))
        videos, links = scenario.videos, scenario.links
        self.library = hollow.HollowLibrary(
            self.key, videos.titles, videos.size, videos.seconds, swing=videos.swing
        )
        self.internet = Internet(
            loop,
            links.box_round_trip_ms / 1000,
            links.server_round_trip_ms / 1000,
            links.between_zones_ms / 1000,
        )
        self.tracker_host = Host(self.internet, "tracker", Role.TRACKER, math.inf, math.inf)
        self.server_host = Host(self.internet, "server", Role.SERVER, math.inf, math.inf)
        self.server_host.line = wiring.server_line(links)
        if links.tracker_beside_server:
            self.tracker_host.line = self.server_host.line
        self.server_host.congestion = self.tracker_host.congestion = links.congestion
        self.state = SqliteState(":memory:", inline)
        storage = scenario.storage
        preseed: Literal["off-peak", "now"] = "now" if storage.deliver else "off-peak"
        self.tracker_settings = TrackerSettings(
            Address("", _PORT), preseed if storage.allocation_titles else "off"
        )
        self.tracker: Tracker | None = None
        self.server: Server | None = None
        shared: dict[Any, Any] = {}
        self.homes = [
            self._home(host, group, MemoryDisk(shared))
            for host, group in wiring.box_hosts(self.internet, scenario, seed)
        ]

    def random(self, purpose: str) -> Random:
        return Random(f"{self.seed} {purpose} {self.loop.now}")

    def wall_time(self) -> float:
        return EPOCH + self.loop.now

    async def start(self) -> None:
        await self.start_tracker()
        await self.start_server()
        await self.start_boxes()

    async def stop(self) -> None:
        for home in self.homes:
            await self.kill_box(home)
        await self.kill_server()
        await self.kill_tracker()
        await self.state.close()

    async def start_boxes(self) -> None:
        for home in self.homes:
            await self.start_box(home)
        titles = len(self.library.catalog().entries)
        await self.until(
            lambda: all(
                home.box and len(home.box.catalog) == titles and home.box.reachable is not None
                for home in self.homes
            ),
            "every box has joined",
        )

    async def until(self, condition: Callable[[], object], what: str, seconds: float = 600) -> None:
        deadline = self.loop.now + seconds
        while not condition():
            if self.loop.now > deadline:
                raise NotInTimeError(f"not within {seconds:g} s: {what}")
            await asyncio.sleep(1)

    async def start_tracker(self) -> None:
        settings, runtime = self.tracker_settings, self.power_on(self.tracker_host)
        keys = self._enroller(), self._publishers(runtime)
        self.tracker = Tracker(runtime, self.state, *keys, settings, self._planner)
        await self.tracker.start()

    async def start_server(self) -> None:
        self.server = self.make_server(self.server_host)
        await self.server.start()

    def make_server(self, host: Host) -> Server:
        settings = ServerSettings(_TRACKERS, Address("", _PORT), self.scenario.links.server_upload)
        runtime = self.power_on(host)
        return Server(runtime, self.library, self._publishers(runtime), settings)

    async def start_box(self, home: Home) -> None:
        home.disk.powered = True
        runtime = replace(
            self.power_on(home.host),
            offload=home.offload,
            wall_time=lambda: self.wall_time() + home.clock_error_seconds,
        )
        box = Box(runtime, home.disk, self._publishers(runtime), home.settings)
        await box.start()
        home.box = box

    async def kill_tracker(self) -> None:
        tracker, self.tracker = self.tracker, None
        if tracker:
            self.tracker_host.vanish()
            await tracker.stop()

    async def kill_server(self) -> None:
        server, self.server = self.server, None
        if server:
            self.server_host.vanish()
            await server.stop()

    async def kill_box(self, home: Home) -> None:
        box, home.box = home.box, None
        if box:
            home.disk.powered = False
            home.host.vanish()
            home.past.append(box)
            await box.stop()

    def power_on(self, host: Host) -> Runtime:
        host.present = True
        random = self.random(host.name)
        return Runtime(host, hollow.HollowCodec(), hollow.digest, inline, random, self.wall_time)

    def _enroller(self) -> Enroller:
        return _Enrolled()

    def _publishers(self, runtime: Runtime) -> Publishers:
        trust = runtime.network.trust
        return trust.publishers if trust else Publishers(self.key.public_key())

    def _home(self, host: Host, group: Boxes, disk: MemoryDisk) -> Home:
        storage = self.scenario.storage
        titles = storage.allocation_titles + storage.cache_titles
        # The off-peak hours are the minute before the run, wherever the simulator is.
        local = time.localtime(EPOCH)
        minute = local.tm_hour * 60 + local.tm_min
        settings = BoxSettings(
            _TRACKERS,
            Address("", _PORT),
            math.inf if group.upload is None else group.upload,
            int(titles * self.scenario.videos.size),
            zone=host.zone,
            allocation_share=storage.allocation_titles / titles if titles else 0,
            preseed_hours=Hours(minute - 2, minute - 1),
            helps=group.helps,
            finds_upload=group.upload is None,
        )
        return Home(host, disk, settings, group)
