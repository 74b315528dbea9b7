"""A bounded cache of chunks of remote files, which reads a little ahead of a viewer."""

import threading
from collections import OrderedDict
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from boxnet import limits

CHUNK_BYTES = 1 * limits.MIB  # two seconds at 4 Mbit/s; a larger one would delay a start
_ENTRY_BYTES = 2 * limits.KIB  # what an entry costs besides its data
# A chunk that is fetched sooner than this waits unused, and may be dropped before its turn.
_NOTICE_READS = 2
_Key = tuple[Path, int]


class ReadCache:
    def __init__(self, fetch: Callable[[Path, int, int], bytes], limit_bytes: int) -> None:
        self.used_bytes = 0
        self._fetch = fetch
        self._limit_bytes = limit_bytes
        self._has_room_ahead = limit_bytes >= limits.MAX_BUCKET_READS_AHEAD * CHUNK_BYTES
        self._lock = threading.Lock()
        self._chunks: OrderedDict[_Key, bytes] = OrderedDict()  # the least recently used first
        self._coming: dict[_Key, Future[bytes]] = {}
        self._ahead: set[_Key] = set()
        self._threads = ThreadPoolExecutor(limits.MAX_BUCKET_READS_AHEAD)

    def read(self, path: Path, start: int, length: int, *, ahead: bool = False) -> bytes:
        return self._read(self._chunk, path, start, length, ahead)

    def peek(self, path: Path, start: int, length: int, *, ahead: bool = False) -> bytes | None:
        """Like `read`, but None where that would wait."""
        try:
            return self._read(self._held, path, start, length, ahead)
        except KeyError:
            return None

    def forget(self, path: Path) -> None:
        with self._lock:
            for key in [key for key in self._chunks if key[0] == path]:
                self.used_bytes -= len(self._chunks.pop(key)) + _ENTRY_BYTES

    def _read(
        self, chunk_at: Callable[[_Key], bytes], path: Path, start: int, length: int, ahead: bool
    ) -> bytes:
        parts, end = [], start + length
        next_number = -(-end // CHUNK_BYTES)
        for number in range(start // CHUNK_BYTES, next_number):
            chunk, offset = chunk_at((path, number)), start - number * CHUNK_BYTES
            parts.append(chunk[max(0, offset) : offset + length])
            if len(chunk) < CHUNK_BYTES:
                return b"".join(parts)
        needed_soon = end + _NOTICE_READS * length > next_number * CHUNK_BYTES
        if ahead and needed_soon and self._has_room_ahead:
            self._read_ahead((path, next_number))
        return b"".join(parts)

    def _held(self, key: _Key) -> bytes:
        with self._lock:
            self._chunks.move_to_end(key)
            return self._chunks[key]

    def _chunk(self, key: _Key) -> bytes:
        with self._lock:
            if key in self._chunks:
                self._chunks.move_to_end(key)
                return self._chunks[key]
            begun = key in self._coming
            coming = self._coming.setdefault(key, Future())
        if not begun:
            self._load(key, coming)
        return coming.result()

    def _load(self, key: _Key, coming: Future[bytes]) -> None:
        try:
            coming.set_result(self._fetch(key[0], key[1] * CHUNK_BYTES, CHUNK_BYTES))
        except BaseException as error:
            coming.set_exception(error)
        with self._lock:
            del self._coming[key]
            self._ahead.discard(key)
            if not coming.exception():
                self._chunks[key] = coming.result()
                self.used_bytes += len(coming.result()) + _ENTRY_BYTES
            while self.used_bytes > self._limit_bytes:
                self.used_bytes -= len(self._chunks.popitem(last=False)[1]) + _ENTRY_BYTES

    def _read_ahead(self, key: _Key) -> None:
        with self._lock:
            if (
                key in self._chunks
                or key in self._coming
                or len(self._ahead) >= limits.MAX_BUCKET_READS_AHEAD
            ):
                return
            self._ahead.add(key)
            coming = self._coming[key] = Future()
        self._threads.submit(self._load, key, coming)
