"""Lists that each tracker makes of its own boxes, gathered when a dashboard or the planner asks."""

import asyncio
from collections.abc import Awaitable, Callable, Iterable, Sequence
from typing import TypeVar

import msgspec

from boxnet.tasks import Tasks
from tracker.cluster import news
from tracker.cluster.batches import Outbox
from tracker.cluster.calls import Calls
from tracker.links.online_boxes import OnlineBoxes
from tracker.links.survey import Survey

T = TypeVar("T")
_ROWS_PER_PART = 200
_ROWS_PER_SECOND = 40_000  # that the asker is sent, by all others together
_SILENCE_SECONDS = 5.0


class Listing:
    def __init__(
        self, online: OnlineBoxes, outbox: Outbox, calls: Calls, others: Callable[[], list[bytes]]
    ) -> None:
        async def cached() -> list[bytes]:
            return online.directory.cached_whole()

        survey = Survey(online)
        self._lists: dict[str, Callable[[], Awaitable[Sequence[object]]]] = {
            "boxes": survey.boxes,
            "flows": survey.flows,
            "titles": survey.titles,
            "cached": cached,
        }
        self._outbox = outbox
        self._calls = calls
        self._others = others
        self._tasks = Tasks()

    async def stop(self) -> None:
        await self._tasks.stop()

    async def gather(self, what: str, kind: type[T]) -> list[T]:
        """The other trackers' rows, but for those of one that falls silent."""
        decode = msgspec.msgpack.Decoder(list[kind]).decode  # type: ignore[valid-type]
        asked: Iterable[Awaitable[list[news.Listed]]] = (
            self._calls.ask_for_parts(each, lambda t: news.List(t, what), _SILENCE_SECONDS)
            for each in self._others()
        )
        rows: list[T] = []
        for parts in await asyncio.gather(*asked):
            for part in parts:
                rows += decode(part.rows)
                await asyncio.sleep(0)
        return rows

    def answer(self, sender: bytes, call: news.List) -> None:
        self._tasks.spawn(self._answer(sender, call))

    async def _answer(self, sender: bytes, call: news.List) -> None:
        rows = await self._lists[call.what]() if call.what in self._lists else []
        for start in range(0, max(1, len(rows)), _ROWS_PER_PART):
            stop = start + _ROWS_PER_PART
            packed = msgspec.Raw(msgspec.msgpack.encode(rows[start:stop]))
            self._outbox.add(news.Listed(call.ticket, packed, stop >= len(rows)), sender)
            await asyncio.sleep(len(self._others()) * _ROWS_PER_PART / _ROWS_PER_SECOND)
