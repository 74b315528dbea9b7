"""What a daemon is handed by whoever starts it. swarmlab swaps these and the storage, no more.

Durations come from the event loop's clock. `wall_time` is only for dates and the time of day.
"""

import asyncio
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from random import Random
from typing import Protocol, TypeVar

from boxnet.coding import Codec
from boxnet.media.hashes import Digest, short_hash
from boxnet.wire.network import Network

T = TypeVar("T")


class Offload(Protocol):
    async def __call__(self, work: Callable[[], T], /) -> T:
        """Run blocking or heavy work away from the event loop."""


async def in_thread(work: Callable[[], T], /) -> T:
    return await asyncio.get_running_loop().run_in_executor(None, work)


@dataclass(frozen=True)
class Runtime:
    network: Network
    codec: Codec
    digest: Digest = short_hash
    offload: Offload = in_thread
    random: Random = field(default_factory=Random)
    wall_time: Callable[[], float] = time.time
