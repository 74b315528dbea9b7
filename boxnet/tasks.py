"""An owner for background tasks, and the pauses between retries."""

import asyncio
from collections.abc import Coroutine, Iterator
from random import Random
from typing import Any, TypeVar

T = TypeVar("T")


class Tasks:
    """Keeps tasks until they end, and reports their failures to the event loop.

    Unlike a TaskGroup, one failure does not stop a daemon, and the order is repeatable.
    """

    def __init__(self) -> None:
        self._running: dict[asyncio.Task[Any], None] = {}

    def __len__(self) -> int:
        return len(self._running)

    def spawn(self, work: Coroutine[Any, Any, T]) -> asyncio.Task[T]:
        task = asyncio.get_running_loop().create_task(work)
        self._running[task] = None
        task.add_done_callback(self._reap)
        return task

    def cancel(self) -> None:
        for task in self._running:
            task.cancel()

    async def stop(self) -> None:
        while self._running:
            self.cancel()
            await asyncio.wait(list(self._running))

    def _reap(self, task: asyncio.Task[Any]) -> None:
        del self._running[task]
        if not task.cancelled() and (error := task.exception()):
            task.get_loop().call_exception_handler(
                {"message": "A background task failed", "exception": error, "task": task}
            )


def backoff(random: Random, first_seconds: float, most_seconds: float) -> Iterator[float]:
    """Growing pauses, jittered so that boxes cut off together do not return together."""
    seconds = first_seconds
    while True:
        yield seconds * random.uniform(0.5, 1)
        seconds = min(2 * seconds, most_seconds)
