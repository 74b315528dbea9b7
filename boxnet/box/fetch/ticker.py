"""The one timer of a fetch. Whatever happens between ticks can only bring the next one forward."""

import asyncio
from collections.abc import Callable

_LEAST_PAUSE_SECONDS = 0.005  # so that a burst of events costs one tick


class Ticker:
    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._timer: asyncio.Handle | None = None
        self._ticked_at = self._tick_at = self._loop.time()  # not every handle knows its time

    def start(self, tick: Callable[[float, bool], None]) -> None:
        """`tick` is given the time and whether it was woken, and must call `rest`."""
        self._tick = tick
        self._timer = self._loop.call_soon(self._run, False)

    def rest(self, seconds: float) -> None:
        self._tick_at = self._ticked_at + seconds
        self._timer = self._loop.call_later(seconds, self._run, False)

    def wake(self) -> None:
        soon = max(self._loop.time(), self._ticked_at + _LEAST_PAUSE_SECONDS)
        if self._timer and self._tick_at > soon + _LEAST_PAUSE_SECONDS:
            self._timer.cancel()
            self._tick_at, self._timer = soon, self._loop.call_at(soon, self._run, True)

    def stop(self) -> None:
        if self._timer:
            self._timer.cancel()
            self._timer = None

    def _run(self, woken: bool) -> None:
        self._ticked_at = self._loop.time()
        self._tick(self._ticked_at, woken)
