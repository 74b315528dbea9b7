"""Renditions look and sound as a good player would show the source."""

import numpy as np
import pytest
from pytest import approx

from tests.renditions.studio import flashes, frames, luma, samples

long = pytest.mark.long
CORNER = '-f lavfi -i "color=black:96x48,drawbox=0:0:24:16:white:fill" -t 0.2'


def sizes(made):
    listed = [(rung.width, rung.height) for rung in made.entry.renditions.rungs]
    assert listed[-1] == (frames(made)[0].width, frames(made)[0].height)
    return listed


def colour(frame):
    """Red, green and blue at the centre, by the matrix that the frame names."""
    red, blue = {1: (0.2126, 0.0722), 5: (0.299, 0.114), 6: (0.299, 0.114)}[frame.colorspace]
    y, u, v = (memoryview(plane)[plane.line_size * 4 + 4] for plane in frame.planes)
    y, u, v = (y - 16) / 219, (u - 128) / 224, (v - 128) / 224
    r, b = y + 2 * (1 - red) * v, y + 2 * (1 - blue) * u
    return [255 * each for each in (r, (y - red * r - blue * b) / (1 - red - blue), b)]


@pytest.mark.parametrize(
    "matrix",
    [(0, 1, -1, 0), (0, -1, 1, 0), (-1, 0, 0, -1), (-1, 0, 0, 1), (0, 1, 1, 0)],
    ids=["right", "left", "upside down", "mirrored", "mirrored and turned"],
)
def test_a_turned_picture_is_made_upright_as_ffmpeg_shows_it(studio, matrix):
    path = studio.make("phone.mp4", f"{CORNER} -c:v libx264")
    data = bytearray(path.read_bytes())
    for at, value in zip((0, 4, 12, 16), matrix, strict=True):
        at += data.index(b"tkhd") + 44
        data[at : at + 4] = (value << 16).to_bytes(4, signed=True)
    path.write_bytes(data)
    shown = studio.make("shown.gray", "-i phone.mp4 -frames:v 1 -pix_fmt gray -f rawvideo")
    frame = frames(studio.convert(path))[0]
    assert (frame.width, frame.height, frame.rotation) == (
        *((96, 48) if matrix[0] else (48, 96)),
        0,
    )
    assert np.array_equal(luma(frame).ravel() > 128, np.fromfile(shown, np.uint8) > 128)


@pytest.mark.parametrize(
    ("name", "size", "coding", "expected"),
    [
        ("wide.mpg", "180x144", "-aspect 16:9 -c:v mpeg2video", (256, 144)),
        ("odd.mkv", "67x49", "-vf scale=67:49 -c:v ffv1 -pix_fmt yuv444p", (66, 48)),
        pytest.param("narrow.mkv", "180x120", "-aspect 4:3 -c:v libx264", (160, 120), marks=long),
        pytest.param("4k.mkv", "3840x1600", "-c:v mpeg4", (1920, 800), marks=long),
        pytest.param("upright.mkv", "1080x1920", "-c:v mpeg4", (1080, 1920), marks=long),
    ],
)
def test_pixels_become_square_and_the_picture_no_larger(studio, name, size, coding, expected):
    made = studio.convert(studio.make(name, f"{flashes(size=size)} -t 0.2 {coding}"))
    assert sizes(made)[-1] == expected
    assert made.entry.renditions.sound == ()


@pytest.mark.parametrize("coding", ["mpeg2video -q:v 2", pytest.param("libx264", marks=long)])
def test_interlacing_leaves_no_combs(studio, coding):
    moving = "color=black:128x64:50[a];color=white:32x64:50[b];[a][b]overlay=x=n*4"
    options = f"-t 0.4 -vf interlace=lowpass=0 -flags +ildct+ilme -c:v {coding}"
    made = studio.convert(studio.make("tv.ts", f'-f lavfi -i "{moving}" {options}'))
    picture = luma(frames(made)[4])
    assert np.abs(picture[0::2] - picture[1::2]).mean() < 1  # It is 13 with combs.
    assert not frames(made)[4].interlaced_frame


