"""Files that were never filled in are refused, and files that only look so are not."""

from random import Random

import pytest

from boxnet.errors import BoxnetError
from server.publishing.completeness.containers import RawFile
from server.publishing.completeness.zeros import MIN_RUN_BYTES, ZeroRuns
from server.publishing.probe import probe
from tests.support.clips import CONTAINERS, clip_as, convert, real_clip

PIECE_BYTES = 16 * 1024  # the least that BitTorrent asks for
LAYOUTS = [name for name in CONTAINERS if name not in ("mov", "webm")]  # like MP4 and MKV
_BLANK = "-t 0.3 -vf crop=320:180,drawbox=c=black:t=fill -af volume=0"


def with_zeros(source, start, stop, folder):
    data = bytearray(source.read_bytes())
    data[start:stop] = bytes(len(data[start:stop]))
    path = folder / f"holed{source.suffix}"
    path.write_bytes(data)
    return path


@pytest.mark.parametrize("container", LAYOUTS)
def test_a_hole_is_found_anywhere(container, tmp_path):
    source, random = clip_as(container), Random(container)
    size = source.stat().st_size
    pieces = range(0, size - PIECE_BYTES, PIECE_BYTES)
    starts = [0, *random.sample(pieces, 3), random.randrange(size - PIECE_BYTES)]
    holes = [(start, start + PIECE_BYTES) for start in starts]
    for start, stop in [*holes, (size * 2 // 5, size), (size - PIECE_BYTES - 7, size), (0, size)]:
        with pytest.raises(BoxnetError, match="incomplete"):
            probe(with_zeros(source, start, stop, tmp_path), int)


def test_a_hole_in_a_long_index_is_found(tmp_path):
    path = convert(real_clip(), tmp_path / "a.mp4", "-c copy -movflags +faststart", seconds=60)
    start = path.read_bytes().index(b"stsz") + 100
    with pytest.raises(BoxnetError, match="incomplete"):
        probe(with_zeros(path, start, start + MIN_RUN_BYTES, tmp_path), int)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("raw.avi", f"{_BLANK} -c:v rawvideo -pix_fmt bgr24 -c:a pcm_s16le"),
        ("raw.mov", f"{_BLANK} -c:v rawvideo -pix_fmt rgb24 -c:a pcm_s24le"),
        ("silent.mkv", f"{_BLANK} -preset ultrafast -c:a pcm_s16le"),
        (
            "lossless.avi",
            f"{_BLANK} -an -c:v huffyuv -pix_fmt rgb24 -vf scale=640:360,lutrgb=0:0:0",
        ),
        (
            "stuffed.mkv",
            f"{_BLANK} -an -c:v mpeg2video -b:v 8M -minrate 8M -maxrate 8M -bufsize 1M",
        ),
        (
            "stuffed.mpg",
            f"{_BLANK} -an -b:v 8M -minrate 8M -maxrate 8M -bufsize 1M -packetsize 60k",
        ),
        ("studio.mov", f"{_BLANK} -an -t 0.2 -s 1280x720 -c:v dnxhd -b:v 60M -pix_fmt yuv422p"),
        ("reserved.mp4", "-c copy -moov_size 300000"),
        ("reserved.mkv", "-c copy -reserve_index_space 300000"),
        (
            "disc.mpg",
            f"{_BLANK} -ac 2 -t 2 -b:v 20k -maxrate 20k -bufsize 50k -f vcd -packetsize 2324",
        ),
    ],
)
def test_silence_black_frames_and_reserved_room_are_no_holes(name, options, tmp_path):
    path = convert(real_clip(), tmp_path / name, options)
    assert bytes(MIN_RUN_BYTES) in path.read_bytes()
    assert probe(path, int).duration > 0.1


@pytest.mark.parametrize("container", LAYOUTS)
@pytest.mark.parametrize("length", [100, 200_000])
def test_padding_after_the_end_is_no_hole(container, length, tmp_path):
    path = clip_as(container, folder=tmp_path)
    path.write_bytes(path.read_bytes() + bytes(length))
    assert probe(path, int).duration == pytest.approx(5.3, abs=0.1)


def test_runs_are_found_exactly_wherever_the_reads_fall(tmp_path):
    random, data, expected = Random(0), bytearray(), []
    for _ in range(60):
        data += b"x" * random.choice([1, 70_000, 2**20 - len(data) % 2**20 - 9 or 1])
        length = random.choice([MIN_RUN_BYTES - 1, MIN_RUN_BYTES, 50_000, 1_100_000])
        expected += [(len(data), len(data) + length)] * (length >= MIN_RUN_BYTES)
        data += bytes(length) + b"x" * (len(expected) < 30)
        if len(expected) == 30:
            break
    (tmp_path / "a").write_bytes(data)
    with (tmp_path / "a").open("rb") as file:
        assert ZeroRuns(RawFile(file)).all() == expected
