"""Folders as people keep them, published once and then again."""

import json
import os
import re

import pytest
from blake3 import blake3

from boxnet import limits
from boxnet.errors import BoxnetError, UnavailableError
from boxnet.wire.folders import load_publisher_key
from server.damage import DamageNotes
from server.library import FolderLibrary
from server.publishing import batch, ledger, poster
from server.publishing import publish as publishing
from server.publishing.commands import publish, unpublish
from server.publishing.selection import select_files
from server.publishing.writing import writer
from server.storage import FolderStorage

SUBTITLES = "1\n00:00:00,100 --> 00:00:00,900\nHello\n"


@pytest.fixture
def films(tmp_path):
    (tmp_path / "films").mkdir()
    return tmp_path / "films"


@pytest.fixture
def library(data):
    key = load_publisher_key(data / "server").public_key()
    return FolderLibrary(data / "server" / "library", key, DamageNotes(data / "server"))


@pytest.fixture
def reads(monkeypatch):
    """The names of the files that publishing opens."""
    names, original = [], publishing.Publisher.prepare

    def noting(self, path, *others):
        names.append(path.name)
        return original(self, path, *others)

    monkeypatch.setattr(publishing.Publisher, "prepare", noting)
    return names


def titles(library):
    return sorted(entry.title for entry in library.catalog().entries.values())


def selected(folder, *names, **sizes):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(b"x" * sizes.get(name, 100))
    return [str(each.path.relative_to(folder)) for each in select_files([folder], []).videos]


def test_bins_snapshots_and_working_files_are_passed_over(films):
    folders = ["#recycle", "$RECYCLE.BIN/S-1-5", "@Recycle", "RECYCLER", ".Trash-1000", "#snapshot"]
    folders += ["@Recently-Snapshot", "~snapshot", "@eaDir", "__MACOSX", "_UNPACK_Film", "Sample"]
    folders += ["System Volume Information", "incomplete", "b.mp4.download", "Trash/files"]
    folders += ["@SynoDrive", "FileHistory", "daily.0", "Mac.sparsebundle", "e.mkv.part"]
    suffixes = ["part", "crdownload", "!qB", "!ut", "partial", "bc!", "tmp", "unheard-of"]
    clutter = [f"{folder}/a.mp4" for folder in folders] + [f"a.mkv.{each}" for each in suffixes]
    clutter += ["Trash/info/a.trashinfo", "b.part", "c.temp.mp4", "d.mkv", "d.mkv.aria2"]
    clutter += ["f.f137.mp4", "f.f140.m4a", "g.mkv", "g.mkv.lftp-pget-status", "h.mkv~"]
    clutter += ["INCOMPLETE~i.mkv", "j.mkv.part.1"]
    clutter += ["notes.txt", "theme.mp3", "book.m4b", "scan.pdf", "Thumbs.db"]
    kept = [
        "@home/a.mp4",
        "Jet.f104.mp4",
        "Mamma.Mia!/a.mp4",
        "Recycled Life/a.mp4",
        "Snapshot/a.mp4",
        "The.Temp.mkv",
        "Timeshift/a.mp4",
        "Wanted.Part.2.MP4",
        "x/Trash/a.ts",
    ]
    assert selected(films, *clutter, *kept) == kept


@pytest.mark.parametrize(
    ("name", "size", "is_film"),
    [
        ("sample.mkv", 100, False),
        ("Wanted-Sample.mkv", 100, False),
        ("grp-wanted.720p-sample.mkv", 100, False),
        ("sample-wanted.mkv", 100, False),
        ("Samples/clip.mkv", 100, False),
        ("Sample.mkv", 2, False),
        ("Sample.mkv", 100, True),
        ("Sample/Sample.mkv", 100, True),
        ("Sample (2019)/Sample (2019).mkv", 2, True),
        ("Blood Sample.mkv", 2, True),
        ("Sample.People.2000.mkv", 2, True),
        ("alone/sample.mp4", 2, True),
    ],
)
def test_a_sample_is_told_from_a_film_of_that_name(name, size, is_film, films):
    assert (name in selected(films, "Wanted.mkv", name, **{name: size})) == is_film


