"""Keeping the files of all videos within `--storage`: every write and delete passes here."""

import asyncio
import logging
from collections.abc import Callable, Mapping, Sequence

from boxnet import bits
from boxnet.runtime import Offload
from boxnet.store import formats
from boxnet.store.disk import Disk
from boxnet.store.shelf import Shelf
from boxnet.tasks import Tasks

log = logging.getLogger(__name__)
RETRY_SECONDS = 10.0  # a disk that failed is left alone for this long
_EVICTED_AT_ONCE = 32
Content = Callable[[], Sequence[bytes]]


class Space:
    def __init__(
        self,
        disk: Disk,
        offload: Offload,
        tasks: Tasks,
        limit_bytes: int,
        changed: Callable[[Shelf], None],
    ) -> None:
        self.shelves: dict[bytes, Shelf] = {}  # the least recently used first
        # By video, the segments that are spared with its documents, as are those that are read.
        self.openings: dict[bytes, int] = {}
        self.limit_bytes = limit_bytes
        self.used_bytes = 0
        self.problem = ""
        self._disk = disk
        self._offload = offload
        self._changed = changed
        self._turn = asyncio.Lock()
        self._tasks = tasks
        self._failed_at: float | None = None

    def add(self, shelf: Shelf) -> None:
        self.shelves[shelf.video] = shelf
        self.used_bytes += shelf.disk_bytes

    def touch(self, shelf: Shelf) -> None:
        if self.shelves.pop(shelf.video, None):
            self.shelves[shelf.video] = shelf

    @property
    def resting(self) -> bool:
        """Whether the disk failed so lately that it is not tried."""
        now = asyncio.get_running_loop().time()
        return self._failed_at is not None and now < self._failed_at + RETRY_SECONDS

    async def write(self, shelf: Shelf, name: str, size: int, content: Content) -> bool:
        """Write a file of `size` bytes, evicting cached segments for it. False if it cannot be.

        Only a task that lasts as long as the store may call this: a write cannot be called off.
        """
        return bool(await self.write_some(shelf, size, {name: content}))

    async def write_some(self, shelf: Shelf, size: int, files: Mapping[str, Content]) -> list[str]:
        """Like `write`, for files of one size in one trip to the disk. Returns those written."""
        names, written = list(files), list[str]()

        def write() -> None:
            packed = [(shelf.path(name), files[name]()) for name in names]
            created = self._disk.create_some(packed) if len(names) > 1 else 0
            written.extend(names[:created])
            for name, (path, parts) in zip(names[created:], packed[created:], strict=True):
                self._disk.write(path, parts, durable=name == formats.MANIFEST)
                written.append(name)

        async with self._turn:
            if self.resting or not self.has(shelf):
                return []
            if not await self._make_room(size * len(names)):
                del names[max(0, self.limit_bytes - self.used_bytes) // max(size, 1) :]
            if not names or self.resting or not self.has(shelf):
                return []
            try:
                await self._offload(write)
            except OSError as error:
                self.fail(error)
            else:
                self.problem = ""
            if not self.has(shelf):
                await self._delete_folder(shelf, 0)  # the next write must not find these uncounted
                return []
            self.used_bytes += sum(size - shelf.strike(name) for name in written)
            return [name for name in written if shelf.enter(name, size)]

    def has(self, shelf: Shelf) -> bool:
        return self.shelves.get(shelf.video) is shelf

    def delete(self, shelf: Shelf, names: Sequence[str]) -> None:
        """The files are no longer offered, and their room is free once they are gone."""

        async def in_turn() -> None:
            async with self._turn:
                if self.has(shelf):
                    await self._delete(shelf, names)
                self.used_bytes -= size

        if size := sum(map(shelf.strike, names)):
            self._changed(shelf)
            self._tasks.spawn(in_turn())

    def remove(self, shelf: Shelf) -> None:
        async def in_turn(size: int) -> None:
            async with self._turn:
                await self._delete_folder(shelf, size)

        if self.has(shelf):
            self._tasks.spawn(in_turn(self._detach(shelf)))

    async def fit(self) -> None:
        """Delete until the limit holds, as after a restart with less storage."""
        async with self._turn:
            for shelf in list(self.shelves.values()):
                if await self._make_room(0, spare_readers=False):
                    return
                names = [name for stripe in shelf.runs for name in shelf.run_names(stripe)]
                await self._delete(shelf, [*names, *shelf.other_files])

    async def shrink(self) -> None:
        """Like `fit` in a box that may be playing: what readers are about to take waits."""
        while True:
            async with self._turn:
                if await self._make_room(0):
                    return
                await self._drop_stripes_over_limit()
                if await self._make_room(0):
                    return
            await asyncio.sleep(RETRY_SECONDS)

    def fail(self, error: OSError) -> None:
        if self._failed_at is None:
            log.warning("Cannot write to the disk (%s). Playback goes on from memory.", error)
        self.problem = f"The disk cannot be written: {error.strerror or error}."
        self._failed_at = asyncio.get_running_loop().time()

    async def _make_room(self, size: int, *, spare_readers: bool = True) -> bool:
        while (lacking := self.used_bytes + size - self.limit_bytes) > 0:
            for shelf in self.shelves.values():
                spared = shelf.protected() | self.openings.get(shelf.video, 0)
                if evictable := shelf.on_disk & ~(spared if spare_readers else 0):
                    count = min(-(-lacking // shelf.geometry.segment_bytes), _EVICTED_AT_ONCE)
                    segments = bits.members(bits.lowest(evictable, count))
                    await self._delete(shelf, list(map(formats.segment_name, segments)))
                    await self._delete(shelf, shelf.spare_hashes())
                    break
                has_opening = spare_readers and shelf.video in self.openings
                if not (shelf.cached or shelf.runs or shelf.users or has_opening):
                    await self._delete_folder(shelf, self._detach(shelf))
                    break
                if len(shelf.other_files) > 1 and (spare := shelf.spare_hashes()):
                    await self._delete(shelf, spare)
                    break
            else:
                return False
            if self.resting:
                return False
        return True

    async def _drop_stripes_over_limit(self) -> None:
        shelves = list(self.shelves.values())
        spared_bytes = sum(
            shelf.on_disk.bit_count() * formats.segment_file_bytes(shelf.geometry)
            for shelf in shelves
        )
        for shelf in shelves:
            for stripe in list(shelf.runs):
                if self.resting or self.used_bytes - spared_bytes <= self.limit_bytes:
                    return
                await self._delete(shelf, shelf.run_names(stripe))

    async def _delete(self, shelf: Shelf, names: Sequence[str]) -> None:
        def delete() -> None:
            for name in names:
                self._disk.delete(shelf.path(name))

        if size := sum(map(shelf.strike, names)):
            self._changed(shelf)
        try:
            if names:
                await self._offload(delete)
        except OSError as error:
            self.fail(error)  # the files go on counting, until the next start finds them
        else:
            self.used_bytes -= size

    def _detach(self, shelf: Shelf) -> int:
        del self.shelves[shelf.video]
        size = shelf.clear()
        self._changed(shelf)
        return size

    async def _delete_folder(self, shelf: Shelf, size: int) -> None:
        await self._offload(lambda: self._disk.delete_folder(shelf.video.hex()))
        self.used_bytes -= size
