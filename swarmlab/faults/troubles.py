"""The faults. Each strikes, lasts a while, and is put right, except for damage to files."""

import asyncio
import math
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from random import Random

from swarmlab.faults import liars
from swarmlab.faults.invariants import Invariants
from swarmlab.faults.stage import Stage
from swarmlab.world import Home

_DAMAGES: tuple[Callable[[bytes], bytes], ...] = (
    lambda data: data[: len(data) // 2],
    lambda data: b"",
    lambda data: bytes(len(data)),
    lambda data: data[:-1] + bytes([data[-1] ^ 1]) if data else data,
    lambda data: data[:700] + data[700:][::-1],
)


class Troubles:
    def __init__(self, stage: Stage, invariants: Invariants, random: Random) -> None:
        self.story: list[str] = []
        # Boxes whose own way to the server was in trouble, so that their players may fail.
        self.excused: set[Home] = set()
        self.players: dict[Home, list[asyncio.Task[None]]] = {home: [] for home in stage.homes}
        self._stage = stage
        self._invariants = invariants
        self._random = random
        self._busy: set[object] = set()

    async def strike(self, after_seconds: float) -> None:
        await asyncio.sleep(after_seconds)
        random = self._random
        faults: dict[Callable[[Home, float], Awaitable[None]], int] = {
            self._crash_box: 4,
            self._crash_tracker: 2,
            self._crash_server: 1,
            self._partition: 2,
            self._trickle: 2,
            self._narrow_downlink: 2,
            self._restart_router: 2,
            self._lie: 5,
            self._fill_disk: 2,
            self._break_disk: 1,
            self._damage_files: 3,
            self._unpublish: 1,
            self._retitle: 1,
            self._jump_clock: 1,
        }
        (fault,) = random.choices(list(faults), list(faults.values()))
        home = random.choice(self._stage.homes)
        seconds = random.choice((0.05, 1, 4, 15, 40)) * random.uniform(0.5, 2)
        # Faults of different kinds may overlap; two of a kind would undo each other.
        shared = fault in (self._crash_tracker, self._crash_server, self._unpublish)
        key: object = fault if shared or fault == self._partition else (fault, home)
        if fault in (self._trickle, self._narrow_downlink):
            key = fault, home.host.line
        if key not in self._busy:
            self._busy.add(key)
            what = fault.__name__.strip("_").replace("_", " ")
            self.note(f"{what}{'' if shared else f' ({home.host.name})'} for {seconds:.2f} s")
            await fault(home, seconds)
            self._busy.remove(key)

    def note(self, event: str) -> None:
        self.story.append(f"{self._stage.loop.now:7.2f} s  {event}")

    async def keep_off(self, home: Home, until: Callable[[], Awaitable[object]]) -> None:
        if (key := (self._crash_box, home)) not in self._busy:
            self._busy.add(key)
            self.note(f"{home.host.name} is off while keys change")
            await self._cut_power(home, until)
            self._busy.remove(key)

    async def _crash_box(self, home: Home, seconds: float) -> None:
        await self._cut_power(home, lambda: asyncio.sleep(seconds))

    async def _cut_power(self, home: Home, until: Callable[[], Awaitable[object]]) -> None:
        self.excused.add(home)
        for player in self.players[home]:
            player.cancel()
        await self._stage.kill_box(home)
        await until()
        if self._random.random() < 0.3:  # what was not synced does not outlast a power cut
            await self._damage_files(home, 0)
        if self._random.random() < 0.2 and not self._stage.allocations.get(home):
            self.note(f"{home.host.name} is given less storage")
            home.settings = replace(home.settings, storage=home.settings.storage // 4)
        while home.disk.broken:  # a box does not start on a store that it cannot read
            await asyncio.sleep(1)
        self._busy.add((self._break_disk, home))
        await self._stage.start_box(home)
        self._busy.remove((self._break_disk, home))

    async def _crash_tracker(self, home: Home, seconds: float) -> None:
        await self._stage.kill_tracker()
        await asyncio.sleep(seconds)
        await self._stage.start_tracker()

    async def _crash_server(self, home: Home, seconds: float) -> None:
        self.excused.update(self._stage.homes)
        await self._stage.kill_server()
        await asyncio.sleep(seconds)
        await self._stage.start_server()

    async def _partition(self, home: Home, seconds: float) -> None:
        stage, random = self._stage, self._random
        homes = [each for each in stage.homes if each is home or random.random() < 0.3]
        hosts = [each.host for each in homes]
        hosts += [host for host in (stage.tracker_host, stage.server_host) if random.random() < 0.3]
        self.note(f"cut off: {', '.join(host.name for host in hosts)}")
        self.excused.update(set(stage.homes) - set(homes) if stage.server_host in hosts else homes)
        for host in hosts:
            host.side = 1
        await asyncio.sleep(seconds)
        for host in hosts:
            host.side = 0

    async def _trickle(self, home: Home, seconds: float) -> None:
        self._excuse_household(home)
        with _changed(home.host, "up", self._random.choice((1000, 5000))):
            await asyncio.sleep(seconds)
        await asyncio.sleep(home.host.queue_seconds())

    async def _narrow_downlink(self, home: Home, seconds: float) -> None:
        """To what only a lower rung fits, or none."""
        self._excuse_household(home)
        rate = self._stage.scenario.videos.bitrate * self._random.choice((0.3, 0.8))
        with _changed(way := home.host.line.down, "rate", rate):
            await asyncio.sleep(seconds)
        await asyncio.sleep(way.wait_seconds(self._stage.loop.now))

    async def _restart_router(self, home: Home, seconds: float) -> None:
        """It comes back at a new address. An open home has none to restart."""
        if router := home.host.router:
            self._excuse_household(home)
            self._stage.internet.restart_router(router)

    def _excuse_household(self, home: Home) -> None:
        self.excused.update(each for each in self._stage.homes if each.host.line is home.host.line)

    async def _lie(self, home: Home, seconds: float) -> None:
        name = self._random.choice(list(liars.LIES))
        self.note(f"the lie: {name}")
        if name in liars.PROVABLE:
            self._invariants.liars.add(home.host.own_id)
        self._invariants.lies[home] = liars.Liar(name, self._random).rewrite
        await asyncio.sleep(max(seconds, 10))
        del self._invariants.lies[home]

    async def _fill_disk(self, home: Home, seconds: float) -> None:
        home.disk.capacity_bytes = home.disk.used_bytes + self._random.randrange(50_000)
        await asyncio.sleep(seconds)
        home.disk.capacity_bytes = math.inf

    async def _break_disk(self, home: Home, seconds: float) -> None:
        with _changed(home.disk, "broken", True):
            await asyncio.sleep(seconds)

    async def _damage_files(self, home: Home, seconds: float) -> None:
        random, disk = self._random, home.disk
        share = random.choice((0.05, 0.3, 1))
        self._invariants.damaged.add(home)
        for name in [name for name in disk.names() if random.random() < share]:
            if random.random() < 0.2:
                disk.remove(name)
            else:
                disk.alter(name, random.choice(_DAMAGES))

    async def _unpublish(self, home: Home, seconds: float) -> None:
        stage = self._stage
        self.excused.update(stage.homes)
        gone = self._random.choice(stage.videos)
        stage.library.publish(video for video in stage.videos if video != gone)
        await asyncio.sleep(seconds)
        if len(stage.videos) == 1 or self._random.random() < 0.5:
            stage.library.publish(stage.videos)

    async def _retitle(self, home: Home, seconds: float) -> None:
        self._stage.library.retitle(self._random.choice(self._stage.videos), f"Take {seconds}")

    async def _jump_clock(self, home: Home, seconds: float) -> None:
        error = self._random.choice((-self._stage.wall_time(), -3600.0, 1e8))
        with _changed(home, "clock_error_seconds", error):
            await asyncio.sleep(seconds)


@contextmanager
def _changed(owner: object, name: str, value: object) -> Iterator[None]:
    before = getattr(owner, name)
    setattr(owner, name, value)
    try:
        yield
    finally:
        setattr(owner, name, before)
