import io
import json
import subprocess
from itertools import accumulate
from random import Random

import av
import pytest

from boxnet.errors import BoxnetError
from boxnet.limits import MAX_TIME_INDEX_POINTS
from server.publishing.indexing import IndexBuilder
from server.publishing.poster import make_poster
from server.publishing.probe import probe
from tests.support.clips import CONTAINERS, clip_as, convert, real_clip
from tests.support.needs import need_program


def probed(path):
    return probe(path, lambda done: None)


def packets_in(data):
    with av.open(io.BytesIO(data)) as container:
        origin = container.start_time / av.time_base
        return [
            (None if p.pts is None else float(p.pts * p.time_base) - origin, bytes(p))
            for p in container.demux()
            if p.size
        ]


def assert_prefixes_play(path, index, times):
    """The bytes that the index asks for by some time hold all that is shown by then."""
    data = path.read_bytes()
    packets = packets_in(data)
    for seconds in times:
        found = {packet for _, packet in packets_in(data[: index.offset_at(seconds)])}
        shown = [(at, packet) for at, packet in packets if at is not None and at <= seconds]
        assert shown
        assert [at for at, packet in shown if packet not in found] == []


def earliness(index, packets):
    """How long before its true time the index wants the first and last byte of each packet."""
    need, gaps = float("inf"), []
    for start, end, seconds in sorted(packets, reverse=True):
        need = min(need, max(seconds, 0))
        gaps += [need - index.time_at(start), need - index.time_at(end - 1)]
    return min(gaps), max(gaps)


def packets_by_ffprobe(path):
    entries = ["-show_entries", "packet=pos,size,dts_time:format=start_time", "-of", "json"]
    found = json.loads(
        subprocess.check_output([need_program("ffprobe"), "-v", "0", *entries, path])
    )
    origin = float(found["format"]["start_time"])
    return [
        (int(p["pos"]), int(p["pos"]) + int(p["size"]), float(p["dts_time"]) - origin)
        for p in found["packets"]
    ]


@pytest.mark.parametrize("container", CONTAINERS)
def test_every_container_is_understood(container):
    path = clip_as(container)
    result = probed(path)
    assert result.media_type == CONTAINERS[container][1]
    assert result.duration == pytest.approx(5.3, abs=0.1)
    assert result.time_index.offset_at(2) < 0.8 * path.stat().st_size
    if container not in ("mp4-index-last", "mov"):  # A prefix of these cannot be opened.
        assert_prefixes_play(path, result.time_index, [1.0, 2.2, 3.7, 4.9])
    with av.open(io.BytesIO(make_poster(path, result.duration))) as poster:
        frame = next(poster.decode())
        assert poster.streams.video[0].codec_context.name == "mjpeg"
    assert frame.width / frame.height == pytest.approx(16 / 9, abs=0.02)
    assert frame.to_ndarray(format="gray").std() > 20


@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize("share", [0.001, 0.5, 0.99])
def test_a_truncated_file_is_refused(container, share, tmp_path):
    data = clip_as(container).read_bytes()
    cut = tmp_path / f"cut{CONTAINERS[container][0]}"
    cut.write_bytes(data[: int(len(data) * share) | 1])
    with pytest.raises(BoxnetError, match="truncated"):
        probed(cut)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("live.mkv", "-c copy -live 1"),
        ("camera.m2ts", "-c copy -an"),
        ("mpeg1.mpg", "-t 2 -s 160x90 -ac 2"),
    ],
)
def test_other_forms_of_a_container_are_told_whole_from_cut(name, options, tmp_path):
    path = convert(real_clip(), tmp_path / name, options)
    assert probed(path).duration > 1.9
    path.write_bytes(path.read_bytes()[:-1001])
    with pytest.raises(BoxnetError, match="truncated"):
        probed(path)


@pytest.mark.parametrize("container", ["mp4", "mp4-index-last", "mp4-fragmented", "mov"])
def test_the_index_is_early_by_at_most_a_quarter_second(container):
    path = clip_as(container, seconds=20)
    packets, index = packets_by_ffprobe(path), probed(path).time_index
    least, most = earliness(index, packets)
    assert -1e-6 <= least <= most <= 0.25
    assert index.time_at(min(packets)[0]) == 0
    assert index.time_at(path.stat().st_size) - index.time_at(max(packets)[1]) < 0.01


def test_a_badly_interleaved_file_is_needed_early(tmp_path):
    # One fragment holds all of the picture, and then all of the sound.
    path = convert(real_clip(), tmp_path / "a.mp4", "-c copy -movflags empty_moov")
    index = probed(path).time_index
    assert index.offset_at(0) > 0.7 * path.stat().st_size
    assert earliness(index, packets_by_ffprobe(path))[0] >= -1e-6


