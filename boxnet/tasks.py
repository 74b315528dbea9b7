"""An owner for background tasks, and the pauses between retries."""

import asyncio
from collections.abc import Coroutine, Iterator
from random import Random
from typing import Any, TypeVar

T = TypeVar("T")
ESSENTIAL = "essential"  # set in the report of a failure that must end the daemon


class Tasks:
    """Keeps tasks until they end, and reports their failures to the event loop.

    Unlike a TaskGroup, most failures do not stop a daemon, and the order is repeatable.
    """

    def __init__(self) -> None:
        self._running: dict[asyncio.Task[Any], bool] = {}  # whether each is essential

    def __len__(self) -> int:
        return len(self._running)

    def spawn(self, work: Coroutine[Any, Any, T]) -> asyncio.Task[T]:
        task = asyncio.get_running_loop().create_task(work)
        self._running[task] = False
        task.add_done_callback(self._reap)
        return task

    def spawn_essential(self, work: Coroutine[Any, Any, object]) -> None:
        """For work that the daemon is useless without. If it fails, the process exits."""
        self._running[self.spawn(work)] = True

    def cancel(self) -> None:
        for task in self._running:
            task.cancel()

    async def stop(self) -> None:
        while self._running:
            self.cancel()
            await asyncio.wait(list(self._running))

    def _reap(self, task: asyncio.Task[Any]) -> None:
        essential = self._running.pop(task)
        error = None if task.cancelled() else task.exception()
        if essential and task.cancelled() and not task.cancelling():
            error = RuntimeError(f"something that {task.get_coro()} waited for was cancelled")
        if error:
            message = f"{'An essential' if essential else 'A background'} task failed"
            task.get_loop().call_exception_handler(
                {"message": message, "exception": error, "task": task, ESSENTIAL: essential}
            )


class Latch:
    """An `asyncio.Event` that stays set, and is small while nobody waits. Links have several."""

    __slots__ = ("_event", "_is_set")

    def __init__(self) -> None:
        self._is_set = False
        self._event: asyncio.Event | None = None

    def is_set(self) -> bool:
        return self._is_set

    def set(self) -> None:
        self._is_set = True
        if self._event:
            self._event.set()
            self._event = None

    async def wait(self) -> None:
        if not self._is_set:
            self._event = self._event or asyncio.Event()
            await self._event.wait()


def backoff(random: Random, first_seconds: float, most_seconds: float) -> Iterator[float]:
    """Growing pauses, jittered so that boxes cut off together do not return together."""
    seconds = first_seconds
    while True:
        yield seconds * random.uniform(0.5, 1)
        seconds = min(2 * seconds, most_seconds)