def test_clutter_is_no_failure_and_what_is_named_is_taken(data, library, films, make_video):
    make_video(films / "Wanted.mp4")
    make_video(films / "No suffix", 1)
    sample = make_video(films / "Sample" / "sample.mp4", 2)
    for name in ("README", "notes.txt", "data.xyz123"):
        (films / name).write_text("Bought in spring.\n")
    for _ in range(2):
        publish(films, data=data)
    assert titles(library) == ["No suffix", "Wanted"]
    publish(sample, data=data)
    assert "sample" in titles(library)
    with pytest.raises(BoxnetError, match="not a video"):
        publish(films / "README", data=data)


def test_no_failure_stops_a_batch(data, library, films, make_video, monkeypatch, capsys):
    for number, name in enumerate("ab"):
        make_video(films / f"{name}.mp4", number)
    probe = publishing.probe
    monkeypatch.setattr(
        publishing, "probe", lambda path, tell: probe(path, tell) if path.stem == "b" else [][0]
    )
    monkeypatch.setattr(poster, "_jpeg", lambda frame: 1 / 0)
    with pytest.raises(BoxnetError, match="Published 1, and left out 1"):
        publish(films, data=data)
    assert "a.mp4'. It failed unexpectedly" in capsys.readouterr().err
    [entry] = library.catalog().entries.values()
    assert (entry.title, entry.has_poster) == ("b", False)


