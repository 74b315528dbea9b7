"""One seed: draw a world, watch through its faults, and then demand recovery and quiet."""

import asyncio
import gc
import logging
import math
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from random import Random

from boxnet import limits
from boxnet.box.settings import Hours
from swarmlab.faults.invariants import Invariants, demand
from swarmlab.faults.key_changes import KeyChanges
from swarmlab.faults.members import KeyedStage
from swarmlab.faults.player import Player
from swarmlab.faults.screens import Ffmpeg, Mpv, Page
from swarmlab.faults.stage import Stage, WatchedLoop, slow_work
from swarmlab.faults.troubles import Troubles
from swarmlab.scenario import Boxes, Rate, RouterKind, Scenario, Storage, Videos
from swarmlab.wiring import LEAST_UPLINK
from swarmlab.world import Home

_BITRATE = 32 * limits.MIN_BLOCK_BYTES  # the lowest at which a segment lasts half a second
_BUSY_SECONDS = 20.0  # in which faults strike and players start
_REJOIN_SECONDS = 15.0  # a keep-alive finds a dead link, which takes longer, only if it is idle
_LINK_SECONDS = limits.SILENCE_SECONDS + limits.KEEPALIVE_SECONDS
_QUIET_SECONDS = 150.0  # pre-seeding is tried again after 60, and idle links last as long
_STUCK_SECONDS = 1000.0
_MOST_STARTUP_SECONDS = 2.0
_MOST_SCREEN_STARTUP_SECONDS = 6.0  # a box may try the line, and FFmpeg opens every rendition
_RUNG_SHARES, _SOUND_SHARE = (0.25, 0.5, 0.875), 0.125  # of the original's bitrate
_KEYED_SHARE = 0.35  # of the seeds, in which hosts have real certificates and the keys change
_ROUTERS: tuple[RouterKind, ...] = ("open", "open", "drops", "drops", "resets", "random")
# In half of the seeds, so that videos of a megabyte are large for the box's memory.
_SMALL_LIMITS = {
    "RECENT_SEGMENT_BYTES": 0,
    "MAX_UNWRITTEN_BYTES": 256 * limits.KIB,
    "MAX_UNREAD_DOWNLOAD_BYTES": 128 * limits.KIB,
    "MAX_UNFINISHED_BYTES": 384 * limits.KIB,
    "MAX_LOADED_HASH_PAGES": 2,
}


@dataclass
class Outcome:
    seed: int
    failure: str = ""  # empty if all was well
    story: list[str] = field(default_factory=list)
    details: str = ""
    faults: int = 0
    plays: int = 0
    bytes_checked: int = 0
    bans: int = 0


def run_seed(seed: int) -> Outcome:
    outcome, random, loop = Outcome(seed), Random(f"faults {seed}"), WatchedLoop()

    async def run() -> None:
        await _Trial(_draw_stage(loop, random, seed), random, outcome).run()

    try:
        with _setting(_SMALL_LIMITS if random.random() < 0.5 else {}):
            loop.run(run())
    except Exception as error:
        cause = str(error) or traceback.extract_tb(error.__traceback__)[-1].line
        outcome.failure = f"{type(error).__name__} at {loop.now:.2f} s: {cause}"
        outcome.details = traceback.format_exc()
    return outcome


@contextmanager
def _setting(changed_limits: dict[str, int]) -> Iterator[None]:
    before = {name: getattr(limits, name) for name in changed_limits}
    vars(limits).update(changed_limits)
    logging.disable(logging.WARNING)  # which are expected
    gc.disable()  # a run is short, and collecting takes a tenth of it
    try:
        yield
    finally:
        gc.enable()
        logging.disable(logging.NOTSET)
        vars(limits).update(before)


def _draw_home(random: Random, upload: float, most_boxes: int) -> Boxes:
    router = random.choice(_ROUTERS)
    count = min(most_boxes, 2 if router != "open" and random.random() < 0.15 else 1)
    return Boxes(
        count=count,
        per_home=count,
        upload=Rate(upload),
        real_upload=Rate(count * max(upload, LEAST_UPLINK)),
        routers=(router,),
        carrier=random.choice(_ROUTERS) if router != "open" and random.random() < 0.3 else "open",
        reachable=random.random() < 0.95,
        helps=random.random() < 0.9,
    )