def _tagged(transfer, primaries="bt2020", matrix="bt2020nc"):
    tags = f"-color_trc {transfer} -color_primaries {primaries} -colorspace {matrix}"
    made = f"zscale=tin=709:pin=709:t={transfer}:p={primaries}:m={matrix}:r=tv:npl=203"
    return f"-vf format=gbrp,{made},format=yuv420p10le {tags} -c:v libx264"


@pytest.mark.parametrize(
    "coding",
    [
        _tagged("smpte2084"),
        "-pix_fmt yuv422p10le -c:v libx264",
        "-pix_fmt yuvj420p -c:v libx264",
        pytest.param(_tagged("arib-std-b67"), marks=long),
        pytest.param(_tagged("bt709"), marks=long),
        pytest.param("-pix_fmt rgb24 -c:v png", marks=long),
        pytest.param("-pix_fmt yuv420p10le -c:v libx265 -x265-params log-level=none", marks=long),
        pytest.param("-vf scale=out_color_matrix=bt709 -colorspace bt709 -c:v ffv1", marks=long),
    ],
    ids=["HDR10", "10 bits", "full range", "HLG", "wide gamut", "RGB", "HEVC", "small BT.709"],
)
def test_colours_come_out_as_they_were_meant(studio, coding):
    source = "-f lavfi -i color=0xA05028:64x48,format=rgb24 -t 0.2"
    made = studio.convert(studio.make("colour.mkv", f"{source} {coding}"))
    frame = frames(made)[0]
    assert frame.format.name == "yuv420p"
    assert colour(frame) == approx([0xA0, 0x50, 0x28], abs=10)


@long
def test_highlights_of_hdr_keep_their_detail(studio):
    ramp = "color=black:256x16,format=yuv420p10le,geq=lum=64+X*2.55:cb=512:cr=512"  # to 950 nits
    tags = "-color_trc smpte2084 -color_primaries bt2020 -colorspace bt2020nc"
    made = studio.convert(studio.make("ramp.mkv", f"-f lavfi -i {ramp} -t 0.2 {tags} -c:v ffv1"))
    row = luma(frames(made)[0])[8]
    assert (row[0], row[-1]) == approx((16, 235), abs=4)
    assert (np.diff(row[15::16]) > 1).all()


def test_surround_sound_keeps_its_speech_and_does_not_clip(studio):
    tone = "0.9*sin(2*PI*500*t)"
    channels = "|".join(tone if name == "C" else f"{tone}*gt(t,1)" for name in "LRCSlr")
    inputs = f"{flashes()} -f lavfi -i \"aevalsrc='{channels}':c=5.1:s=48000\""
    made = studio.convert(studio.make("film.mkv", f"{inputs} -t 2 -c:v mpeg4 -c:a ac3"))
    heard = np.abs(samples(made))
    assert heard[:, 10_000:40_000].max(axis=1) == approx([0.64, 0.64], abs=0.05)
    assert 0.8 < heard[:, 60_000:90_000].max() < 1.05


def test_a_3d_video_gets_a_warning(studio, caplog):
    coding = "-c:v mpeg4 -metadata:s:v stereo_mode=left_right"
    studio.convert(studio.make("deep.mkv", f"{CORNER} {coding}"))
    assert "It is a 3D or 360° video" in caplog.text


@long
def test_dolby_vision_with_nothing_beneath_gets_a_warning(studio, caplog):
    coding = "-c:v libx265 -x265-params log-level=none -tag:v hvc1"
    path = studio.make("dolby.mp4", f"{flashes()} -t 0.2 {coding}")
    path.write_bytes(path.read_bytes().replace(b"hvc1", b"dvh1"))
    studio.convert(path)
    assert "green and purple" in caplog.text
