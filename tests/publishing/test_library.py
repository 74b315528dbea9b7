import errno
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from random import Random

import pytest
from blake3 import blake3
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from boxnet.coding import encode_stripes, load_codec
from boxnet.errors import BoxnetError, FormatError, UnavailableError
from boxnet.media.geometry import Geometry
from boxnet.media.hashes import HashTree, short_hash, verify_page
from boxnet.media.manifest import open_manifest
from server.hash_file import HashFileWriter, read_hash_page
from server.library import FolderLibrary
from server.publishing.publish import Publisher
from server.storage import FolderStorage
from tests.support.clips import clip_as

SUBTITLES = "1\n00:00:00,100 --> 00:00:00,900\nHello\n"
KILLED_RUNS = Path(__file__).with_name("killed_runs.py")


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "library"


@pytest.fixture
def publisher(folder, key):
    return Publisher(folder, key)


@pytest.fixture
def library(folder, key):
    return FolderLibrary(folder, key.public_key())


def read_whole(library, id, key):
    """Read all that a box could ask for, check it as a box would, and return the manifest."""
    manifest = open_manifest(library.signed_manifest(id), key.public_key())
    geometry, content = manifest.geometry, b""
    for segment in range(geometry.segments):
        content += b"".join(library.segment(id, segment))
    for page in range(geometry.pages):
        for stripe in range(geometry.stripes):
            found = library.hash_page(id, stripe, page)
            assert verify_page(manifest.hash_root, geometry, stripe, page, found)
    assert blake3(content[: geometry.size]).digest() == id
    assert all(each.matches(library.attachment(id, each.name)) for each in manifest.attachments)
    return manifest


