"""Questions to other trackers, each matched with its answer or given up after a time."""

import asyncio
from collections.abc import Callable
from itertools import count

from tracker.cluster.batches import Outbox
from tracker.cluster.news import Call, Listed, Reply


class Calls:
    def __init__(self, outbox: Outbox) -> None:
        self._loop = asyncio.get_running_loop()
        self._outbox = outbox
        self._tickets = count(1)
        self._waiting: dict[int, asyncio.Future[Reply | None]] = {}
        self._parts: dict[int, list[Listed]] = {}

    async def ask(
        self, tracker: bytes, call: Callable[[int], Call], seconds: float
    ) -> Reply | None:
        """`call` makes the question from its ticket."""
        ticket = next(self._tickets)
        self._outbox.add(call(ticket), tracker)
        return await self._wait(ticket, seconds)

    async def ask_for_parts(
        self, tracker: bytes, call: Callable[[int], Call], seconds: float
    ) -> list[Listed]:
        """Those that came, until the last or a silence of `seconds`."""
        ticket = next(self._tickets)
        parts = self._parts[ticket] = []
        self._outbox.add(call(ticket), tracker)
        try:
            while not (parts and parts[-1].last) and await self._wait(ticket, seconds):
                pass
        finally:
            del self._parts[ticket]
        return parts

    def answered(self, reply: Reply) -> None:
        if isinstance(reply, Listed) and reply.ticket in self._parts:
            self._parts[reply.ticket].append(reply)
        self._end(reply.ticket, reply)

    def give_up(self) -> None:
        for ticket in self._waiting:
            self._end(ticket, None)

    async def _wait(self, ticket: int, seconds: float) -> Reply | None:
        future: asyncio.Future[Reply | None] = self._loop.create_future()
        self._waiting[ticket] = future
        timer = self._loop.call_later(seconds, self._end, ticket, None)
        try:
            return await future
        finally:
            timer.cancel()
            del self._waiting[ticket]

    def _end(self, ticket: int, reply: Reply | None) -> None:
        if (future := self._waiting.get(ticket)) and not future.done():
            future.set_result(reply)
