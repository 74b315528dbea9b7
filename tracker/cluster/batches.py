"""What a tracker publishes: numbered batches of changes, so that a gap shows a loss."""

import asyncio
from collections import deque
from collections.abc import Iterator
from contextlib import suppress

import msgspec

from boxnet import limits
from boxnet.errors import BoxnetError
from tracker.links import changes as c
from tracker.state.bus import Bus

VERSION = 1
BATCH_BYTES = 16 * limits.KIB  # takes a receiver about a millisecond
_GATHER_SECONDS = 0.01


class Beat(c.Change, tag=40):
    address: tuple[str, int]
    plans: bool
    boxes: int
    servers: list[tuple[str, int]]
    missed: list[bytes]  # trackers from which it needs a roll call
    others: tuple[tuple[str, int], ...] = ()  # for each server, as in `messages.Servers`


class RollBegins(c.Change, tag=41):
    """Each of the sender's boxes is about to be repeated."""


class RollEnds(c.Change, tag=42):
    pass


class Batch(msgspec.Struct, array_like=True):
    version: int
    sender: bytes
    number: int
    changes: list[msgspec.Raw]


News = c.Present | c.OfBox | c.ServerSent | c.Errand | Beat | RollBegins | RollEnds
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


class Outbox:
    def __init__(self, bus: Bus, sender: bytes) -> None:
        self._waiting_bytes = 0
        self._bus = bus
        self._sender = sender
        self._number = 0
        self._waiting: deque[bytes] = deque()
        self._filled = asyncio.Event()

    def add(self, change: c.Change) -> int:
        """Returns its size in bytes."""
        if self._waiting_bytes > limits.MAX_UNSHARED_CHANGE_BYTES:
            self._drop_all()
        self._waiting.append(packed := _encode(change))
        self._waiting_bytes += len(packed)
        self._filled.set()
        return len(packed)

    async def run(self) -> None:
        """A round trip takes several turns of the loop, which are long when the tracker is busy.

        So each takes all that waits: with less, the others would fall ever further behind.
        """
        while True:
            await self._filled.wait()
            await asyncio.sleep(_GATHER_SECONDS)
            self._filled.clear()
            batches = []
            while self._waiting:
                batches.append(self._next_batch())
            try:
                await self._bus.publish(batches)
            except BoxnetError:
                self._drop_all()

    def _next_batch(self) -> bytes:
        changes, size = [], 0
        while self._waiting and size < BATCH_BYTES:
            size += len(self._waiting[0])
            changes.append(msgspec.Raw(self._waiting.popleft()))
        self._waiting_bytes -= size
        self._number += 1
        return _encode(Batch(VERSION, self._sender, self._number, changes))

    def _drop_all(self) -> None:
        self._waiting.clear()
        self._waiting_bytes = 0
        self._number += 1