def files_in(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def assert_no_leftovers(folder, key):
    library = FolderLibrary(folder, key.public_key())
    entries = library.catalog().entries
    assert sorted(os.listdir(folder)) == ["catalog", "drafts", "lock", "version", "videos"]  # noqa: PTH208
    assert not list((folder / "drafts").iterdir())
    assert {path.name for path in (folder / "videos").iterdir()} == {id.hex() for id in entries}
    for id in entries:
        attachments = read_whole(library, id, key).attachments
        assert len(files_in(folder / "videos" / id.hex())) == 3 + len(attachments)


def test_every_block_of_every_stripe_is_committed_to(publisher, library, key, tmp_path):
    path = clip_as("mp4", seconds=20, folder=tmp_path)
    entry = publisher.publish(path)
    path.unlink()
    geometry = read_whole(library, entry.id, key).geometry
    assert geometry.pages == 2
    for segment in (0, 31, 32, geometry.segments - 1):
        blocks = encode_stripes(load_codec("auto"), library.segment(entry.id, segment), range(64))
        for stripe, block in enumerate(blocks):
            page = library.hash_page(entry.id, stripe, segment // 32)
            assert page.block_hash(segment) == short_hash(block)
    for absent in (
        lambda: library.segment(entry.id, geometry.segments),
        lambda: library.segment(entry.id, -1),
        lambda: library.hash_page(entry.id, 64, 0),
        lambda: library.attachment(entry.id, "../../catalog"),
        lambda: library.signed_manifest(bytes(32)),
    ):
        with pytest.raises(UnavailableError):
            absent()


def test_the_tree_on_disk_is_the_tree_in_memory(tmp_path):
    geometry = Geometry(128 * 2650, 128, 1, 51)  # levels of odd width, and longer than one read

    def block_hash(stripe, segment):
        return b"%8d%8d" % (stripe, segment)

    tree = HashTree(
        geometry, lambda j, p: b"".join(block_hash(j, n) for n in geometry.page_segments(p))
    )
    with (tmp_path / "hashes").open("w+b") as file:
        writer = HashFileWriter(file, geometry)
        for segment in range(geometry.segments):
            writer.add_segment([block_hash(stripe, segment) for stripe in range(51)])
        assert writer.finish() == tree.root
    read = partial(FolderStorage(tmp_path).read_range, tmp_path / "hashes")
    for page in range(geometry.pages):
        assert read_hash_page(read, geometry, 50, page) == tree.page(50, page)


def test_revisions_rise_with_each_change_and_only_then(
    publisher, library, make_video, tmp_path, key, folder
):
    path, twin = make_video(tmp_path / "a.mp4"), make_video(tmp_path / "twin.mp4")
    first = publisher.publish(path)
    catalog = library.catalog()
    assert publisher.publish(twin) == first
    assert library.catalog() is catalog
    titled = publisher.publish(path, "Title")
    path.with_suffix(".en.srt").write_text(SUBTITLES)
    subtitled = publisher.publish(path)
    assert publisher.publish(twin) == subtitled
    assert (subtitled.title, subtitled.published_at) == ("Title", first.published_at)
    assert b"Hello" in library.attachment(first.id, "en.vtt")
    path.with_suffix(".en.srt").write_text(SUBTITLES.replace("Hello", "Bye"))
    corrected = publisher.publish(path)
    assert b"Bye" in library.attachment(first.id, "en.vtt")
    assert_no_leftovers(folder, key)
    publisher.unpublish(first.id)
    with pytest.raises(UnavailableError, match="not published"):
        library.segment(first.id, 0)
    assert_no_leftovers(folder, key)
    revisions = [each.revision for each in (first, titled, subtitled, corrected)]
    revisions.append(publisher.publish(path).revision)
    assert revisions == sorted(set(revisions))


def test_revisions_rise_when_the_clock_or_the_library_goes_back(
    publisher, make_video, tmp_path, folder, monkeypatch
):
    path = make_video(tmp_path / "a.mp4")
    publisher.publish(path)
    shutil.copytree(folder, tmp_path / "backup")
    lost = publisher.publish(path, "Lost")
    shutil.rmtree(folder)
    (tmp_path / "backup").rename(folder)
    restored = publisher.publish(path, "Restored")
    monkeypatch.setattr("time.time", lambda: 0.0)
    publisher.unpublish(lost.id)
    assert lost.revision < restored.revision < publisher.publish(path).revision


@pytest.mark.parametrize("harm", ["flip", "truncate", "delete"])
@pytest.mark.parametrize("pattern", ["content", "hashes", "manifest.*", "?" * 64])
def test_damage_is_never_served_and_publishing_repairs_it(
    pattern, harm, publisher, make_video, tmp_path, folder, key
):
    path = make_video(tmp_path / "a.mp4")
    id = publisher.publish(path, "Kept").id
    victim = min((folder / "videos" / id.hex()).glob(pattern))
    data = bytearray(victim.read_bytes())
    data[100] ^= 1
    victim.write_bytes(data if harm == "flip" else data[:50])
    if harm == "delete":
        victim.unlink()
    library = FolderLibrary(folder, key.public_key())
    with pytest.raises(UnavailableError, match="damaged"):
        read_whole(library, id, key)
    publisher.publish(path)
    assert read_whole(library, id, key).title == "Kept"


@pytest.mark.parametrize("remains", [None, b"", b"\x83\xa7version"])
def test_a_lost_catalog_is_rebuilt(remains, publisher, library, make_video, tmp_path, folder, key):
    ids = {publisher.publish(make_video(tmp_path / f"{n}.mp4", n)).id for n in range(2)}
    revision = library.catalog().revision
    (folder / "catalog").unlink()
    if remains is not None:
        (folder / "catalog").write_bytes(remains)
    assert set(library.catalog().entries) == ids
    with pytest.raises(FormatError, match="rebuilds"):
        FolderLibrary(folder, key.public_key())
    assert set(Publisher(folder, key).catalog().entries) == ids
    assert library.catalog().revision > revision


def test_a_newer_or_foreign_library_is_left_untouched(publisher, make_video, tmp_path, folder, key):
    publisher.publish(make_video(tmp_path / "a.mp4"))
    other, before = make_video(tmp_path / "b.mp4", 1), files_in(folder)
    with pytest.raises(FormatError, match="signed by this network"):
        Publisher(folder, Ed25519PrivateKey.generate()).publish(other)
    assert files_in(folder) == before
    newer_catalog = before[folder / "catalog"].replace(b"version\1", b"version\2", 1)
    for path, newer in ((folder / "catalog", newer_catalog), (folder / "version", b"2\n")):
        path.write_bytes(newer)
        with pytest.raises(FormatError, match="newer format"):
            publisher.publish(other)
        with pytest.raises(FormatError, match="newer format"):
            FolderLibrary(folder, key.public_key())
        assert files_in(folder) == before | {path: newer}
        path.write_bytes(before[path])


def test_a_library_in_format_1_opens(key):
    library = FolderLibrary(Path(__file__).with_name("library-1"), key.public_key())
    (id,) = library.catalog().entries
    manifest = read_whole(library, id, key)
    assert (manifest.title, manifest.time_index.offset_at(1)) == ("L’été", 500)
    last = encode_stripes(load_codec("auto"), library.segment(id, 0), [63])[0]
    assert library.hash_page(id, 63, 0).block_hash(0) == short_hash(last)


def test_a_file_that_grows_meanwhile_is_refused(publisher, make_video, tmp_path, folder, key):
    path = make_video(tmp_path / "a.mp4")

    def grow(stage, done, size):
        if stage == "Copying":
            os.truncate(path, size + 1)

    with pytest.raises(BoxnetError, match=r"a\.mp4.*changed while"):
        publisher.publish(path, progress=grow)
    assert not publisher.catalog().entries
    assert_no_leftovers(folder, key)


def test_a_disk_that_fills_at_any_write_loses_nothing(
    publisher, make_video, tmp_path, folder, key, monkeypatch
):
    old = publisher.publish(make_video(tmp_path / "old.mp4", 1))
    path, failures, allowed = make_video(tmp_path / "a.mp4"), 0, 0

    def fsync(descriptor):
        nonlocal allowed
        if (allowed := allowed - 1) < 0:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", fsync)
    while len(publisher.catalog().entries) == 1:
        allowed = failures = failures + 1
        with pytest.raises(BoxnetError, match="No space left"):
            publisher.publish(path)
        assert old.id in publisher.catalog().entries
        assert_no_leftovers(folder, key)
    assert failures > 5


@pytest.mark.long
def test_a_kill_before_any_change_to_the_disk_leaves_a_sound_library(make_video, tmp_path, key):
    paths = [make_video(tmp_path / f"{number}.mp4", number) for number in range(2)]
    subprocess.run([sys.executable, KILLED_RUNS, *paths, tmp_path / "runs"], check=True)
    states = []
    for folder in sorted((tmp_path / "runs").iterdir()):
        library = FolderLibrary(folder, key.public_key())
        titles = {read_whole(library, id, key).title for id in library.catalog().entries}
        if not states or states[-1] != titles:
            states.append(titles)
        Publisher(folder, key).catalog()
        assert_no_leftovers(folder, key)
    assert states == [set(), {"First", "Other"}, {"Second", "Other"}, {"Other"}]


def test_publishers_work_beside_each_other_and_a_reader(library, make_video, tmp_path, folder, key):
    paths = [make_video(tmp_path / f"{number}.mp4", number) for number in range(5)]

    def publish_all(seed):
        publisher = Publisher(folder, key)
        return {publisher.publish(path, f"By {seed}").id for path in Random(seed).sample(paths, 5)}

    with ThreadPoolExecutor(3) as pool:
        jobs = [pool.submit(publish_all, seed) for seed in range(3)]
        while not all(job.done() for job in jobs):
            for id, entry in library.catalog().entries.items():
                assert read_whole(library, id, key).revision >= entry.revision
    assert len(library.catalog().entries) == 5
    assert all(job.result() == set(library.catalog().entries) for job in jobs)
    assert_no_leftovers(folder, key)
