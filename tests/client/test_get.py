"""`videos` and `get`, against the real HTTP endpoint over plain files."""

import asyncio
import fcntl
import json
import threading
from contextlib import AsyncExitStack
from pathlib import Path
from random import Random

import pytest
from blake3 import blake3
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from boxnet.cli.client import saving
from boxnet.cli.client.catalog import Video, choose
from boxnet.errors import BoxnetError
from boxnet.media.details import Details
from tests.support.command import run_boxnet
from tests.support.file_videos import CHUNK_BYTES, FileVideos, serving_box

SIZE = 10 * CHUNK_BYTES + 7
AWKWARD = "L’été [red]日本[/red]\x1b[2J\n\u202e#1%"


class ServedBox(FileVideos):
    def publish(self, title, file_name="film.mp4", **changes):
        """Returns the content, whose hash is the id."""
        data = Random(title).randbytes(SIZE)
        path, video = self.folder / f"{len(self.catalog)}.mp4", blake3(data).digest()
        path.write_bytes(data)
        by_title = bytes.fromhex(self.add(path, title, file_name=file_name, **changes))
        self.catalog[video] = replace(self.catalog.pop(by_title), id=video)
        self._paths[video] = path
        return data

    def run(self, *arguments):
        return run_boxnet(*arguments, "--box", self.url)


@pytest.fixture
def box(tmp_path, monkeypatch):
    monkeypatch.setattr(saving, "RETRY_PAUSES_SECONDS", (0.0,))
    served, loop, stack = ServedBox(), asyncio.new_event_loop(), AsyncExitStack()
    served.folder = tmp_path
    served.url = loop.run_until_complete(stack.enter_async_context(serving_box(served)))
    thread = threading.Thread(target=loop.run_forever)
    thread.start()
    yield served
    loop.call_soon_threadsafe(loop.stop)
    thread.join()
    loop.run_until_complete(stack.aclose())
    loop.close()


def files_here():
    return {path.name: path.read_bytes() for path in Path().iterdir()}


def interrupted(box, name):
    box.fail_from = 4 * CHUNK_BYTES
    outcome = box.run("get", name)
    box.fail_from = float("inf")
    assert outcome.status == 1 and "server is down" in outcome.err and "is kept" in outcome.err
    [part] = Path().iterdir()
    assert part.suffix == ".part"
    return part


def test_either_title_names_a_video(box):
    old = box.publish("Slate.1984.720p", "old.mp4", details=Details("Slate", year=1984))
    new = box.publish("Slate.2021.720p", "new.mp4", details=Details("Slate", year=2021))
    episode = box.publish("Episode 1", details=Details("Moss Lane - S02E01", "Moss Lane", 2, 1))
    assert "2 videos match 'Slate'" in box.run("get", "Slate").err
    for name in ("Slate.1984.720p", "Slate (2021)", "moss s02e01"):
        box.run("get", name)
    assert files_here() == {"old.mp4": old, "new.mp4": new, "film.mp4": episode}
    assert box.run("videos", "episode").out.endswith("  Moss Lane - S02E01\n")
    [found] = json.loads(box.run("videos", "moss", "--json").out)
    assert found == box.catalog[blake3(episode).digest()].brief()


def test_titles_stay_text(box):
    box.publish(AWKWARD, "../L’été 日本\x1b #1%.mkv")
    box.publish("Other")
    listing = box.run("videos").out
    assert listing.count("\n") == 2 and "[red]日本[/red]" in listing
    saved = box.run("get", "l'ete")
    assert not {"\x1b", "\u202e"} & set(listing + saved.out + saved.err)
    assert list(files_here()) == ["_L’été 日本  #1%.mkv"]
    assert [each["title"] for each in json.loads(box.run("videos", "日本", "--json").out)] == [
        AWKWARD
    ]


