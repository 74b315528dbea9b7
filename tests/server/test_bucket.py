"""A library in a real S3-compatible server: rclone's, on loopback."""

import json
import multiprocessing
import os
import signal
from pathlib import Path
from random import Random
from unittest.mock import Mock

import pytest
from blake3 import blake3
from botocore.awsrequest import AWSResponse

from boxnet.errors import UnavailableError
from boxnet.limits import MIB
from boxnet.wire.folders import load_publisher_key
from server import signed_reads
from server.bucket import Bucket
from server.layout import CONTENT
from server.library import FolderLibrary, StoredLibrary
from server.publishing.writing.bucket_writer import BucketWriter
from tests.support.adaptive import adaptive_source, read_adaptive
from tests.support.clips import clip_as
from tests.support.command import run_boxnet
from tests.support.members import publish_noise
from tests.support.services import S3Server
from tracker.membership.new_network import found_network


@pytest.fixture(scope="module")
def s3(tmp_path_factory):
    with S3Server(tmp_path_factory.mktemp("s3")) as server:
        yield server


@pytest.fixture
def url(s3, tmp_path, monkeypatch):
    s3.configure(monkeypatch)
    return s3.url(tmp_path.name)


@pytest.fixture
def key(tmp_path):
    found_network(tmp_path, ["127.0.0.1"])
    return load_publisher_key(tmp_path / "server")


def content_of(library, id, size, segments):
    return b"".join(b"".join(library.segment(id, n)) for n in range(segments))[:size]


def test_the_commands_publish_rename_repair_and_unpublish(s3, url, key, tmp_path):
    def command(*arguments):
        outcome = run_boxnet(*arguments, "--data", tmp_path, "--library", url, "--json")
        assert outcome.status == 0, outcome.err
        return json.loads(outcome.out)

    library, clip = StoredLibrary(Bucket(url, 4 * MIB), key.public_key()), clip_as("mp4", seconds=2)
    id = bytes.fromhex(command("publish", clip)[0]["id"])
    first = b"".join(library.segment(id, 0))
    assert clip.read_bytes().startswith(first)
    assert library.attachment(id, "poster.jpg").startswith(b"\xff\xd8")
    assert not (tmp_path / "server" / "library").exists()

    command("publish", clip, "--title", "Renamed")
    assert library.catalog().entries[id].title == "Renamed"
    stored = s3.folder / "videos" / tmp_path.name
    assert len(list(stored.glob("videos/*/manifest.*"))) == 1
    assert b"".join(FolderLibrary(stored, key.public_key()).segment(id, 0)) == first

    bucket = Bucket(url, 0)
    bucket.write(bucket.layout.video(id) / "content", b"cut short")
    fresh = StoredLibrary(Bucket(url, 4 * MIB), key.public_key())
    with pytest.raises(UnavailableError, match="damaged"):
        fresh.segment(id, 0)
    bucket.delete([bucket.layout.catalog])
    assert command("publish", clip)[0]["title"] == "Renamed"
    assert b"".join(fresh.segment(id, 0)) == first

    command("unpublish", "Renamed")
    assert not library.catalog().entries
    assert not [path for path in stored.glob("videos/*/*") if path.is_file()]


@pytest.mark.long
def test_renditions_are_stored_served_and_removed(s3, url, key, tmp_path):
    where = "--data", tmp_path, "--library", url
    source = adaptive_source(tmp_path / "film.mkv", 1, bits_per_second=200_000)
    assert "Converted" in run_boxnet("publish", source, "--adaptive", *where).out
    library = StoredLibrary(Bucket(url, 4 * MIB), key.public_key())
    [id] = library.catalog().entries
    made = read_adaptive(library, id)
    assert [blake3(data).digest() for data in made.files.values()] == list(made.files)
    assert len(made.files) == 2

    assert run_boxnet("unpublish", "film", *where).status == 0
    stored = s3.folder / "videos" / tmp_path.name
    assert not [path for path in stored.glob("*/**/*") if path.is_file()]


def test_a_large_video_passes_a_small_cache_which_outlasts_an_outage(s3, url, key, tmp_path):
    manifest, data = publish_noise(BucketWriter(url, tmp_path / "uploads", key), 9 * MIB + 1, 20)
    bucket, last = Bucket(url, 3 * MIB), manifest.geometry.segments - 1
    library = StoredLibrary(bucket, key.public_key())
    assert content_of(library, manifest.id, len(data), last + 1) == data
    assert 0 < bucket.cache.used_bytes <= 3 * MIB
    s3.kill()
    try:
        assert library.segment(manifest.id, last)
        with pytest.raises(UnavailableError, match="cannot be reached"):
            library.segment(manifest.id, 0)
    finally:
        s3.start()
    assert data.startswith(b"".join(library.segment(manifest.id, 0)))


