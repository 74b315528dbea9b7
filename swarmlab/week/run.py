"""Living through an agenda with the real daemons, on their default settings.

Time is compressed by shortening the titles and running the daemons' calendar as much faster. Rates,
round trips and the scheduler's own clock stay real.
"""

import asyncio
import time
from collections.abc import Sequence
from dataclasses import replace
from operator import itemgetter

import msgspec

from boxnet.box.settings import BoxSettings
from boxnet.errors import BoxnetError
from swarmlab import preseeding
from swarmlab.run import Progress, simulate
from swarmlab.scenario import Scenario, Week
from swarmlab.viewer import Viewer
from swarmlab.virtual.loop import VirtualLoop
from swarmlab.week.agenda import DAY, NIGHT, Agenda, View, nights_off
from swarmlab.week.metrics import SAMPLE_SECONDS, WeekRecorder, WeekResult
from swarmlab.world import Home, NotInTimeError, World

_FIRST_DAY = (2027, 1, 11)  # a Monday, with no change of the clocks for two months
_OVERTIME_FACTOR = 5  # a view that takes this many times its length is given up on


class _WeekWorld(World):
    def __init__(
        self, loop: VirtualLoop, scenario: Scenario, week: Week, agenda: Agenda, seed: int
    ) -> None:
        videos = msgspec.structs.replace(
            scenario.videos,
            titles=scenario.videos.titles + len(agenda.published),
            seconds=scenario.videos.seconds / week.compression,
        )
        scenario = msgspec.structs.replace(scenario, videos=videos, week=None)
        super().__init__(loop, scenario, seed, preseeding.planner_for(scenario, seed))
        self.compression = week.compression
        self.videos = list(self.library.manifests)
        self._midnight = time.mktime((*_FIRST_DAY, 0, 0, 0, 0, 0, -1))
        self.library.withhold(self.videos[title] for title in agenda.published)
        if not week.preseed:
            self.tracker_settings = replace(self.tracker_settings, preseed="off")
        for home in self.homes:
            home.settings.preseed_hours = BoxSettings.preseed_hours
            # Openings do not shrink with the titles, so they take as much more of the disk.
            home.settings.opening_share = min(1, BoxSettings.opening_share * week.compression)

    def wall_time(self) -> float:
        return self._midnight + self.loop.now * self.compression

    async def wait_for(self, at: float) -> None:
        await asyncio.sleep(at / self.compression - self.loop.now)


def run(
    scenario: Scenario, week: Week, agenda: Agenda, seed: int, progress: Progress
) -> WeekResult:
    return simulate(
        lambda loop: _run(_WeekWorld(loop, scenario, week, agenda, seed), week, agenda, progress)
    )


async def _run(world: _WeekWorld, week: Week, agenda: Agenda, progress: Progress) -> WeekResult:
    try:
        await world.start()
    except NotInTimeError as error:
        raise BoxnetError(f"The week's network did not start ({error}). Check its rates.") from None
    recorder = WeekRecorder(world, week)
    homes = sorted(world.homes, key=lambda home: not home.group.watch)
    views: list[list[View]] = [[] for _ in homes]
    for view in agenda.views:
        views[view.box].append(view)
    nights = nights_off(week, len(homes), agenda.views, world.seed)
    async with asyncio.TaskGroup() as group:
        group.create_task(_publish(world, agenda))
        lives = [
            group.create_task(_live(world, recorder, *each))
            for each in zip(homes, views, nights, strict=True)
        ]
        at, end = 0.0, week.days * DAY
        while at < end or recorder.playing:
            await world.wait_for(at := at + SAMPLE_SECONDS)
            recorder.sample()
            progress(min(1.0, at / end))
        for life in lives:
            life.cancel()
    result = recorder.result(len(agenda.views))
    await world.stop()
    return result


async def _publish(world: _WeekWorld, agenda: Agenda) -> None:
    for title, at in sorted(agenda.published.items(), key=itemgetter(1)):
        await world.wait_for(at)
        world.library.release(world.videos[title], world.wall_time())


async def _live(
    world: _WeekWorld,
    recorder: WeekRecorder,
    home: Home,
    views: Sequence[View],
    nights: Sequence[float],
) -> None:
    events = [(view.at, view) for view in views] + [(at, None) for at in nights]
    for at, view in sorted(events, key=itemgetter(0)):
        await world.wait_for(at)
        if view:
            await _watch(world, recorder, home, view)
        else:
            await world.kill_box(home)
            await world.wait_for(at + NIGHT[1] - NIGHT[0])
            await world.start_box(home)


async def _watch(world: _WeekWorld, recorder: WeekRecorder, home: Home, view: View) -> None:
    box, video = home.box, world.videos[view.title]
    assert box
    manifest = world.library.manifests[video]
    viewer = Viewer(box, manifest, world.library.contents[video])
    seconds = min(view.seconds / world.compression, manifest.duration)
    with recorder.viewing(viewer, view):
        try:
            async with asyncio.timeout(_OVERTIME_FACTOR * seconds + 60):
                while video not in box.catalog:  # nobody chooses a title before it is on show
                    await asyncio.sleep(1)
                await viewer.watch_until(seconds)
        except TimeoutError:
            viewer.failure = "The view took too long."
