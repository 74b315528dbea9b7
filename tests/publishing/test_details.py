"""What `publish` makes of a film's and a series' folders, at first and as they change."""

import io
import json
import shutil
from pathlib import Path

import av
import numpy as np
import pytest

from boxnet.errors import BoxnetError
from boxnet.media.details import PLOT, SERIES_PLOT, SERIES_THUMBNAIL, THUMBNAIL, Details
from boxnet.media.manifest import open_manifest
from boxnet.wire.folders import load_publisher_key
from server.library import FolderLibrary
from server.publishing.commands import publish, unpublish
from tracker.planning.popularity.title_lookup import Lookup

NFO = "<movie><title>Copper Hill</title><year>1999</year><plot>A mine reopens.</plot></movie>"
RED, BLUE = (250, 0, 0), (0, 0, 250)


class Published:
    def __init__(self, data):
        self._key = load_publisher_key(data / "server").public_key()
        self._library = FolderLibrary(data / "server" / "library", self._key)
        self.entries = {one.display_title: one for one in self._library.catalog().entries.values()}

    def files(self, title):
        id = self.entries[title].id
        manifest = open_manifest(self._library.signed_manifest(id), self._key)
        return {one.name: self._library.attachment(id, one.name) for one in manifest.attachments}


def write_image(path, colour, codec="png", pixels="rgb24"):
    encoder = av.CodecContext.create(codec, "w")
    encoder.width, encoder.height, encoder.pix_fmt, encoder.time_base = 601, 901, pixels, 1
    frame = av.VideoFrame.from_ndarray(np.full((901, 601, 3), colour, np.uint8), format="rgb24")
    packets = encoder.encode(frame.reformat(format=pixels)) + encoder.encode(None)
    path.write_bytes(b"".join(map(bytes, packets)))


def looks(jpeg):
    """Its size, and its colour if that is red or blue."""
    assert jpeg.startswith(b"\xff\xd8")
    with av.open(io.BytesIO(jpeg)) as image:
        frame = next(image.decode())
    mean = frame.to_ndarray(format="rgb24").mean(axis=(0, 1))
    colour = next((one for one in (RED, BLUE) if np.allclose(mean, one, atol=15)), None)
    return frame.width, frame.height, colour


@pytest.fixture
def film(make_video, tmp_path):
    path = make_video(tmp_path / "copper" / "ch.final.mp4")
    (path.parent / "movie.nfo").write_text(NFO)
    write_image(path.parent / "Poster.JPG", RED)
    return path


def test_a_film_gets_what_lies_beside_it(film, make_video, data):
    make_video(film.parent / "Extras" / "Interview.mp4", 1)
    make_video(film.parent / "The Cave-deleted.mp4", 2)
    (film.parent / "Subs").mkdir()
    (film.parent / "Subs" / "English.srt").write_text("1\n00:00:00,1 --> 00:00:00,9\nHello\n")
    publish(film.parent, data=data)
    found = Published(data)
    entry, files = found.entries["Copper Hill"], found.files("Copper Hill")
    assert (entry.title, entry.details.year, entry.subtitles) == ("ch.final", 1999, ("en.vtt",))
    assert files[PLOT] == b"A mine reopens."
    assert looks(files["poster.jpg"]) == (426, 640, RED)
    assert looks(files[THUMBNAIL]) == (106, 160, RED)
    assert found.entries["Copper Hill - Interview"].details.extra_of == "Copper Hill"
    width, _, colour = looks(found.files("Copper Hill - Interview")[THUMBNAIL])
    assert (width, colour) == (160, None)


def test_changes_beside_a_film_are_noticed(film, data, capsys, caplog):
    def verb():
        publish(film.parent, data=data)
        return capsys.readouterr().out.split()[0]

    assert verb() == "Published"
    (film.parent / "movie.nfo").write_text(NFO + "\n")
    assert verb() == "Unchanged"
    (film.parent / "Poster.JPG").write_bytes(b"\xff\xd8 cut short")
    write_image(film.parent / "folder.jpg", BLUE, "mjpeg", "yuvj420p")
    (film.parent / "movie.nfo").write_text("<movie><title>Tin Hill</title></movie>")
    assert [verb(), verb()] == ["Published", "Unchanged"]
    assert "Poster.JPG' cannot be used as a poster" in caplog.text
    files = Published(data).files("Tin Hill")
    assert PLOT not in files and looks(files[THUMBNAIL])[2] == BLUE


@pytest.mark.parametrize("title", ["Mine", "ch.final"])
def test_a_given_title_and_the_details_outlast_the_catalog(title, film, data):
    publish(film, data=data, title=title)
    publish(film.parent, data=data)
    (data / "server" / "library" / "catalog").unlink()
    with pytest.raises(BoxnetError, match="No published video"):
        unpublish("Copper Hill", data=data)
    assert Published(data).entries[title].details == Details(year=1999)


def test_copies_do_not_take_turns_to_describe_a_video(film, data, tmp_path, capsys):
    for name in ("Other (2001).mp4", "zz.mp4"):
        shutil.copy(film, tmp_path / name)
    for _ in range(3):
        capsys.readouterr()
        publish(film.parent, tmp_path, data=data)
    assert "Published" not in capsys.readouterr().out
    publish(tmp_path / "zz.mp4", data=data)
    assert PLOT in Published(data).files("Copper Hill")


def test_episodes_are_known_by_any_path_and_either_title(
    make_video, data, tmp_path, monkeypatch, capsys
):
    show = tmp_path / "moss"
    first, second = (make_video(show / f"Season {n}" / "Episode 1.mp4", n) for n in (1, 2))
    (show / "tvshow.nfo").write_text(
        "<tvshow><title>Moss Lane</title><year>2019</year><plot>Rain.</plot></tvshow>"
    )
    first.with_suffix(".nfo").write_text("<episodedetails><title>Thaw</title></episodedetails>")
    write_image(show / "poster.png", RED)
    write_image(second.with_name("Episode 1-thumb.png"), BLUE)
    publish(first.parent, data=data)
    monkeypatch.chdir(second.parent)
    capsys.readouterr()
    publish(Path(second.name), data=data, json=True)
    (row,) = json.loads(capsys.readouterr().out)
    keys = ("title", "display_title", "series", "season", "episode", "year")
    assert [row[key] for key in keys] == [
        "Episode 1",
        "Moss Lane - S02E01",
        "Moss Lane",
        2,
        1,
        2019,
    ]
    found = Published(data)
    assert {title: looks(found.files(title)[THUMBNAIL])[2] for title in found.entries} == {
        "Moss Lane - S01E01 - Thaw": None,  # a frame, so that episodes can be told apart
        "Moss Lane - S02E01": BLUE,
    }
    for files in map(found.files, found.entries):
        assert (looks(files[SERIES_THUMBNAIL])[2], files[SERIES_PLOT]) == (RED, b"Rain.")
    lookup = Lookup({entry.id: entry for entry in found.entries.values()})
    assert lookup.find("moss lane - s02e01").hex() == row["id"]
    with pytest.raises(BoxnetError, match=r"matches 2 videos.*Moss Lane - S02E01"):
        unpublish("Episode 1", data=data)
    unpublish("Moss Lane - S02E01", data=data)
    assert list(Published(data).entries) == ["Moss Lane - S01E01 - Thaw"]