@pytest.mark.parametrize("links_work", [True, False])
def test_ranges_are_read_by_a_link_signed_once_or_else_by_boto3(url, monkeypatch, links_work):
    bucket, path, data = Bucket(url, 0), Path("a file"), Random(0).randbytes(2 * MIB)
    bucket.write(path, data)
    link = bucket._sign(path, 60) + ("" if links_work else "0")  # which spoils its signature
    monkeypatch.setattr(bucket._client, "generate_presigned_url", sign := Mock(return_value=link))
    monkeypatch.setattr(bucket._client, "get_object", get := Mock(wraps=bucket._client.get_object))
    monkeypatch.setattr(signed_reads, "LINK_SECONDS", 10**12)
    assert bucket.read_range(path, 5, 3 * MIB) == data[5:]
    assert (sign.call_count, get.call_count) == (1, 0 if links_work else 3)


def test_only_a_sound_segment_in_memory_is_given_at_once(url, key, tmp_path):
    manifest, _ = publish_noise(BucketWriter(url, tmp_path / "uploads", key), 3 * MIB, 20)
    bucket, video = Bucket(url, 8 * MIB), manifest.id
    library = StoredLibrary(bucket, key.public_key())
    assert library.peek_segment(video, 0) is None
    assert library.segment(video, 0) == library.peek_segment(video, 0)
    assert library.peek_segment(video, manifest.geometry.segments - 1) is None
    assert library.peek_segment(video, manifest.geometry.segments) is None
    chunks, first = bucket.cache._chunks, (bucket.layout.video(video) / CONTENT, 0)
    chunks[first] = bytes([chunks[first][0] ^ 1]) + chunks[first][1:]
    assert library.peek_segment(video, 0) is None
    assert library.peek_segment(video, 1) == library.segment(video, 1)


def test_publishers_on_two_machines_do_not_undo_each_other(url, key, tmp_path):
    one, other = (BucketWriter(url, tmp_path / name, key) for name in ("one", "other"))
    write, interrupted = one._write_catalog, []

    def write_after_the_other(stored):
        if stored and one._catalog.revision and not interrupted:
            interrupted.append(publish_noise(other, 5000, 1, seed=1))
        write(stored)

    publish_noise(one, 5000, 1, seed=0)
    one._write_catalog = write_after_the_other
    publish_noise(one, 5000, 1, seed=2)
    entries = StoredLibrary(Bucket(url, 0), key.public_key()).catalog().entries
    assert sorted(each.title for each in entries.values()) == ["Noise 0", "Noise 1", "Noise 2"]


def test_a_store_without_conditional_writes_is_used_with_a_warning(url, key, tmp_path, caplog):
    def refuse_conditions(params, **_):
        if {"If-Match", "If-None-Match"} & params["headers"].keys():
            return AWSResponse("", 501, {}, None), {"Error": {"Code": "NotImplemented"}}
        return None

    writer = BucketWriter(url, tmp_path / "uploads", key)
    writer._bucket._client.meta.events.register("before-call.s3.PutObject", refuse_conditions)
    for seed in range(2):
        publish_noise(writer, 5000, 1, seed)
    assert len(StoredLibrary(Bucket(url, 0), key.public_key()).catalog().entries) == 2
    assert caplog.text.count("must take turns") == 1


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_the_upload_of_a_killed_publisher_is_removed_by_the_next(url, key, tmp_path):
    def publish_and_die():
        writer = BucketWriter(url, tmp_path / "uploads", key)
        writer._bucket._client.meta.events.register(
            "after-call.s3.UploadPart", lambda **_: os.kill(os.getpid(), signal.SIGKILL)
        )
        publish_noise(writer, 9 * MIB, 20)

    def uploads_after_a_visit_from(machine):
        with BucketWriter(url, tmp_path / machine, key).locked():
            found = Bucket(url, 0)._client.list_multipart_uploads(Bucket="videos")
        return len(found.get("Uploads", ()))

    process = multiprocessing.get_context("fork").Process(target=publish_and_die)
    process.start()
    process.join()
    assert process.exitcode == -signal.SIGKILL
    assert uploads_after_a_visit_from("elsewhere") == 1  # which cannot know that it is dead
    assert uploads_after_a_visit_from("uploads") == 0


def test_mistakes_are_named(s3, url, key, tmp_path, monkeypatch):
    def complaint(library):
        outcome = run_boxnet("unpublish", "x", "--data", tmp_path, "--library", library)
        assert outcome.status == 1
        return outcome.err

    assert "no such bucket" in complaint(s3.url(bucket="absent"))
    assert "names no bucket" in complaint("s3://")
    assert "'colour' is not one of its options" in complaint(url + "&colour=red")
    assert "not an HTTP or HTTPS URL" in complaint("s3://videos?endpoint=127.0.0.1")
    assert "give a folder" in complaint("ftp://127.0.0.1/videos")
    assert "not a folder" in complaint(tmp_path / "unmounted")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "wrong")
    assert "refuses the credentials" in complaint(url)
    monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    assert "no credentials were found" in complaint(url)
