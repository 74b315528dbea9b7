"""Tests on the simulator's clock: a small world in one call, and a peer that the test scripts."""

import asyncio
import functools
from collections.abc import Awaitable, Callable
from dataclasses import replace

from boxnet.wire import framing
from boxnet.wire.link import Handler, Link, dial
from boxnet.wire.messages import Message
from boxnet.wire.network import Address, Role
from swarmlab.faults.player import Player
from swarmlab.faults.stage import Stage, WatchedLoop
from swarmlab.scenario import Boxes, Rate, Scenario, Storage, Videos
from swarmlab.virtual.network import Host
from swarmlab.world import Home

BITRATE = 32 * 1024  # bytes per second: blocks of 1 KiB, and two segments a second
SEGMENT_BYTES = BITRATE // 2
PORT = 7400


def simulated(test: Callable[..., Awaitable[None]]):
    """Run an async test on a virtual clock, where sleeping takes no time."""

    @functools.wraps(test)
    def run(*args, **kwargs):
        WatchedLoop().run(test(*args, **kwargs))

    return run


def stage_of(
    boxes: int,
    seconds: float = 20,
    *,
    titles: int = 1,
    bitrate: float = BITRATE,
    upload: float = 4,
    preseed: str = "off",
    planner=None,
    **settings,
) -> Stage:
    """A world that has not started. `upload` is in bitrates, and `settings` are every box's."""
    scenario = Scenario(
        videos=Videos(seconds=seconds, bitrate=Rate(bitrate), titles=titles),
        boxes=(Boxes(count=boxes, upload=Rate(upload * bitrate)),),
        storage=Storage(cache_titles=4, allocation_titles=4 * (preseed != "off")),
    )
    stage = Stage(asyncio.get_running_loop(), scenario, 0, planner)
    stage.tracker_settings = replace(stage.tracker_settings, preseed=preseed)
    for home in stage.homes:
        home.settings = replace(home.settings, **settings)
    return stage


async def started(*args, **kwargs) -> Stage:
    stage = stage_of(*args, **kwargs)
    await stage.start()
    return stage


async def play(stage: Stage, home: Home, title: int = 0, **habits) -> Player:
    return await Player(**habits).play(home.box, stage.library, stage.videos[title])


async def play_smoothly(stage: Stage, home: Home, title: int = 0, **habits) -> Player:
    player = await play(stage, home, title, **habits)
    assert (player.failure, player.stall_seconds) == ("", 0)
    assert player.startup_seconds <= 1
    return player


async def fill(stage: Stage, home: Home, title: int = 0) -> None:
    """Have a box cache a whole video, and the tracker know it."""
    assert not (await play(stage, home, title, download=True)).failure
    await asyncio.sleep(2)


async def restart(stage: Stage, home: Home, **settings) -> None:
    await stage.kill_box(home)
    home.settings = replace(home.settings, **settings)
    await stage.start_box(home)


def rewriting(change: Callable[[Message], Message]) -> Callable[[bytes], bytes]:
    def rewrite(frame: bytes) -> bytes:
        message, ticket = framing.decode(frame[framing.LENGTH.size :])
        return framing.encode(change(message), ticket)

    return rewrite


class Puppet(Handler):
    """An enrolled box that says only what the test tells it to."""

    def __init__(self, stage: Stage, name: str = "puppet") -> None:
        self.host = Host(stage.internet, name, Role.BOX, float("inf"), float("inf"))
        self.heard: list[Message] = []

    async def dial(self, host: Host) -> Link:
        link = await dial(self.host, Address(host.name, PORT), host.role, self)
        await asyncio.sleep(0.1)  # for the other side to accept it, or refuse
        return link

    def notice(self, link: Link, message: Message) -> None:
        self.heard.append(message)

    def heard_of(self, kind: type) -> list:
        return [message for message in self.heard if isinstance(message, kind)]

    def stop_reading(self) -> None:
        """What is sent to it stays in the sender's buffer."""
        for end in self.host.ends:
            end.pause_reading()
