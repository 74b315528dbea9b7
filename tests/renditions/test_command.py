"""`boxnet publish --adaptive` from start to end, and what it leaves in the library."""

import pytest

from boxnet.errors import BoxnetError
from boxnet.wire.folders import load_publisher_key
from server.library import FolderLibrary
from server.publishing.commands import publish, unpublish
from server.publishing.progress import CONVERTING, Lines
from server.publishing.renditions import mp4
from server.publishing.renditions.rungs import EncodedRung
from tests.renditions.studio import beep_times, beeps, flash_times, flashes, frames
from tests.support.adaptive import adaptive_source, read_adaptive
from tracker.membership.new_network import found_network

SHORT = f"{flashes(1)} {beeps(1)}"


@pytest.fixture
def data(tmp_path):
    found_network(tmp_path / "network", ["127.0.0.1"])
    return tmp_path / "network"


def library_of(data):
    key = load_publisher_key(data / "server").public_key()
    return FolderLibrary(data / "server" / "library", key)


def files_of(folder):
    return sorted(path for path in folder.rglob("*") if path.is_file())


@pytest.mark.long
def test_a_title_gets_rungs_and_a_rendition_for_each_language(studio):
    made = studio.convert(adaptive_source(studio.folder / "film.mkv", 4, languages=("eng", "fra")))
    renditions = made.entry.renditions
    assert [each.label for each in renditions.sound] == ["English", "Français"]
    low, top = (made.fragments[each.id] for each in renditions.rungs)
    assert low.microseconds == top.microseconds == [2_000_000] * 2
    assert sum(low.sizes) < 0.5 * sum(top.sizes)


def test_files_that_browsers_will_not_play_are_named_until_converted(studio, data, capsys):
    studio.make("plain.mp4", f"{SHORT} -c:v libx264 -c:a aac")
    surround = studio.make("surround.mkv", f"{SHORT} -c:v libx264 -c:a ac3")
    publish(studio.folder / "plain.mp4", surround, data=data)
    advice = capsys.readouterr().err
    assert "--adaptive" in advice
    assert "surround.mkv (ac3 sound)" in advice
    assert "plain.mp4" not in advice

    publish(surround, data=data, adaptive=True)
    publish(surround, data=data)
    output, advice = capsys.readouterr()
    assert (output.count("Converted"), advice) == (1, "")


def test_a_failure_keeps_the_original_and_the_next_file_is_converted(
    studio, data, monkeypatch, capsys
):
    first = studio.make("a.avi", f"{flashes(1, size='32x32')} -c:v mpeg4")
    second = studio.make("b.avi", f"{flashes(1)} -c:v mpeg4")
    add = EncodedRung.add

    def failing(rung, numbered):
        if numbered[1].width == 32:
            raise OSError(28, "No space left on device")
        add(rung, numbered)

    def converted():
        entries = library_of(data).catalog().entries.values()
        return {each.title: bool(each.renditions) for each in entries}

    with monkeypatch.context() as patch:
        patch.setattr(EncodedRung, "add", failing)
        with pytest.raises(BoxnetError, match="Published 2, but could not convert 1"):
            publish(first, second, data=data, adaptive=True)
    assert "The original is still published" in capsys.readouterr().err
    assert converted() == {"a": False, "b": True}
    publish(first, second, data=data, adaptive=True)
    assert capsys.readouterr().out.count("Converted") == 1
    assert converted() == {"a": True, "b": True}


def test_an_interrupted_conversion_goes_on_where_it_was(studio, monkeypatch):
    inputs = flashes(10, every=3) + beeps(10, every=3)
    path = studio.make("film.mkv", f"{inputs} -c:v mpeg4 -bf 2 -c:a pcm_s16le")
    id, cut, encoded = studio.publisher.publish(path).id, mp4.TrackFile.cut, []

    def cut_until_full(track):
        cut(track)
        if any(mp4.whole_fragments(each) == 2 for each in studio.library.rglob("64x48.*.mp4")):
            assert path.read_bytes().startswith(b"".join(studio.reader().segment(id, 0)))
            raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(mp4.TrackFile, "cut", cut_until_full)
        with pytest.raises(BoxnetError, match="space"):
            studio.publisher.convert(path, id)
    [rung] = studio.library.rglob("64x48.*.mp4")
    rung.write_bytes(rung.read_bytes() + b"\0\0\1\0moof, cut short")

    add = EncodedRung.add
    monkeypatch.setattr(
        EncodedRung, "add", lambda rung, frame: (encoded.append(frame[0]), add(rung, frame))
    )
    made = studio.convert(path)
    assert encoded == list(range(100, 250))
    assert [frame.time for frame in frames(made)] == pytest.approx([n / 25 for n in range(250)])
    for times in (flash_times(made), beep_times(made)):
        assert times == pytest.approx([0.4, 3.4, 6.4, 9.4], abs=0.03)
    assert not list(studio.library.rglob("*.mp4"))


def test_only_what_is_lost_is_made_again_and_unpublishing_removes_all(studio, data):
    path = studio.make("film.avi", f"{SHORT} -c:v mpeg4 -c:a mp2")
    folder = data / "server" / "library"
    publish(path, data=data, adaptive=True)
    [entry] = library_of(data).catalog().entries.values()
    [rung], [sound] = entry.renditions.rungs, entry.renditions.sound
    [content] = folder.rglob(f"{sound.id.hex()}/content")
    content.write_bytes(bytes(sound.size))

    publish(path, data=data, adaptive=True, title="Renamed")
    made = read_adaptive(library_of(data), entry.id)
    assert made.entry.renditions.rungs == (rung,)
    assert beep_times(made) == pytest.approx([0.4], abs=0.03)

    unpublish("Renamed", data=data)
    assert [each.name for each in files_of(folder)] == ["catalog", "lock", "version"]


def test_a_log_gets_the_time_left_of_a_resumed_conversion(capsys):
    times = iter([0, 10, 20, 40])
    lines = Lines("film.mkv", lambda: next(times))
    for done in (500, 600, 700, 900):
        lines.show(CONVERTING, done, 1000)
    assert capsys.readouterr().err.splitlines() == [
        "Converting film.mkv: 60%, 0:40 left",
        "Converting film.mkv: 90%, 0:10 left",
    ]
