"""The playback cache: whole segments, readable at once and written behind the reader's back."""

from collections.abc import Awaitable, Callable
from functools import partial

from boxnet import limits
from boxnet.errors import FormatError
from boxnet.media.hashes import HASH_BYTES
from boxnet.media.manifest import Manifest
from boxnet.runtime import Runtime
from boxnet.store import formats
from boxnet.store.disk import Disk
from boxnet.store.shelf import Shelf
from boxnet.store.space import Space
from boxnet.tasks import Tasks

Blocks = list[bytes]
_Key = tuple[Shelf, int]
_LEAST_RECENT_SEGMENTS = 4


class Cache:
    def __init__(
        self,
        runtime: Runtime,
        disk: Disk,
        space: Space,
        tasks: Tasks,
        changed: Callable[[Shelf], None],
    ) -> None:
        self._runtime = runtime
        self._disk = disk
        self._space = space
        self._tasks = tasks
        self._changed = changed
        self._recent: dict[_Key, Blocks] = {}
        self._recent_bytes = 0
        self._unwritten: dict[_Key, Blocks] = {}
        self._unwritten_bytes = 0
        self._queue: dict[_Key, Callable[[], Awaitable[bool]]] = {}
        self._writing = False

    @property
    def strained(self) -> bool:
        """Whether segments are piling up in memory, as the disk is slow, full or too small."""
        return self._unwritten_bytes > limits.MAX_UNWRITTEN_BYTES // 2

    def peek(self, shelf: Shelf, segment: int) -> Blocks | None:
        return self._recent.get((shelf, segment)) or self._unwritten.get((shelf, segment))

    async def read(self, shelf: Shelf, manifest: Manifest, segment: int) -> Blocks | None:
        """The segment, or None if it is gone. A damaged one is dropped, to be fetched again."""
        if (blocks := self.peek(shelf, segment)) or not shelf.cached >> segment & 1:
            return blocks
        name = formats.segment_name(segment)

        def load() -> Blocks:
            data = self._disk.read(shelf.path(name))
            return formats.unpack_segment(manifest, segment, data, self._runtime.digest)

        try:
            blocks = await self._runtime.offload(load)
        except (OSError, FormatError):
            if (blocks := self.peek(shelf, segment)) is None:
                self._forget(shelf, segment)
                await self._space.delete(shelf, [name])
            return blocks
        self._remember((shelf, segment), blocks)
        return blocks

    def put(
        self, shelf: Shelf, segment: int, blocks: Blocks, prepare: Callable[[], Awaitable[bool]]
    ) -> None:
        """`prepare` writes what must be on the disk before the segment is of any use there."""
        key = (shelf, segment)
        if shelf.cached >> segment & 1:
            return
        shelf.cached |= 1 << segment
        self._remember(key, blocks)
        self._unwritten[key] = blocks
        self._unwritten_bytes += shelf.geometry.segment_bytes
        self._queue[key] = prepare
        self._trim()
        if not self._writing:
            self._writing = True
            self._tasks.spawn(self._write_behind())

    def drop(self, shelf: Shelf) -> None:
        for key in [key for key in self._unwritten if key[0] is shelf]:
            self._release(key)

    async def _write_behind(self) -> None:
        try:
            while self._queue:
                key = shelf, segment = next(iter(self._queue))
                prepare, blocks = self._queue.pop(key), self._unwritten[key]
                name = formats.segment_name(segment)
                size = shelf.geometry.segment_bytes + HASH_BYTES
                parts = partial(
                    formats.pack_segment, shelf.video, segment, blocks, self._runtime.digest
                )
                if await prepare() and await self._space.write(shelf, name, size, parts):
                    shelf.on_disk |= 1 << segment
                    shelf.cached |= 1 << segment
                    self._release(key)
        finally:
            self._writing = False

    def _trim(self) -> None:
        for key in list(self._unwritten):
            if self._unwritten_bytes <= limits.MAX_UNWRITTEN_BYTES:
                return
            shelf, segment = key
            if not any(segment in window for window in shelf.wanted.values()):
                self._release(key)
                self._forget(shelf, segment)

    def _release(self, key: _Key) -> None:
        self._queue.pop(key, None)
        if self._unwritten.pop(key, None):
            self._unwritten_bytes -= key[0].geometry.segment_bytes

    def _forget(self, shelf: Shelf, segment: int) -> None:
        shelf.cached &= ~(1 << segment)
        shelf.on_disk &= ~(1 << segment)
        self._changed(shelf)

    def _remember(self, key: _Key, blocks: Blocks) -> None:
        if self._recent.pop(key, None) is None:
            self._recent_bytes += key[0].geometry.segment_bytes
        self._recent[key] = blocks
        while (
            self._recent_bytes > limits.RECENT_SEGMENT_BYTES
            and len(self._recent) > _LEAST_RECENT_SEGMENTS
        ):
            oldest = next(iter(self._recent))
            del self._recent[oldest]
            self._recent_bytes -= oldest[0].geometry.segment_bytes