def test_only_what_has_changed_is_read_again(data, library, films, make_video, reads, capsys):
    def read_by_publishing(path=films):
        reads.clear()
        publish(path, data=data, json=True)
        return reads, json.loads(capsys.readouterr().out)

    a, b = make_video(films / "a.mp4"), make_video(films / "b.mp4", 1)
    _, listed = read_by_publishing()
    assert read_by_publishing() == ([], listed)
    assert read_by_publishing(a)[0] == ["a.mp4"]
    (films / "Subs").mkdir()
    (films / "Subs" / "b.en.srt").write_text(SUBTITLES)
    assert read_by_publishing()[0] == ["b.mp4"]
    assert library.catalog().entries[bytes.fromhex(listed[1]["id"])].subtitles == ("en.vtt",)
    before = b.stat()
    make_video(b, 2)
    os.utime(b, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert read_by_publishing()[0] == ["b.mp4"]
    (data / "server" / ledger.FILE_NAME).write_bytes(b"damaged" * 100)
    assert [len(read_by_publishing()[0]) for _ in range(3)] == [2, 2, 0]


def test_a_refusal_is_repeated_without_reading(data, films, make_video, reads):
    os.truncate(make_video(films / "a.mp4"), 30_000)
    for _ in range(2):
        with pytest.raises(BoxnetError, match=r"a\.mp4.*truncated"):
            publish(films, data=data)
    assert reads == ["a.mp4"]
    make_video(films / "a.mp4")
    publish(films, data=data)


@pytest.mark.parametrize("shows_in_stat", [True, False])
def test_a_damaged_copy_is_repaired_from_its_folder(
    shows_in_stat, data, library, films, make_video, reads, monkeypatch
):
    if not shows_in_stat:
        monkeypatch.setattr(FolderStorage, "stamps_in", lambda *_: {})
    original = make_video(films / "a.mp4").read_bytes()
    publish(films, data=data)
    [id] = library.catalog().entries
    (data / "server" / "library" / "videos" / id.hex() / "content").write_bytes(original[::-1])
    if not shows_in_stat:
        with pytest.raises(UnavailableError, match="damaged"):
            library.segment(id, 0)
    for _ in range(2):
        publish(films, data=data)
    assert original.startswith(library.segment(id, 0)[0])
    assert len(reads) == 2


@pytest.mark.parametrize("new_name", ["Film.mp4", "Film.mov"])
def test_a_replaced_file_is_noticed_and_can_replace(
    new_name, data, library, films, make_video, capsys
):
    publish(make_video(films / "Film.mp4"), data=data, title="A Film")
    (films / "Film.mp4").unlink()
    size = make_video(films / new_name, 1).stat().st_size
    publish(films, data=data)
    assert "--replace" in capsys.readouterr().err
    assert titles(library) == ["A Film", "Film"]
    publish(films, data=data, replace=True, json=True)
    [entry] = library.catalog().entries.values()
    [row] = json.loads(capsys.readouterr().out)
    assert (row["id"], row["title"], row["size"]) == (entry.id.hex(), "A Film", size)
    assert entry.file_name == new_name
    assert b"".join(library.segment(entry.id, 1)).rstrip(b"\0").endswith(b"free" + (1).to_bytes(8))


def test_replacing_spares_namesakes_and_renamed_files(data, library, films, make_video, capsys):
    publish(make_video(films / "Other show" / "1.mp4", 9), data=data)
    first, second = make_video(films / "Show" / "1.mp4"), make_video(films / "Show" / "2.mp4", 1)
    publish(films / "Show", data=data, replace=True)
    second.rename(films / "Show" / "3.mp4")
    first.rename(second)
    make_video(first, 2)
    publish(films / "Show", data=data, replace=True)
    assert titles(library) == ["1", "1", "1", "2"]
    assert capsys.readouterr().err == ""


def test_a_script_may_pass_each_video_through_one_file(data, library, films, make_video, capsys):
    for number, title in enumerate(["One", "Two"]):
        publish(make_video(films / "upload.mp4", number), data=data, title=title)
    publish(films, data=data, replace=True)
    assert titles(library) == ["One", "Two"]
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize("is_remembered", [True, False])
def test_a_title_alone_replaces_nothing(is_remembered, data, library, films, make_video, capsys):
    publish(make_video(films / "One show" / "Episode 1.mp4"), data=data)
    if not is_remembered:
        (data / "server" / ledger.FILE_NAME).unlink()  # as after release 1
    publish(make_video(films / "Another" / "Episode 1.mp4", 1), data=data, replace=True)
    assert titles(library) == ["Episode 1", "Episode 1"]
    unpublish(re.search(r"`boxnet unpublish (\w+)`", capsys.readouterr().err)[1], data=data)
    [entry] = library.catalog().entries.values()
    assert entry.id == blake3((films / "Another" / "Episode 1.mp4").read_bytes()).digest()


@pytest.fixture
def group_seconds(monkeypatch):
    def choose(seconds):
        for module in (batch, writer):
            monkeypatch.setattr(module, "GROUP_SECONDS", seconds)

    choose(3600)
    return choose


def test_small_files_share_a_change_of_the_catalog(
    data, library, films, make_video, group_seconds, capsys
):
    for name, number in zip("abcde", (0, 1, 2, 0, 3), strict=True):
        make_video(films / f"{name}.mp4", number)
    (films / "d.srt").write_text(SUBTITLES)
    publish(films, data=data, json=True)
    assert [row["title"] for row in json.loads(capsys.readouterr().out)] == list("abce")
    a, b, c, e = sorted(library.catalog().entries.values(), key=lambda entry: entry.title)
    assert b.revision == c.revision < e.revision
    assert a.subtitles  # of its twin


@pytest.mark.parametrize("cause", ["time", "a large file"])
def test_a_video_is_not_left_waiting(
    cause, data, library, films, make_video, group_seconds, monkeypatch
):
    make_video(films / "a.mp4")
    second, offered, probe = make_video(films / "b.mp4", 1), [], publishing.probe
    if cause == "time":
        group_seconds(0)
    else:
        os.truncate(second, 9_000_000)
    monkeypatch.setattr(
        publishing, "probe", lambda *given: offered.append(titles(library)) or probe(*given)
    )
    publish(films, data=data)
    assert offered == [[], ["a"]]


def test_a_group_that_cannot_be_listed_is_tried_file_by_file(
    data, library, films, make_video, group_seconds, monkeypatch, capsys
):
    for number, name in enumerate("abc"):
        make_video(films / f"{name}.mp4", number)
    monkeypatch.setattr(limits, "MAX_CATALOG_VIDEOS", 2)
    with pytest.raises(BoxnetError, match="Published 2, and left out 1"):
        publish(films, data=data)
    assert "c.mp4'. A catalog holds at most 2" in capsys.readouterr().err
    assert titles(library) == ["a", "b"]
    assert len(list((data / "server" / "library" / "videos").iterdir())) == 2
