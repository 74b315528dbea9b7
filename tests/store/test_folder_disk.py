"""A folder as a disk, with the compiled short cuts and without them."""

import errno
import os
import resource
import signal
from unittest.mock import Mock

import pytest

from boxnet.store import folder_disk
from boxnet.store.folder_disk import FolderDisk
from tests.store.test_store import FIRST, LIBRARY, opened
from tests.support.lab import simulated
from tests.support.needs import need


@pytest.fixture
def compiled():
    need(folder_disk._IS_COMPILED, "boxnet.store._files is not built")


@pytest.fixture
def disk(tmp_path, compiled):
    """One that can read without waiting."""
    disk = FolderDisk(tmp_path)
    disk.write("probe", [b"x"])
    need(disk.read_at_once("probe", (1,)), "this file system cannot read without waiting")
    return disk


@pytest.mark.parametrize("is_compiled", [True, False])
@simulated
async def test_segments_are_stored_alike_with_and_without_c(tmp_path, monkeypatch, is_compiled):
    monkeypatch.setattr(folder_disk, "_IS_COMPILED", folder_disk._IS_COMPILED and is_compiled)
    await (await opened(tmp_path)).cache(range(20))
    again = await opened(tmp_path)
    assert [await again.read(n) for n in range(20)] == [
        LIBRARY.segment(FIRST, n) for n in range(20)
    ]


def test_creating_stops_at_a_file_that_exists(tmp_path, compiled):
    (tmp_path / "b").write_bytes(b"old")
    assert FolderDisk(tmp_path).create_some([(name, [b"n", b"ew"]) for name in "abc"]) == 1
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {
        "a": b"new",
        "b": b"old",
    }


def test_a_full_disk_leaves_no_part_of_a_file(tmp_path):
    disk, before = FolderDisk(tmp_path), resource.getrlimit(resource.RLIMIT_FSIZE)
    disk.write("old", [b"old"])
    assert signal.getsignal(signal.SIGXFSZ) is signal.SIG_IGN
    resource.setrlimit(resource.RLIMIT_FSIZE, (2**20, before[1]))
    try:
        assert disk.create_some([("new", [bytes(2**20), b"x"])]) == 0
        for name in ("new", "old"):
            with pytest.raises(OSError, match="too large"):
                disk.write(name, [bytes(2**20), b"x"])
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"old": b"old"}


def test_only_a_file_of_the_right_size_is_read_at_once(disk):
    disk.write("file", [b"abcde"])
    assert disk.read_at_once("file", (2, 2)) is None
    assert disk.read_at_once("file", (2, 4)) is None
    assert disk.read_at_once("missing", (2, 3)) is None
    assert disk.read_at_once("file", (2, 3)) == [b"ab", b"cde"]


def test_a_file_system_that_cannot_tell_is_asked_once(tmp_path, compiled, monkeypatch):
    refuse = Mock(side_effect=OSError(errno.EOPNOTSUPP, os.strerror(errno.EOPNOTSUPP)))
    monkeypatch.setattr(folder_disk, "read_at_once", refuse)
    disk = FolderDisk(tmp_path)
    assert [disk.read_at_once("file", (1,)) for _ in range(2)] == [None, None]
    assert refuse.call_count == 1


@simulated
async def test_a_damaged_segment_is_not_read_at_once(tmp_path, disk):
    await (await opened(tmp_path)).cache(range(3))
    folder = tmp_path / FIRST.hex()
    used = await opened(tmp_path)
    (folder / "c1").write_bytes(b"\xff" + (folder / "c1").read_bytes()[1:])
    (folder / "c2").write_bytes((folder / "c0").read_bytes())
    found = [used.store.cache.read_at_once(used.shelf(), n) for n in range(4)]
    assert found == [LIBRARY.segment(FIRST, 0), None, None, None]


@pytest.mark.parametrize(
    ("function", "arguments"),
    [
        ("create_files", ((b"no pair",),)),
        ("create_files", (((b"a\0b", (b"",)),),)),
        ("create_files", (((b"file", (bytearray(1),)),),)),
        ("create_files", (((b"file", (b"",) * 65),),)),
        ("read_at_once", (b"file", (1, -1))),
        ("read_at_once", (b"file", (1, "1"))),
        ("read_at_once", (b"file", (1,) * 65)),
    ],
)
def test_the_compiled_module_refuses_misuse(tmp_path, monkeypatch, compiled, function, arguments):
    monkeypatch.chdir(tmp_path)
    with pytest.raises((TypeError, ValueError)):
        getattr(folder_disk, function)(*arguments)
    assert not list(tmp_path.iterdir())
