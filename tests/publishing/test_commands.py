import json
import os

import pytest
from blake3 import blake3

from boxnet.errors import BoxnetError
from server.publishing.commands import publish, unpublish


def test_a_folder_is_published_around_its_bad_files(data, make_video, tmp_path, capsys):
    good = make_video(tmp_path / "deep" / "L’été 日本 #1%.mkv")
    make_video(tmp_path / "same again.mp4")
    make_video(tmp_path / os.fsdecode(b"vid\xe9o.mp4"), 1)
    (tmp_path / "cut.mp4").write_bytes(good.read_bytes()[:30_000])
    (tmp_path / "empty.mp4").touch()
    (tmp_path / "notes.avi").write_text("Not a video at all.\n" * 100)
    (tmp_path / "stray.srt").touch()
    (tmp_path / "loop").symlink_to(tmp_path)
    os.mkfifo(tmp_path / "pipe.mp4")
    with pytest.raises(BoxnetError, match="Published 2, and left out 5"):
        publish(tmp_path, tmp_path / "absent.mp4", data=data, json=True)
    output, errors = capsys.readouterr()
    first, second = json.loads(output)
    assert first == {
        "id": blake3(good.read_bytes()).hexdigest(),
        "title": "L’été 日本 #1%",
        "size": good.stat().st_size,
        "duration": pytest.approx(1, abs=0.1),
        "display_title": "L’été 日本 #1%",
    } | dict.fromkeys(("series", "season", "episode", "year"))
    assert second["title"] == "vidéo"
    for reason in (
        "cut.mp4'. It is truncated",
        "empty.mp4'. It is empty",
        "notes.avi'. It is not a video",
        "pipe.mp4'. It is not an ordinary file",
        "absent.mp4'. No such file",
        "stray.srt' matches no video",
    ):
        assert reason in errors


def test_files_that_go_with_a_video_are_no_error(data, make_video, tmp_path, capsys, caplog):
    films = make_video(tmp_path / "films" / "a.mp4").parent
    (films / "a.en.srt").write_text("00:00:00,100 --> 00:00:00,900\nHello\n")
    for name in ("a.jpg", "cover.PNG", ".DS_Store", "Thumbs.db"):
        (films / name).write_bytes(b"x")
    publish(films, data=data / "server", title="Two\nlines \x1b[2J")
    output, errors = capsys.readouterr()
    assert "Two lines  [2J (0:01, " in output
    assert errors == ""
    assert ["a.jpg" in each or "cover.PNG" in each for each in caplog.messages] == [True, True]
    with pytest.raises(BoxnetError, match="No video was found"):
        publish(films / "a.jpg", data=data)


def test_a_terminal_shows_progress_beside_clean_json(
    data, make_video, tmp_path, capsys, monkeypatch
):
    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    monkeypatch.setenv("TERM", "xterm")
    publish(make_video(tmp_path / "[red]a.mp4"), data=data, json=True)
    output, errors = capsys.readouterr()
    assert json.loads(output)[0]["title"] == "[red]a"
    assert "Copying 1/1 [red]a.mp4" in errors


def test_a_title_is_checked_before_any_work(data, make_video, tmp_path):
    paths = [make_video(tmp_path / f"{number}.mp4", number) for number in range(2)]
    with pytest.raises(BoxnetError, match="--title names one video"):
        publish(*paths, data=data, title="Both")
    with pytest.raises(BoxnetError, match="1 to 300 characters"):
        publish(paths[0], data=data, title="x" * 301)
    assert not list((data / "server" / "library" / "videos").iterdir())


def test_unpublish_takes_ids_prefixes_and_titles(data, make_video, tmp_path, capsys):
    names = ["a/Twin", "b/Twin", "Solo"]
    paths = [make_video(tmp_path / f"{name}.mp4", number) for number, name in enumerate(names)]
    publish(*paths, data=data, json=True)
    ids = [row["id"] for row in json.loads(capsys.readouterr().out)]
    for wanted, message in (
        ("Twin", "matches 2 videos"),
        ("solo", "Did you mean 'Solo'"),
        (ids[0][:2], "at least 4 digits"),
    ):
        with pytest.raises(BoxnetError, match=message):
            unpublish(ids[2], wanted, data=data)
    unpublish(ids[0], ids[1][:8].upper(), "Solo", ids[2], data=data, json=True)
    assert [row["id"] for row in json.loads(capsys.readouterr().out)] == ids
    assert not list((data / "server" / "library" / "videos").iterdir())


def test_the_networks_own_folders_are_not_searched_for_videos(data, make_video, capsys):
    make_video(data / "a.mp4")
    publish(data, data=data / "server")
    assert capsys.readouterr().err == ""
