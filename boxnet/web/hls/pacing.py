"""Steering a player that chooses its rung by how fast fragments come.

Left alone, it would see either the home's network, or a box that waits for the swarm on purpose.
So a fragment is sent only once it is whole, and no faster than suits the rung that the box allows.
"""

import asyncio
import math
from collections.abc import AsyncIterator

from boxnet import limits
from boxnet.media.renditions import Renditions
from boxnet.web.hls.playlists import mean_bits_per_second

_SHORT_OF_NEXT = 0.9  # of the next rung's rate, which no player then takes
_OVER_ALLOWED = 1.5  # times the allowed rung's rate, which a player then keeps
_SLICE_SECONDS = 0.05


def pace(renditions: Renditions, allowed: int) -> float:
    """In bytes a second."""
    rungs = renditions.rungs
    if allowed + 1 == len(rungs):
        return math.inf
    short_of_next = _SHORT_OF_NEXT * mean_bits_per_second(rungs[allowed + 1])
    return max(short_of_next, _OVER_ALLOWED * mean_bits_per_second(rungs[allowed])) / 8


async def paced(fragment: AsyncIterator[bytes], bytes_per_second: float) -> AsyncIterator[bytes]:
    chunks = [chunk async for chunk in fragment]
    step = int(min(bytes_per_second * _SLICE_SECONDS + 1, limits.MAX_BLOCK_BYTES))
    loop = asyncio.get_running_loop()
    due = loop.time()
    for chunk in chunks:
        for start in range(0, len(chunk), step):
            await asyncio.sleep(due - loop.time())
            part = chunk[start : start + step]
            due += len(part) / bytes_per_second
            yield part
