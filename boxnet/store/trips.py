"""Reads that are asked for together go to a thread together.

Waking a thread, and being woken by it, can cost more than reading a segment.
"""

import asyncio
from collections.abc import Callable
from typing import Generic, TypeVar

from boxnet import limits
from boxnet.runtime import Offload
from boxnet.tasks import Tasks

T = TypeVar("T")
_TRIP_BYTES = 1 * limits.MIB  # the first read of a trip waits for the last


class Trips(Generic[T]):
    def __init__(self, offload: Offload, tasks: Tasks) -> None:
        self._offload = offload
        self._tasks = tasks
        self._reads: list[Callable[[], T]] = []
        self._bytes = 0
        self._next: asyncio.Task[list[T]] | None = None

    async def read(self, work: Callable[[], T], size_bytes: int) -> T:
        """What `work` returns. It must not raise, as that would fail the others too."""
        if self._next is None or self._bytes + size_bytes > _TRIP_BYTES:
            self._reads, self._bytes = [], 0
            self._next = self._tasks.spawn(self._go(self._reads))
        place = len(self._reads)
        self._reads.append(work)
        self._bytes += size_bytes
        return (await asyncio.shield(self._next))[place]

    async def _go(self, reads: list[Callable[[], T]]) -> list[T]:
        if reads is self._reads:
            self._reads, self._next = [], None
        return await self._offload(lambda: [work() for work in reads])
