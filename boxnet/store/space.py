"""Keeping the files of all videos within `--storage`: every write and delete passes here."""

import asyncio
import logging
from collections.abc import Callable, Sequence

from boxnet import bits
from boxnet.media.geometry import PAGE_SEGMENTS
from boxnet.runtime import Offload
from boxnet.store import formats
from boxnet.store.disk import Disk
from boxnet.store.shelf import Shelf

log = logging.getLogger(__name__)
RETRY_SECONDS = 10.0  # a disk that failed is left alone for this long
_EVICTED_AT_ONCE = 32


class Space:
    def __init__(
        self, disk: Disk, offload: Offload, limit_bytes: int, changed: Callable[[Shelf], None]
    ) -> None:
        self.shelves: dict[bytes, Shelf] = {}  # the least recently used first
        self.limit_bytes = limit_bytes
        self.used_bytes = 0
        self.problem = ""
        self._disk = disk
        self._offload = offload
        self._changed = changed
        self._turn = asyncio.Lock()
        self._failed_at = 0.0

    def add(self, shelf: Shelf) -> None:
        self.shelves[shelf.video] = shelf
        self.used_bytes += shelf.disk_bytes

    def touch(self, shelf: Shelf) -> None:
        if self.shelves.pop(shelf.video, None):
            self.shelves[shelf.video] = shelf

    async def write(
        self, shelf: Shelf, name: str, size: int, parts: Callable[[], Sequence[bytes]]
    ) -> bool:
        """Write a file of `size` bytes, evicting cached segments for it. False if it cannot be."""
        now = asyncio.get_running_loop().time()
        if self.problem and now < self._failed_at + RETRY_SECONDS:
            return False
        async with self._turn:
            path, durable = shelf.path(name), name == formats.MANIFEST

            def replace() -> int:
                freed = self._disk.size(path)
                self._disk.write(path, parts(), durable=durable)
                return freed

            try:
                if self.shelves.get(shelf.video) is not shelf or not await self._make_room(size):
                    return False
                self._count(shelf, size - await self._offload(replace))
            except OSError as error:
                self.fail(error)
                return False
        self.problem = ""
        return True

    async def delete(self, shelf: Shelf, names: Sequence[str]) -> None:
        async with self._turn:
            await self._delete(shelf, names)

    async def remove(self, shelf: Shelf) -> None:
        async with self._turn:
            await self._remove(shelf)

    async def fit(self) -> bool:
        """Evict until the limit holds, as after a restart with less storage."""
        async with self._turn:
            return await self._make_room(0)

    def fail(self, error: OSError) -> None:
        if not self._failed_at:
            log.warning("Cannot write to the disk (%s). Playback goes on from memory.", error)
        self.problem = f"The disk cannot be written: {error.strerror or error}."
        self._failed_at = asyncio.get_running_loop().time()

    async def _make_room(self, size: int) -> bool:
        while self.used_bytes + size > self.limit_bytes:
            lacking = self.used_bytes + size - self.limit_bytes
            for shelf in self.shelves.values():
                if evictable := shelf.on_disk & ~shelf.protected():
                    count = -(-lacking // shelf.geometry.segment_bytes)
                    await self._evict(shelf, bits.lowest(evictable, min(count, _EVICTED_AT_ONCE)))
                    break
                if not (shelf.cached or shelf.runs or shelf.users):
                    await self._remove(shelf)
                    break
            else:
                return False
        return True

    async def _evict(self, shelf: Shelf, segments: int) -> None:
        shelf.on_disk &= ~segments
        shelf.cached &= ~segments
        self._changed(shelf)
        names = [formats.segment_name(segment) for segment in bits.members(segments)]
        for page in sorted({segment // PAGE_SEGMENTS for segment in bits.members(segments)}):
            if not shelf.cached & bits.span(page * PAGE_SEGMENTS, (page + 1) * PAGE_SEGMENTS):
                names.append(formats.hashes_name(page))
        await self._delete(shelf, names)

    async def _delete(self, shelf: Shelf, names: Sequence[str]) -> None:
        try:
            freed = await self._offload(
                lambda: sum(self._disk.delete(shelf.path(n)) for n in names)
            )
        except OSError as error:
            self.fail(error)
        else:
            self._count(shelf, -min(freed, shelf.disk_bytes))

    async def _remove(self, shelf: Shelf) -> None:
        if self.shelves.get(shelf.video) is not shelf:
            return
        del self.shelves[shelf.video]
        shelf.cached = shelf.on_disk = shelf.revision_on_disk = 0
        shelf.runs.clear()
        self._changed(shelf)
        await self._offload(lambda: self._disk.delete_folder(shelf.video.hex()))
        self._count(shelf, -shelf.disk_bytes)

    def _count(self, shelf: Shelf, size: int) -> None:
        shelf.disk_bytes += size
        self.used_bytes += size
