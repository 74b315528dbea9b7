"""The paper's flash crowd on the real daemons: every link alike, the server's too."""

import asyncio
import logging
import statistics

from boxnet.box.box import Box
from boxnet.media.manifest import Manifest
from swarmlab.papers.annapureddy.mesh import sustainable
from swarmlab.run import prepare
from swarmlab.scenario import Boxes, Links, Rate, Scenario, Videos
from swarmlab.virtual.loop import VirtualLoop

_LINK = Rate(4e6 / 8)
_BITRATE_SHARE = 0.9  # of a link: the top of the paper's range
_SETUP_SHARE = 24 / 250  # of the time that a link needs for the video, as in the paper's model
_OVERTIME_FACTOR = 3

_Steps = list[tuple[float, float]]


def playback_rates(viewers: int, seconds: float, seed: int) -> tuple[float, float]:
    """The sustainable playback rate over link capacity, of the median viewer and of the worst."""
    scenario = Scenario(
        videos=Videos(seconds=seconds, bitrate=Rate(_BITRATE_SHARE * _LINK)),
        boxes=(Boxes(count=viewers, upload=_LINK, download=_LINK),),
        links=Links(server_upload=_LINK),
    )
    loop = VirtualLoop()
    logging.disable(logging.WARNING)  # every box would advise its owner
    try:
        curves = loop.run(_crowd(loop, scenario, seed))
    finally:
        logging.disable(logging.NOTSET)
    whole = scenario.videos.size / _LINK
    rates = [sustainable(steps, _SETUP_SHARE * whole, whole) for steps in curves]
    return statistics.median(rates), min(rates)


async def _crowd(loop: VirtualLoop, scenario: Scenario, seed: int) -> list[_Steps]:
    world, _ = await prepare(loop, scenario, seed)
    [manifest] = world.library.manifests.values()
    curves = await asyncio.gather(*(_read(each.box, manifest) for each in world.homes if each.box))
    await world.stop()
    return curves


async def _read(box: Box, manifest: Manifest) -> _Steps:
    """Whenever more came: the time, and what had come until then, in seconds of a link."""
    loop = asyncio.get_running_loop()
    began, ready, steps = loop.time(), 0, []
    try:
        async with asyncio.timeout(_OVERTIME_FACTOR * manifest.duration):
            with box.read(manifest.id, 0, manifest.geometry.size) as chunks:
                async for chunk in chunks:
                    steps.append((loop.time() - began, ready / _LINK))
                    ready += len(chunk)
    except TimeoutError:
        steps.append((loop.time() - began, ready / _LINK))
    return steps
