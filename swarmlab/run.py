"""Running one scenario with one seed, and recording what happened."""

import asyncio
import gc
import logging
from collections.abc import Callable, Coroutine
from random import Random
from typing import Any, TypeVar

from boxnet.errors import BoxnetError
from swarmlab import preseeding
from swarmlab.household import Household
from swarmlab.metrics import Recorder, Result
from swarmlab.scenario import Partition, Scenario
from swarmlab.viewer import Viewer
from swarmlab.virtual.loop import VirtualLoop
from swarmlab.world import Home, NotInTimeError, World

T = TypeVar("T")
Progress = Callable[[float], None]  # given the share of the run that is done
_SETTLE_SECONDS = 2.0  # for the boxes' holdings to reach the tracker
_OVERTIME_FACTOR = 5  # viewers that take this many times their due are given up on


def run(scenario: Scenario, seed: int = 0, progress: Progress | None = None) -> Result:
    return simulate(lambda loop: _run(loop, scenario, seed, progress))


def simulate(main: Callable[[VirtualLoop], Coroutine[Any, Any, T]]) -> T:
    loop = VirtualLoop()
    # Collections would keep walking the millions of objects that live as long as the run.
    thresholds = gc.get_threshold()
    gc.set_threshold(200_000, 50, 1000)
    logging.disable(logging.WARNING)  # hundreds of boxes would each advise their owner
    try:
        return loop.run(main(loop))
    finally:
        gc.set_threshold(*thresholds)
        logging.disable(logging.NOTSET)


async def prepare(
    loop: VirtualLoop, scenario: Scenario, seed: int
) -> tuple[World, preseeding.Preseeded]:
    """A world in which every box has joined, and holds its allocation."""
    world = World(loop, scenario, seed, preseeding.planner_for(scenario, seed))
    preseeded = preseeding.Preseeded()
    if scenario.storage.allocation_titles:
        await preseeding.expect(world)
    await world.start()
    if scenario.storage.allocation_titles:
        preseeded = await preseeding.preseed(world)
    await asyncio.sleep(_SETTLE_SECONDS)
    return world, preseeded


async def _run(
    loop: VirtualLoop, scenario: Scenario, seed: int, progress: Progress | None
) -> Result:
    try:
        world, preseeded = await prepare(loop, scenario, seed)
    except NotInTimeError as error:
        raise BoxnetError(
            f"The scenario's network did not start ({error}). Check its rates and its storage."
        ) from None
    household = Household(world)
    await household.start()
    recorder = Recorder(world, preseeded)
    habits, random = scenario.viewers, Random(f"{seed} viewers")
    watching = [home for home in world.homes if home.group.watch]
    if habits.arrivals != "in-order":
        random.shuffle(watching)
    stay_seconds = habits.leave_after_seconds or scenario.videos.seconds
    due_seconds = habits.arrive_within_seconds + stay_seconds
    tasks = {
        home: loop.create_task(_watch(world, home, video, arrival, recorder))
        for home, video, arrival in zip(
            watching, _choices(world, random), _arrivals(scenario, random), strict=True
        )
    }
    faults = [
        loop.create_task(_vanish(world, home, random.uniform(0, due_seconds), tasks.get(home)))
        for home in random.sample(world.homes, round(habits.vanish_share * len(world.homes)))
    ]
    faults += [loop.create_task(_partition(world, each, random)) for each in scenario.partitions]
    began = loop.now
    while not all(task.done() for task in tasks.values()):
        await asyncio.sleep(1)
        recorder.sample()
        if progress:
            progress(min(1.0, (loop.now - began) / due_seconds))
        if loop.now - began > _OVERTIME_FACTOR * due_seconds + 60:
            break
    vanished = sum(task.cancelled() for task in tasks.values())
    for task in (*faults, *tasks.values()):
        task.cancel()
    for outcome in await asyncio.gather(*faults, *tasks.values(), return_exceptions=True):
        if isinstance(outcome, Exception):
            raise outcome
    result = recorder.result(vanished)
    result.metrics |= household.finish()
    await world.stop()
    return result


def _arrivals(scenario: Scenario, random: Random) -> list[float]:
    count, habits = scenario.viewer_count, scenario.viewers
    if habits.arrivals != "random":
        return [habits.arrive_within_seconds * number / count for number in range(count)]
    return [random.uniform(0, habits.arrive_within_seconds) for _ in range(count)]


def _choices(world: World, random: Random) -> list[bytes]:
    videos, habits = list(world.library.manifests), world.scenario.viewers
    count = world.scenario.viewer_count
    if habits.choice == "distinct-unpopular":
        return random.sample(videos[len(videos) // 2 :], count)
    weights = preseeding.zipf(len(videos), habits.zipf)
    if habits.surprise_title:
        weights[habits.surprise_title - 1] *= 5
    return random.choices(videos, weights, k=count)


async def _watch(
    world: World, home: Home, video: bytes, arrival: float, recorder: Recorder
) -> None:
    await asyncio.sleep(arrival)
    assert home.box
    viewer = Viewer(home.box, world.library.manifests[video], world.library.contents[video])
    recorder.viewers.append(viewer)
    await viewer.watch(world.scenario.viewers, world.random(f"viewer {home.host.name}"))


async def _vanish(world: World, home: Home, at: float, viewing: asyncio.Task[None] | None) -> None:
    await asyncio.sleep(at)
    if viewing:
        viewing.cancel()
    await world.kill_box(home)


async def _partition(world: World, partition: Partition, random: Random) -> None:
    await asyncio.sleep(partition.at_seconds)
    homes = random.sample(world.homes, round(partition.boxes_share * len(world.homes)))
    hosts = [home.host for home in homes]
    hosts += [world.tracker_host] * partition.tracker + [world.server_host] * partition.server
    side = random.getrandbits(32) + 1
    for host in hosts:
        host.side = side
    await asyncio.sleep(partition.seconds)
    for host in hosts:
        host.side = 0
