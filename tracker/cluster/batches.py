"""What a tracker publishes: numbered batches of changes, so that a gap shows a loss."""

import asyncio
from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field

import msgspec

from boxnet import limits
from boxnet.errors import BoxnetError
from tracker.cluster.news import News
from tracker.links import changes as c
from tracker.state.bus import EVERYBODY, Bus

VERSION = 1
BATCH_BYTES = 16 * limits.KIB  # takes a receiver about a millisecond
_GATHER_SECONDS = 0.008  # after each round trip, which costs as much as a search


class Batch(msgspec.Struct, array_like=True):
    version: int
    sender: bytes
    number: int  # counted for each receiver
    changes: list[msgspec.Raw]
    receiver: bytes | None = None  # None from release 1, which tells everybody everything


_encode = msgspec.msgpack.Encoder().encode
_decode_batch = msgspec.msgpack.Decoder(Batch).decode
_decode_news = msgspec.msgpack.Decoder(News).decode


def read_batch(data: bytes) -> Batch | None:
    """None for one that this release cannot read."""
    with suppress(msgspec.DecodeError):
        if (batch := _decode_batch(data)).version <= VERSION:
            return batch
    return None


def news_in(batch: Batch) -> Iterator[News]:
    for packed in batch.changes:
        try:
            news = _decode_news(packed)
        except msgspec.DecodeError:
            continue  # a kind from a later release
        yield news


@dataclass
class _Queue:
    number: int = 0
    waiting: deque[bytes] = field(default_factory=deque)


class Outbox:
    def __init__(self, bus: Bus, sender: bytes, failed: Callable[[], None]) -> None:
        self.is_down = False  # the last that was published did not reach the bus
        self._waiting_bytes = 0
        self._bus = bus
        self._sender = sender
        self._failed = failed
        self._queues: defaultdict[bytes, _Queue] = defaultdict(_Queue)
        self._due: dict[bytes, None] = {}
        self._filled = asyncio.Event()

    def add(self, change: c.Change, receiver: bytes = EVERYBODY, *, urgent: bool = True) -> int:
        """Returns its size in bytes. What is not urgent goes with the next that is, or `flush`."""
        if self._waiting_bytes > limits.MAX_UNSHARED_CHANGE_BYTES:
            self._drop_all()
        self._queues[receiver].waiting.append(packed := _encode(change))
        self._waiting_bytes += len(packed)
        if urgent:
            self._due[receiver] = None
            self._filled.set()
        return len(packed)

    async def flush(self) -> None:
        if self._waiting_bytes:
            self._due.update(dict.fromkeys(self._queues))
            self._filled.set()

    def show_loss(self, receiver: bytes) -> None:
        """So that it asks for a roll call."""
        self._queues[receiver].number += 1

    def forget(self, receiver: bytes) -> None:
        """Should it be heard again, the numbers start anew, which shows a loss too."""
        self._waiting_bytes -= sum(map(len, self._queues.pop(receiver, _Queue()).waiting))

    async def run(self) -> None:
        """A round trip takes several turns of the loop, which are long when the tracker is busy.

        So each takes all that waits: with less, the others would fall ever further behind.
        """
        while True:
            await self._filled.wait()
            self._filled.clear()
            due, self._due = self._due, {}
            batches = [(receiver, each) for receiver in due for each in self._batches(receiver)]
            try:
                await self._bus.publish(batches)
                self.is_down = False
            except BoxnetError:
                self.is_down = True
                self._drop_all()
                self._failed()
            await asyncio.sleep(_GATHER_SECONDS)

    def _batches(self, receiver: bytes) -> Iterator[bytes]:
        queue = self._queues.get(receiver)
        while queue and queue.waiting:
            changes, size = [], 0
            while queue.waiting and size < BATCH_BYTES:
                size += len(queue.waiting[0])
                changes.append(msgspec.Raw(queue.waiting.popleft()))
            self._waiting_bytes -= size
            queue.number += 1
            yield _encode(Batch(VERSION, self._sender, queue.number, changes, receiver))

    def _drop_all(self) -> None:
        self._waiting_bytes = 0
        for queue in self._queues.values():
            queue.number += bool(queue.waiting)
            queue.waiting.clear()
