"""Reads that are asked for together go to a thread together.

Waking a thread, and being woken by it, can cost more than reading a segment.
"""

import asyncio
from collections.abc import Callable
from functools import partial
from typing import Generic, TypeVar

from boxnet import limits
from boxnet.runtime import Offload
from boxnet.tasks import Tasks

T = TypeVar("T")
_Read = tuple[Callable[[], T], asyncio.Future[T]]
_TRIP_BYTES = 1 * limits.MIB  # the first read of a trip waits for the last


class Trips(Generic[T]):
    def __init__(self, offload: Offload, tasks: Tasks) -> None:
        self._offload = offload
        self._tasks = tasks
        self._reads: list[_Read[T]] = []
        self._bytes = 0

    def read(self, work: Callable[[], T], size_bytes: int) -> asyncio.Future[T]:
        """What `work` returns. It must not raise, as that would fail the others too."""
        if not self._reads or self._bytes + size_bytes > _TRIP_BYTES:
            self._reads, self._bytes = [], 0
            trip = self._tasks.spawn(self._go(self._reads))
            trip.add_done_callback(partial(self._end, self._reads))
        result = asyncio.get_running_loop().create_future()
        self._reads.append((work, result))
        self._bytes += size_bytes
        return result

    async def _go(self, reads: list[_Read[T]]) -> None:
        if reads is self._reads:
            self._reads = []
        found = await self._offload(lambda: [work() for work, _ in reads])
        for (_, result), each in zip(reads, found, strict=True):
            if not result.done():
                result.set_result(each)

    def _end(self, reads: list[_Read[T]], _: object) -> None:
        """A trip that was called off must leave nobody waiting."""
        if reads is self._reads:
            self._reads = []
        for _, result in reads:
            result.cancel()
