"""A box's store: the playback cache, kept stripes, manifests, and a few small documents.

It is scanned in the background at start, so a box is ready at once however much it has stored.
"""

import asyncio
import logging
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial

from boxnet import bits
from boxnet.errors import BoxnetError, FormatError
from boxnet.media.geometry import PAGE_SEGMENTS
from boxnet.media.hashes import HashPage
from boxnet.media.manifest import Manifest
from boxnet.media.signing import Verifier
from boxnet.runtime import Runtime
from boxnet.store import formats
from boxnet.store.cache import Cache
from boxnet.store.disk import Disk
from boxnet.store.shelf import Shelf, scan
from boxnet.store.space import Space
from boxnet.tasks import Tasks

log = logging.getLogger(__name__)
VERSION = 1
_VERSION_FILE = "format"


class Store:
    def __init__(
        self,
        runtime: Runtime,
        disk: Disk,
        publisher: Verifier,
        limit_bytes: int,
        changed: Callable[[Shelf], None],
    ) -> None:
        """`changed` is called when a shelf is found, gains a run, or loses something."""
        self._runtime = runtime
        self._offload = runtime.offload
        self._disk = disk
        self._publisher = publisher
        self._changed = changed
        self._tasks = Tasks()
        self._unscanned: dict[bytes, None] = {}
        self._scanning = asyncio.Lock()
        self._saving = asyncio.Lock()
        self._shrinking: asyncio.Task[None] | None = None
        self.scanned = asyncio.Event()
        self.space = Space(disk, runtime.offload, self._tasks, limit_bytes, changed)
        self.cache = Cache(runtime, disk, self.space, self._tasks, changed)

    async def open(self) -> None:
        try:
            versioned, folders = await self._offload(self._look_over)
        except OSError as error:
            raise BoxnetError(
                f"The store cannot be read: {error}. Check the disk, and who owns the folder."
            ) from None
        if not versioned:
            await self.save_document(_VERSION_FILE, b"boxnet store %d\n" % VERSION)
        self._unscanned = {
            bytes.fromhex(name): None for name in folders if re.fullmatch("[0-9a-f]{64}", name)
        }
        self._tasks.spawn(self._scan_all())

    async def close(self) -> None:
        await self._tasks.stop()

    def resize(self, limit_bytes: int) -> None:
        async def shrink() -> None:
            await self.scanned.wait()
            await self.space.shrink()

        self.space.limit_bytes = limit_bytes
        if self._shrinking is None or self._shrinking.done():
            self._shrinking = self._tasks.spawn(shrink())

    async def document(self, name: str) -> bytes | None:
        try:
            return await self._offload(partial(self._disk.read, name))
        except OSError:
            return None

    async def save_document(self, name: str, data: bytes) -> bool:
        try:
            async with self._saving:
                await self._offload(partial(self._disk.write, name, [data], durable=True))
        except OSError as error:
            self.space.fail(error)
            return False
        return True

    async def find(self, video: bytes) -> Shelf | None:
        if video in self._unscanned:
            await self._scan(video)
        return self.space.shelves.get(video)

    def shelf_for(self, manifest: Manifest) -> Shelf:
        """The video's shelf, made if need be. `find` must have been awaited for it."""
        if manifest.id not in self.space.shelves:
            self.space.add(Shelf(manifest.id, manifest.geometry))
        return self.space.shelves[manifest.id]

    def kept_bytes(self) -> int:
        return sum(shelf.kept_bytes for shelf in self.space.shelves.values())

    def remove(self, shelf: Shelf) -> None:
        self.cache.drop(shelf)
        self.space.remove(shelf)

    async def read_file(self, shelf: Shelf, name: str) -> bytes | None:
        return await self.document(shelf.path(name))

    async def write_file(self, shelf: Shelf, name: str, parts: Sequence[bytes]) -> bool:
        await self.scanned.wait()  # before that, the space in use is not known
        return await self.space.write(shelf, name, sum(map(len, parts)), lambda: parts)

    async def write_manifest(self, shelf: Shelf, manifest: Manifest, signed: bytes) -> bool:
        await self.scanned.wait()
        if shelf.revision_on_disk < manifest.revision and await self.write_file(
            shelf, formats.MANIFEST, [signed]
        ):
            shelf.revision_on_disk = manifest.revision
        return shelf.revision_on_disk > 0

    async def read_hashes(self, shelf: Shelf, manifest: Manifest, page: int) -> dict[int, HashPage]:
        """Every stripe's hash page of this number that is on the disk."""
        kept, size = shelf.kept(page), formats.run_header_bytes(shelf.geometry, page)

        def load() -> dict[int, HashPage]:
            pages = {}
            with suppress(OSError, FormatError):
                data = self._disk.read(shelf.path(formats.hashes_name(page)))
                pages = formats.unpack_hashes(manifest, page, data)
            for stripe in bits.members(kept):
                with suppress(OSError, FormatError):
                    header = self._disk.read(shelf.path(formats.run_name(stripe, page)), 0, size)
                    pages[stripe] = formats.unpack_run_header(manifest, stripe, page, header)
            return pages

        return await self._offload(load)

    async def write_run(
        self, shelf: Shelf, stripe: int, page: int, hash_page: HashPage, blocks: Sequence[bytes]
    ) -> bool:
        parts = formats.pack_run(hash_page, blocks)
        written = await self.write_file(shelf, formats.run_name(stripe, page), parts)
        if written:
            self._changed(shelf)
        return written

    async def read_kept(
        self, shelf: Shelf, segment: int, stripes: int, pages: Mapping[int, HashPage]
    ) -> dict[int, bytes]:
        """Blocks of kept stripes. A run that fails its check is dropped, to be fetched again."""
        page, length = segment // PAGE_SEGMENTS, shelf.geometry.block_bytes
        offset = formats.run_header_bytes(shelf.geometry, page) + segment % PAGE_SEGMENTS * length
        stripes &= shelf.kept(page)
        hashes = {j: pages[j].block_hash(segment) for j in bits.members(stripes) if j in pages}

        def load() -> dict[int, bytes]:
            blocks = {}
            for stripe, expected in hashes.items():
                with suppress(OSError):
                    path = shelf.path(formats.run_name(stripe, page))
                    block = self._disk.read(path, offset, length)
                    if len(block) == length and self._runtime.digest(block) == expected:
                        blocks[stripe] = block
            return blocks

        blocks = await self._offload(load)
        for stripe in bits.members(stripes):
            if stripe not in blocks:
                self.drop_runs(shelf, stripe, 1 << page)
        return blocks

    def drop_runs(self, shelf: Shelf, stripe: int, pages: int = -1) -> None:
        self.space.delete(shelf, shelf.run_names(stripe, pages))

    def _look_over(self) -> tuple[bool, list[str]]:
        """Whether the store states its format, and its folders."""
        match = None
        with suppress(FileNotFoundError):
            match = re.match(rb"boxnet store (\d{1,9})", self._disk.read(_VERSION_FILE, 0, 64))
        if match and int(match[1]) > VERSION:
            raise FormatError(
                f"The store has format {int(match[1])}, and this release reads up to {VERSION}. "
                "Upgrade boxnet, or give this box another --data folder."
            )
        for name in filter(formats.is_draft, self._disk.sizes("")):
            with suppress(OSError):
                self._disk.delete(name)
        return match is not None, self._disk.folders()

    async def _scan_all(self) -> None:
        while self._unscanned:
            await self._scan(next(iter(self._unscanned)))
        await self.space.fit()
        self.scanned.set()

    async def _scan(self, video: bytes) -> None:
        async with self._scanning:
            if video not in self._unscanned:
                return
            try:
                shelf = await self._offload(partial(scan, self._disk, video, self._publisher))
            except (OSError, FormatError) as error:
                log.warning("Left video %s in the store as it is: %s", video.hex(), error)
                shelf = None
            del self._unscanned[video]
            if shelf:
                self.space.add(shelf)
                self._changed(shelf)