def _draw_stage(loop: WatchedLoop, random: Random, seed: int) -> Stage:
    uploads = random.choice(((0.5, 0.8), (1.25, 4), (0, 0.5, 1.25, 4)))
    boxes: list[Boxes] = []
    left = random.randint(3, 6)
    while left:
        boxes.append(_draw_home(random, random.choice(uploads) * _BITRATE, left))
        left -= boxes[-1].count
    videos = Videos(
        seconds=random.uniform(10, 36),
        bitrate=Rate(_BITRATE * 0.99),
        titles=random.choice((1, 1, 2, 3)),
        swing=random.random() < 0.2,
    )
    preseeds = random.random() < 0.5
    storage = Storage(allocation_titles=int(preseeds), deliver=True)
    kind = KeyedStage if Random(f"keys {seed}").random() < _KEYED_SHARE else Stage
    stage = kind(loop, Scenario(videos=videos, boxes=tuple(boxes), storage=storage), seed)
    if random.random() < 0.35:
        rungs = [share * videos.bitrate for share in _RUNG_SHARES]
        stage.library.add_renditions(stage.videos[0], rungs, _SOUND_SHARE * videos.bitrate)
    carried = list(stage.library.catalog().carried)
    for home in stage.homes:
        if preseeds and random.random() < 0.7:
            stripes = random.sample(range(random.choice((16, 64))), random.randint(1, 3))
            stage.allocations[home] = {random.choice(carried): sum(1 << j for j in stripes)}
        titles = random.choice((0.4, 1, 4) if home in stage.allocations else (0, 0.1, 1, 4))
        home.settings = replace(
            home.settings,
            storage=int(titles * videos.size),
            preseed_hours=Hours.parse("always"),
            preseed_rate=random.choice((0.25, 4)) * _BITRATE,
        )
        if random.random() < 0.5:
            home.offload = slow_work(random, random.choice((0.001, 0.02)))
    return stage


