"""The store on a real folder: its formats, its checks and its limit."""

import asyncio
import errno
import os
from random import Random
from unittest.mock import Mock

import msgpack
import pytest
from blake3 import blake3
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from boxnet import limits
from boxnet.errors import BoxnetError, FormatError
from boxnet.runtime import Runtime
from boxnet.store import formats
from boxnet.store.folder_disk import FolderDisk
from boxnet.store.store import Store
from swarmlab.faults.stage import slow_work
from swarmlab.virtual import hollow
from swarmlab.virtual.disk import MemoryDisk
from swarmlab.virtual.loop import inline
from tests.support.lab import SEGMENT_BYTES, simulated

KEY = Ed25519PrivateKey.from_private_bytes(bytes(32))
LIBRARY = hollow.HollowLibrary(KEY, 3, 40 * SEGMENT_BYTES - 100, 20, swing=False)
FIRST, SECOND, THIRD = LIBRARY.manifests


@pytest.fixture(autouse=True)
def read_from_disk(monkeypatch):
    monkeypatch.setattr(limits, "RECENT_SEGMENT_BYTES", 0)


class Opened:
    """A store, used as a box uses it."""

    def __init__(self, disk, segments=100.0, offload=inline):
        runtime = Runtime(None, hollow.HollowCodec(), hollow.digest, offload)
        limit_bytes = int(segments * SEGMENT_BYTES)
        self.store = Store(runtime, disk, KEY.public_key(), limit_bytes, lambda shelf: None)
        self.space = self.store.space

    async def open(self):
        await self.store.open()
        await self.store.scanned.wait()
        return self

    def shelf(self, video=FIRST):
        return self.store.shelf_for(LIBRARY.manifests[video])

    def save_manifest(self, shelf):
        video = shelf.video
        signed = LIBRARY.signed_manifest(video)
        return self.store.write_manifest(shelf, LIBRARY.manifests[video], signed)

    async def cache(self, segments, video=FIRST, settle_seconds=0.1):
        shelf = self.shelf(video)
        for segment in segments:
            blocks = LIBRARY.segment(video, segment)
            self.store.cache.put(shelf, segment, blocks, lambda: self.save_manifest(shelf))
        await asyncio.sleep(settle_seconds)

    async def keep(self, stripe, page, video=FIRST):
        shelf, content = self.shelf(video), LIBRARY.contents[video]
        blocks = [content.block(stripe, n) for n in content.geometry.page_segments(page)]
        shelf.users += 1
        try:
            return await self.save_manifest(shelf) and await self.store.write_run(
                shelf, stripe, page, content.tree.page(stripe, page), blocks
            )
        finally:
            shelf.users -= 1

    def read(self, segment, video=FIRST):
        return self.store.cache.read(self.shelf(video), LIBRARY.manifests[video], segment)

    async def read_kept(self, stripe, segment):
        shelf = self.shelf()
        pages = await self.store.read_hashes(shelf, LIBRARY.manifests[FIRST], segment // 32)
        return await self.store.read_kept(shelf, segment, 1 << stripe, pages)


def opened(folder, *args):
    return Opened(FolderDisk(folder), *args).open()


def stored_bytes(folder):
    return sum(path.stat().st_size for path in folder.glob("*/*"))


@simulated
async def test_files_are_as_documented(tmp_path):
    used = await opened(tmp_path)
    await used.cache([39])
    await used.keep(50, 1)
    folder, content = tmp_path / FIRST.hex(), LIBRARY.contents[FIRST]
    assert (tmp_path / "format").read_bytes() == b"boxnet store 1\n"
    assert sorted(path.name for path in folder.iterdir()) == ["c39", "manifest", "s50-1"]
    blocks = content.segment(39)
    checksum = blake3(FIRST + b"\0\0\0\x27" + b"".join(map(hollow.digest, blocks))).digest(16)
    assert (folder / "c39").read_bytes() == b"".join(blocks) + checksum
    page, run = content.tree.page(50, 1), [content.block(50, n) for n in range(32, 40)]
    assert (folder / "s50-1").read_bytes() == page.hashes + page.proof + b"".join(run)
    assert len(page.hashes + page.proof) == 16 * 8 + 16 * 7
    assert msgpack.unpackb(formats.pack_hashes({50: page})[0]) == [[50, *page]]


@pytest.mark.parametrize("trouble", ["newer", "unreadable"])
@simulated
async def test_a_video_whose_manifest_may_be_sound_is_left_as_it_is(tmp_path, trouble, caplog):
    await (await opened(tmp_path)).cache([0, 7])
    manifest, before = tmp_path / FIRST.hex() / "manifest", stored_bytes(tmp_path)
    signed, disk = manifest.read_bytes(), FolderDisk(tmp_path)
    if trouble == "newer":
        manifest.write_bytes(b"\2" + signed[1:])
    else:
        read, failure = disk.read, OSError(errno.EMFILE, "Too many open files")
        disk.read = Mock(side_effect=[read("format"), failure])
    assert not (await Opened(disk).open()).space.shelves
    assert stored_bytes(tmp_path) == before and "as it is" in caplog.text
    manifest.write_bytes(signed)
    assert await (await opened(tmp_path)).read(7) == LIBRARY.segment(FIRST, 7)


@simulated
async def test_everything_is_found_again_without_an_index(tmp_path):
    used = await opened(tmp_path)
    await used.cache([0, 7, 39])
    assert await used.keep(3, 0) and await used.keep(3, 1) and await used.keep(9, 1)
    again = await opened(tmp_path)
    assert again.shelf().cached == 1 | 1 << 7 | 1 << 39
    assert again.shelf().whole_stripes() == 1 << 3
    assert again.space.used_bytes == used.space.used_bytes == stored_bytes(tmp_path)
    assert await again.read(7) == LIBRARY.segment(FIRST, 7) and await again.read(8) is None
    assert await again.read_kept(9, 35) == {9: LIBRARY.contents[FIRST].block(9, 35)}


DAMAGES = {
    "deleted": lambda path: path.unlink(),
    "emptied": lambda path: path.write_bytes(b""),
    "cut short": lambda path: path.write_bytes(path.read_bytes()[:300]),
    "zeroed": lambda path: path.write_bytes(bytes(path.stat().st_size)),
    "misplaced": lambda path: path.write_bytes(
        path.with_name({"c1": "c2", "s3-0": "s4-0"}[path.name]).read_bytes()
    ),
}


@pytest.mark.parametrize("restarted", [False, True])
@pytest.mark.parametrize("damage", DAMAGES)
@simulated
async def test_damaged_files_are_dropped_and_their_room_is_freed(tmp_path, damage, restarted):
    used = await opened(tmp_path)
    await used.cache(range(8))
    assert await used.keep(3, 0) and await used.keep(4, 0)
    for name in ("c1", "s3-0"):
        DAMAGES[damage](tmp_path / FIRST.hex() / name)
    if restarted:
        used = await opened(tmp_path)
    assert await used.read(1) is None and await used.read_kept(3, 5) == {}
    assert (used.shelf().cached, used.shelf().runs) == (0b11111101, {4: 1})
    await asyncio.sleep(0.1)
    assert used.space.used_bytes == stored_bytes(tmp_path)


@simulated
async def test_a_start_clears_what_a_crash_left_and_nothing_else(tmp_path):
    used = await opened(tmp_path)
    for video in (FIRST, SECOND, THIRD):
        await used.cache([0], video)
    (tmp_path / SECOND.hex() / "manifest").write_bytes(LIBRARY.signed_manifest(FIRST))
    (tmp_path / THIRD.hex() / "manifest").unlink()
    folder = tmp_path / FIRST.hex()
    (tmp_path / "photos").mkdir()
    for path in (folder / ".c1.tmp", tmp_path / ".catalog.1f.tmp", folder / "c40", folder / "c00"):
        path.write_bytes((folder / "c0").read_bytes())
    again = await opened(tmp_path)
    assert {path.name for path in tmp_path.iterdir()} == {"format", "photos", FIRST.hex()}
    assert {path.name for path in folder.iterdir()} == {"manifest", "c0", "c00"}
    assert again.shelf().cached == 1


@simulated
async def test_a_newer_or_unreadable_store_is_refused_untouched(tmp_path):
    (tmp_path / FIRST.hex()).mkdir()
    (tmp_path / ".draft.tmp").touch()
    (tmp_path / "format").write_bytes(b"boxnet store 2\nwith more to say\n")
    before = sorted(tmp_path.iterdir())
    with pytest.raises(FormatError, match=r"format 2.*Upgrade"):
        await opened(tmp_path)
    assert sorted(tmp_path.iterdir()) == before
    disk = MemoryDisk({})
    disk.broken = True
    with pytest.raises(BoxnetError, match="cannot be read"):
        await Opened(disk).open()


@simulated
async def test_eviction_spares_readers_and_runs_and_takes_the_least_recent_video(tmp_path):
    used = await opened(tmp_path, 12.5)
    await used.cache(range(5), FIRST)
    await used.cache(range(5), SECOND)
    await used.keep(0, 0, SECOND)
    used.space.touch(used.shelf(FIRST))
    used.shelf(SECOND).wanted["reader"] = range(1, 3)
    await used.cache(range(4), THIRD)
    assert [used.shelf(video).cached for video in LIBRARY.manifests] == [0b11110, 0b110, 0b1111]
    assert used.shelf(SECOND).runs and stored_bytes(tmp_path) <= 12.5 * SEGMENT_BYTES


@pytest.mark.parametrize(("segments", "runs"), [(5, 2), (1, 0), (0, 0)])
@simulated
async def test_a_lower_limit_takes_the_cache_before_the_allocation(tmp_path, segments, runs):
    used = await opened(tmp_path)
    await used.cache(range(20))
    assert await used.keep(0, 0) and await used.keep(1, 0)
    again = await opened(tmp_path, segments)
    assert again.space.used_bytes == stored_bytes(tmp_path) <= segments * SEGMENT_BYTES
    assert len(again.shelf().runs) == runs


@simulated
async def test_a_write_that_fails_leaves_no_part_and_is_tried_again(tmp_path, monkeypatch, caplog):
    def write_half(descriptor, parts):
        os.write(descriptor, parts[0])
        raise OSError(errno.ENOSPC, "No space left on device")

    used = await opened(tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(os, "writev", write_half)
        patch.setattr(FolderDisk, "create_some", lambda *_: 0)  # it would fail too
        await used.cache(range(8), settle_seconds=35)
    assert [path.name for path in tmp_path.glob("*/*")] == ["manifest"]
    assert "No space" in used.space.problem and len(caplog.records) == 1
    assert await used.read(0) == LIBRARY.segment(FIRST, 0)
    await asyncio.sleep(10)
    assert used.shelf().on_disk == 0xFF and not used.space.problem


@simulated
async def test_memory_is_bounded_without_a_disk(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_UNWRITTEN_BYTES", 6 * SEGMENT_BYTES)
    used = await opened(tmp_path, 0)
    used.shelf().wanted["reader"] = range(2)
    await used.cache(range(40))
    assert used.shelf().cached == 0b11 | 0b1111 << 36 and not stored_bytes(tmp_path)


@pytest.mark.parametrize("seed", range(20))
@simulated
async def test_the_books_match_the_disk_after_any_mix_of_calls(seed):
    random, disk = Random(seed), MemoryDisk({})
    used = await Opened(disk, random.choice((3, 9, 30)), slow_work(random, 0.01)).open()

    async def call():
        await asyncio.sleep(random.uniform(0, 1))
        video, segment = random.choice((FIRST, SECOND)), random.randrange(8)
        match random.choices(range(5), (10, 5, 3, 2, 1))[0]:
            case 0:
                await used.cache([segment], video)
            case 1:
                assert await used.read(segment, video) in (None, LIBRARY.segment(video, segment))
            case 2:
                await used.keep(segment % 2, 1, video)
            case 3:
                used.store.drop_runs(used.shelf(video), segment % 2)
            case 4:
                used.store.remove(used.shelf(video))
        assert disk.used_bytes - sum(disk.sizes("").values()) <= used.space.limit_bytes

    await asyncio.gather(*(call() for _ in range(150)))
    await asyncio.sleep(5)
    assert used.space.used_bytes == disk.used_bytes - sum(disk.sizes("").values())
    for video, shelf in (await Opened(disk).open()).space.shelves.items():
        assert (shelf.on_disk, shelf.runs) == (used.shelf(video).on_disk, used.shelf(video).runs)
