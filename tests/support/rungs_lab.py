"""Simulated homes that watch a title with renditions."""

import asyncio

from swarmlab.faults.stage import Stage
from swarmlab.scenario import load

MBIT = 1e6 / 8  # bytes a second
_SOUND_MBIT = 0.128


def adaptive_stage(boxes, seconds, mbit, *changes, seed=0, planner=None):
    """Open homes as on the test bed, not yet started. `changes` are to the scenario `homes`."""
    sizes = [f"boxes.0.count={boxes}", f"videos.seconds={seconds}", f"videos.bitrate='{mbit}Mbit'"]
    scenario = load("homes", [*sizes, "boxes.0.routers=['open']", *changes])
    stage = Stage(asyncio.get_running_loop(), scenario, seed, planner)
    rungs = [rate * MBIT for rate in (0.5, 1.5, mbit - _SOUND_MBIT)]
    stage.title = stage.library.add_renditions(stage.videos[0], rungs, _SOUND_MBIT * MBIT)
    return stage


def new_screen(kind, stage, home, name="screen"):
    return kind(home.box, stage.library, stage.title, name)


def set_downlink(home, mbit):
    home.host.line.down.rate = mbit * MBIT


async def arriving(stage, kind, gap_seconds=1.0):
    """A viewer in each home, one after another. Returns them once all have finished."""

    async def watch(number, home):
        await asyncio.sleep(number * gap_seconds)
        return await new_screen(kind, stage, home).play()

    return await asyncio.gather(*(watch(*each) for each in enumerate(stage.homes)))