class _Trial:
    def __init__(self, stage: Stage, random: Random, outcome: Outcome) -> None:
        self._stage = stage
        self._random = random
        self._outcome = outcome
        self._invariants = Invariants(stage)
        self._troubles = Troubles(stage, self._invariants, random)
        outcome.story = self._troubles.story
        self._keys = None
        if isinstance(stage, KeyedStage):
            self._keys = KeyChanges(stage, self._troubles, stage.random("keys"))
            self._invariants.further.append(self._keys.check)

    async def run(self) -> None:
        stage = self._stage
        watching = stage.loop.create_task(self._invariants.watch())
        phases = stage.loop.create_task(self._phases())
        done, _ = await asyncio.wait(
            (watching, phases), timeout=_STUCK_SECONDS, return_when=asyncio.FIRST_COMPLETED
        )
        demand(done, "the run does not end")
        done.pop().result()
        watching.cancel()
        boxes = [box for home in stage.homes for box in (*home.past, home.box) if box]
        self._outcome.bans = sum(len(box.peers.banned) for box in boxes)
        await stage.stop()
        await asyncio.sleep(limits.KEEPALIVE_SECONDS)
        demand(len(asyncio.all_tasks()) == 1, f"tasks outlive the daemons: {asyncio.all_tasks()}")
        demand(not stage.loop.timers(), f"timers outlive the daemons: {stage.loop.timers()}")

    async def _phases(self) -> None:
        stage = self._stage
        await stage.start()
        self._invariants.note_idle()
        await self._suffer()
        await self._recover()
        if self._keys:
            await self._keys.finish()
        await asyncio.sleep(_QUIET_SECONDS)
        self._invariants.check_quiet()

    async def _suffer(self) -> None:
        stage, random, troubles = self._stage, self._random, self._troubles
        self._outcome.faults = random.randint(1, 7)
        tasks = [
            stage.loop.create_task(troubles.strike(random.uniform(0, _BUSY_SECONDS)))
            for _ in range(self._outcome.faults)
        ]
        if self._keys:
            self._outcome.faults += 1
            tasks.append(stage.loop.create_task(self._keys.strike(_BUSY_SECONDS)))
        crowd = random.sample(stage.homes, random.randint(2, min(4, len(stage.homes))))
        within_seconds = random.choice((0.1, 3, 10))
        plays = [(home, stage.videos[0], Player(), within_seconds) for home in crowd]
        plays += [
            (random.choice(stage.homes), random.choice(stage.videos), self._draw_player(), 25)
            for _ in range(random.randint(1, 4))
        ]
        for home, video, player, within in plays:
            tasks.append(
                stage.loop.create_task(self._play(home, video, player, random.uniform(0, within)))
            )
        await asyncio.wait(tasks, return_when=asyncio.FIRST_EXCEPTION)
        for task in tasks:
            if task.done() and not task.cancelled():
                task.result()

    def _draw_player(self) -> Player:
        random = self._random
        start = random.uniform(0, self._stage.scenario.videos.seconds - 1)
        return Player(
            start,
            start + random.uniform(0.1, 12),
            speed=random.choice((1, 1, 2)),
            buffer_seconds=random.choice((math.inf, 6)),
            range_bytes=random.choice((1 << 40, 1 << 40, 50_000)),
            pause=(start + 3, random.choice((0, 0, 0, 5, 90))),
            download=random.random() < 0.15,
        )

    def _draw_screen(self, player: Player, video: bytes) -> None:
        if self._stage.library.entries[video].renditions and not player.download:
            player.screen = self._random.choice((Page, Page, Ffmpeg, Mpv, None))

    async def _play(self, home: Home, video: bytes, player: Player, after_seconds: float) -> None:
        stage, troubles = self._stage, self._troubles
        await asyncio.sleep(after_seconds)
        if not (home.box and home.host.present):
            return
        self._draw_screen(player, video)
        what = f"as {player.screen.__name__} " if player.screen else ""
        troubles.story.append(
            f"{stage.loop.now:7.2f} s  {home.host.name} plays {what}from {player.start:.1f}"
        )
        task = asyncio.current_task()
        assert task
        troubles.players[home].append(task)
        walks_away = self._random.random() < 0.15
        timer = stage.loop.call_later(self._random.expovariate(1), task.cancel)
        if not walks_away:
            timer.cancel()
        try:
            await player.play(home.box, stage.library, video)
        finally:
            timer.cancel()
            self._count(player)
        if home not in troubles.excused:
            self._demand_smooth(home, player, "though its way to the server was clear")

    async def _recover(self) -> None:
        stage, random = self._stage, self._random
        await asyncio.sleep(_REJOIN_SECONDS)
        head = stage.library.catalog().head

        def rejoined() -> bool:
            members = stage.tracker.directory.members if stage.tracker else {}
            return len(members) == len(stage.homes) and all(
                box.tracker.connected and box.directory.catalog.head == head for box in stage.boxes
            )

        if self._keys:
            await stage.until(self._keys.have_settled, "all have the new keys", _LINK_SECONDS)
        await stage.until(rejoined, "every box has rejoined", _LINK_SECONDS)
        video = random.choice(list(stage.library.catalog().entries))
        start = random.uniform(0, stage.scenario.videos.seconds - 6)

        async def play(home: Home) -> None:
            assert home.box
            player = Player(start, start + 6)
            self._draw_screen(player, video)
            await player.play(home.box, stage.library, video)
            self._count(player)
            self._demand_smooth(home, player, "after the faults had stopped")

        await asyncio.gather(*map(play, stage.homes))

    def _count(self, player: Player) -> None:
        self._outcome.plays += 1
        self._outcome.bytes_checked += player.bytes_read

    def _demand_smooth(self, home: Home, player: Player, when: str) -> None:
        name = home.host.name
        demand(not player.failure, f"{name} failed {when}: {player.failure}")
        if not player.download:
            startup, stall = player.startup_seconds, player.stall_seconds
            most = _MOST_SCREEN_STARTUP_SECONDS if player.screen else _MOST_STARTUP_SECONDS
            demand(startup <= most, f"{name} took {startup:.2f} s to start {when}")
            demand(not stall, f"{name} stalled for {stall:.2f} s {when}")
