"""An event loop whose clock jumps to the next event.

Events due together run in the order in which they were scheduled, so a seed replays a run. Any
exception that reaches the loop ends the run: in a daemon it would have been a traceback in the log.
"""

import asyncio
from collections import deque
from collections.abc import Callable, Coroutine
from heapq import heappop, heappush
from itertools import count
from typing import Any, TypeVar, TypeVarTuple

T = TypeVar("T")
Ts = TypeVarTuple("Ts")
Callback = Callable[..., object]


class _Event:
    __slots__ = ("_when", "args", "callback")

    def __init__(self, when: float, callback: Callback, args: tuple[Any, ...]) -> None:
        self._when = when
        self.callback: Callback | None = callback
        self.args = args

    def when(self) -> float:
        return self._when

    def cancel(self) -> None:
        self.callback, self.args = None, ()

    def cancelled(self) -> bool:
        return self.callback is None


class VirtualLoop(asyncio.BaseEventLoop):
    """Only time and tasks work: there are no sockets or threads. Context variables are shared."""

    def __init__(self) -> None:
        super().__init__()
        self.now = 0.0
        self._soon: deque[_Event] = deque()
        self._later: list[tuple[float, int, _Event]] = []
        self._order = count()
        self._failure: BaseException | None = None

    def time(self) -> float:
        return self.now

    def call_soon(self, callback: Callable[[*Ts], object], *args: *Ts, context: Any = None) -> Any:
        event = _Event(self.now, callback, args)
        self._soon.append(event)
        return event

    def call_at(
        self, when: float, callback: Callable[[*Ts], object], *args: *Ts, context: Any = None
    ) -> Any:
        event = _Event(when, callback, args)
        heappush(self._later, (when, next(self._order), event))
        return event

    def call_later(
        self, delay: float, callback: Callable[[*Ts], object], *args: *Ts, context: Any = None
    ) -> Any:
        return self.call_at(self.now + delay, callback, *args)

    def call_exception_handler(self, context: dict[str, Any]) -> None:
        self._failure = (
            self._failure or context.get("exception") or RuntimeError(context["message"])
        )

    def run(self, main: Coroutine[Any, Any, T]) -> T:
        outer = asyncio.events._get_running_loop()
        asyncio.events._set_running_loop(self)
        try:
            task = self.create_task(main)
            self._run_until(task.done)
            return task.result()
        finally:
            try:
                self._unwind()
            finally:
                asyncio.events._set_running_loop(outer)
                self.close()

    def _run_until(self, done: Callable[[], bool]) -> None:
        soon, later = self._soon, self._later
        while not done():
            if soon:
                event = soon.popleft()
            elif later:
                when, _, event = heappop(later)
                if when > self.now and event.callback:
                    self.now = when
            else:
                raise RuntimeError("every task is waiting, and nothing is scheduled")
            if event.callback:
                event.callback(*event.args)
                if self._failure:
                    failure, self._failure = self._failure, None
                    raise failure

    def _unwind(self) -> None:
        """After a failure, let the tasks that are left end while their loop still exists."""
        self._later.clear()
        while tasks := asyncio.all_tasks(self):
            for task in tasks:
                task.cancel()
            while self._soon:
                if (event := self._soon.popleft()).callback:
                    event.callback(*event.args)


async def inline(work: Callable[[], T], /) -> T:
    """Offloading, for a world in which work takes no time."""
    return work()