@pytest.mark.parametrize("suffix", [".ts", ".mkv", ".mp4"])
@pytest.mark.parametrize("start", [3600, 95441])  # MPEG-TS timestamps wrap at 95,443.7 s.
def test_timestamps_need_not_start_at_zero(suffix, start, tmp_path):
    path = convert(real_clip(), tmp_path / f"a{suffix}", f"-c copy -output_ts_offset {start}")
    result = probed(path)
    assert result.duration == pytest.approx(5.3, abs=0.2)
    assert result.time_index.time_at(path.stat().st_size // 2) == pytest.approx(2, abs=0.5)


def test_joined_recordings_play_one_after_another(tmp_path):
    part = clip_as("ts").read_bytes()
    (tmp_path / "a.ts").write_bytes(part * 2)
    result = probed(tmp_path / "a.ts")
    assert result.duration == pytest.approx(10.6, abs=0.2)
    assert 4.8 < result.time_index.time_at(len(part)) <= 5.32


def test_a_broadcast_may_move_its_streams_in_mid_file(tmp_path):
    moved = convert(real_clip(), tmp_path / "b.ts", "-c copy -mpegts_start_pid 0x300")
    first = clip_as("ts").read_bytes()
    (tmp_path / "a.ts").write_bytes(first + moved.read_bytes() + first)
    assert probed(tmp_path / "a.ts").duration == pytest.approx(15.9, abs=0.3)


def test_a_broadcast_may_gain_streams_in_mid_file(tmp_path):
    silent = convert(real_clip(), tmp_path / "b.ts", "-an -c copy", seconds=40).read_bytes()
    richer = convert(real_clip(), tmp_path / "c.ts", "-map 0 -map 0:a -map 0:a -c copy")
    (tmp_path / "a.ts").write_bytes(silent + richer.read_bytes() + silent)
    duration = probed(tmp_path / "a.ts").duration
    assert duration == pytest.approx(85.3, abs=0.5)
    assert make_poster(tmp_path / "a.ts", duration)


@pytest.mark.parametrize(
    "options",
    [
        "-colorspace bt2020c",
        "-colorspace ictcp -pix_fmt yuv420p10le",
        "-colorspace ycgco -color_trc log100",
    ],
)
def test_a_poster_is_made_whatever_the_colours(options, tmp_path):
    path = convert(real_clip(), tmp_path / "a.mp4", f"-an -t 0.3 -s 162x90 {options}")
    with av.open(io.BytesIO(make_poster(path, 0.3))) as poster:
        assert next(poster.decode()).to_ndarray(format="gray").std() > 20


def test_sound_pictures_and_playlists_are_not_videos(tmp_path):
    convert(real_clip(), tmp_path / "sound.mp4", "-vn -c copy")
    convert(real_clip(), tmp_path / "still.mkv", "-an -c copy -frames:v 1")
    convert(real_clip(), tmp_path / "part.ts")
    (tmp_path / "list.mp4").write_text("ffconcat version 1.0\nfile part.ts\n")
    (tmp_path / "noise.mp4").write_bytes(Random(1).randbytes(100_000))
    for name in ("sound.mp4", "still.mkv", "list.mp4", "noise.mp4"):
        with pytest.raises(BoxnetError, match="not a video"):
            probed(tmp_path / name)


def test_a_poster_has_the_shape_that_players_show(tmp_path):
    path = convert(real_clip(), tmp_path / "a.mp4", "-an -t 1 -s 200x200 -aspect 2")
    with av.open(io.BytesIO(make_poster(path, 1))) as poster:
        frame = next(poster.decode())
    assert (frame.width, frame.height) == (400, 200)


@pytest.mark.parametrize(
    ("seed", "count", "frame_seconds", "bound"),
    [(1, 3000, 1 / 25, 0.25), (2, 300, 1.0, 0.25), (3, 5000, 1 / 120, 0.25), (4, 40_000, 0.2, 4)],
)
def test_thinning_never_makes_the_index_late(seed, count, frame_seconds, bound):
    random = Random(seed)
    sizes = [int(random.lognormvariate(8, 1.5)) + 1 for _ in range(count)]
    ends = list(accumulate(sizes, initial=5000))
    packets = [(ends[n], ends[n + 1], n * frame_seconds) for n in range(count)]
    builder = IndexBuilder(ends[-1] + 9000)
    for _, end, seconds in random.sample(packets, count):
        builder.need(seconds, end)
    index = builder.finish()
    least, most = earliness(index, packets)
    assert -1e-6 <= least <= most <= bound
    assert len(index.points) <= MAX_TIME_INDEX_POINTS


@pytest.mark.parametrize("suffix", [".mkv", ".mp4", ".avi"])
def test_tags_that_are_not_utf_8_do_no_harm(tmp_path, suffix):
    tags = "-metadata title=Am?lie -metadata:s:v title=Am?lie -metadata:s:v handler_name=Am?lie"
    path = convert(real_clip(), tmp_path / f"film{suffix}", f"-c copy {tags}")
    assert b"Am?lie" in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(b"Am?lie", "Amélie".encode("latin-1")))
    assert probe(path, lambda _: None).duration == pytest.approx(5.3, abs=0.2)
    assert make_poster(path, 5)