def test_get_downloads_at_full_speed_and_only_once(box):
    data = box.publish("Film")
    first, second = box.run("get", "film", "--json"), box.run("get", "film", "--json")
    assert files_here() == {"film.mp4": data}
    assert box.reads == [(0, SIZE, 1.0, True)]
    assert [json.loads(each.out)["bytes_fetched"] for each in (first, second)] == [SIZE, 0]
    assert json.loads(first.out)["path"] == str(Path("film.mp4").absolute())
    assert "100%" in first.err


def test_an_interrupted_download_goes_on_where_it_stopped(box):
    data = box.publish("Film")
    kept = interrupted(box, "Film").stat().st_size
    assert json.loads(box.run("get", "Film", "--json").out)["bytes_fetched"] == SIZE - kept < SIZE
    assert box.reads[-1][0] == kept
    assert files_here() == {"film.mp4": data}


@pytest.mark.parametrize("damage", [b"x" * 1000, b"x" * (SIZE + 1)], ids=["changed", "too long"])
def test_a_damaged_part_is_fetched_again(box, damage):
    data = box.publish("Film")
    interrupted(box, "Film").write_bytes(damage)
    assert box.run("get", "Film").status == 0
    assert files_here() == {"film.mp4": data}


def test_false_bytes_are_not_saved(box):
    box.publish("Film")
    (box.folder / "0.mp4").write_bytes(bytes(SIZE))
    outcome = box.run("get", "Film")
    assert outcome.status == 1 and "hash" in outcome.err
    assert files_here() == {}


def test_another_file_is_replaced_only_when_asked(box):
    data = box.publish("Film")
    Path("film.mp4").write_bytes(b"mine")
    assert "--force" in box.run("get", "Film").err
    box.fail_from = 0
    assert box.run("get", "Film", "--force").status == 1
    assert files_here() == {"film.mp4": b"mine"}
    box.fail_from = float("inf")
    assert box.run("get", "Film", "--force").status == 0
    assert files_here() == {"film.mp4": data}


def test_a_file_that_appears_meanwhile_is_kept(box):
    box.publish("Film")
    read = box.read
    box.read = lambda *wanted, **how: Path("film.mp4").write_text("mine") and read(*wanted, **how)
    assert "--force" in box.run("get", "Film").err
    assert Path("film.mp4").read_text() == "mine"


def test_two_downloads_do_not_share_a_part(box):
    box.publish("Film")
    with interrupted(box, "Film").open("rb") as part:
        fcntl.flock(part, fcntl.LOCK_EX)
        assert "Another `boxnet get`" in box.run("get", "Film").err


def test_output_is_a_file_or_a_folder(box, tmp_path):
    data = box.publish("Film")
    for output, path in ((tmp_path, tmp_path / "film.mp4"), ("x.bin", Path("x.bin"))):
        assert box.run("get", "Film", "-o", output).status == 0
        assert path.read_bytes() == data
    assert "no folder" in box.run("get", "Film", "-o", "missing/").err


def listed(video, title="", file_name=""):
    return Video(video.ljust(64, "0"), title, 1, 1.0, file_name)


def test_the_most_exact_match_is_chosen():
    titles = {"2012": "Alien", "aaaa1": "Aliens", "aaaa2": "2012", "bbbb": "Night Train"}
    videos = [listed(video, title) for video, title in titles.items()]
    chosen = {"alien": 0, "2012": 2, "20120": 0, "AAAA1": 1, " train  night": 3, videos[1].id: 1}
    for name, place in chosen.items():
        assert choose(videos, name) is videos[place]
    for name, words in {
        "aaaa": "2 videos",
        "ali": "2 videos",
        "bb": "No title",
        " ": "Name",
    }.items():
        with pytest.raises(BoxnetError, match=words):
            choose(videos, name)


@settings(max_examples=60, derandomize=True, database=None, deadline=None)
@given(st.lists(st.text() | st.sampled_from(["..", "/", "\\", "-", ".mp4", "\0", "日" * 99])))
def test_any_published_name_gives_a_plain_file_name(pieces):
    name = saving.safe_name(listed("ab", file_name="".join(pieces)))
    assert name[0] not in ".-" and not set(name) & set("/\\\0\x1b:")
    assert len(name.encode()) <= 255
