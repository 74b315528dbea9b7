"""Picture and sound stay in step, whatever the source's timestamps do."""

import pytest
from pytest import approx

from tests.renditions.studio import beep_times, beeps, flash_times, flashes, frames, samples

BOTH = f"{flashes()} {beeps()}"
TIMES = [0.4, 1.4, 2.4, 3.4]
long = pytest.mark.long


def assert_in_step(made, times, seconds=0.03):
    assert flash_times(made) == approx(times, abs=seconds)
    assert beep_times(made) == approx(times, abs=seconds)


@pytest.mark.parametrize(
    ("name", "coding"),
    [
        ("copied.mp4", "-c:v libx264 -g 50 -c:a aac"),
        ("xvid.avi", "-c:v mpeg4 -bf 2 -c:a libmp3lame"),
        ("broadcast.ts", "-c:v mpeg2video -bf 2 -c:a ac3 -output_ts_offset 5000"),
        pytest.param("copied.mkv", "-c:v libx264 -g 50 -c:a aac", marks=long),
        pytest.param("copied.ts", "-c:v libx264 -g 50 -c:a aac", marks=long),
        pytest.param("wrapping.ts", "-c:v mpeg2video -c:a mp2 -output_ts_offset 95440", marks=long),
        pytest.param("h264.avi", "-c:v libx264 -c:a pcm_s16le -ar 22050", marks=long),
        pytest.param("disc.vob", "-c:v mpeg2video -bf 2 -c:a ac3 -ac 6", marks=long),
        pytest.param("late.mkv", "-c:v mpeg4 -c:a flac -ar 44100 -output_ts_offset 30", marks=long),
        pytest.param("web.webm", "-c:v libvpx-vp9 -deadline realtime -c:a libopus", marks=long),
        pytest.param("old.ogv", "-c:v libtheora -c:a libvorbis", marks=long),
        pytest.param("camera.mov", "-c:v mjpeg -c:a pcm_s24le -ar 96000", marks=long),
        pytest.param("disc.mkv", "-c:v mpeg4 -c:a truehd -strict -2", marks=long),
    ],
)
def test_every_container_starts_at_zero_and_in_step(studio, name, coding):
    made = studio.convert(studio.make(name, f"{BOTH} {coding}"))
    assert frames(made)[0].time == 0
    assert_in_step(made, TIMES, 0.045)


def test_sound_that_starts_late_pauses_and_ends_early_is_filled_with_silence(studio):
    heard = "between(t,1,2)+between(t,3,4)"
    coding = f"-af \"aselect='{heard}'\" -c:v mpeg4 -c:a pcm_s16le"
    made = studio.convert(studio.make("gaps.mkv", f"{flashes(6)} {beeps()} {coding}"))
    assert beep_times(made) == approx([1.4, 3.4], abs=0.01)
    assert samples(made).shape[1] / 48000 == approx(6, abs=0.03)


def test_a_picture_that_starts_late_and_ends_early_is_held(studio):
    coding = "-vf \"select='between(t,1,3)'\" -vsync passthrough -c:v libx264 -c:a pcm_s16le"
    made = studio.convert(studio.make("short.mkv", f"{BOTH} {coding}"))
    assert flash_times(made) == approx([1.4, 2.4], abs=0.01)
    assert beep_times(made) == approx(TIMES, abs=0.01)
    assert len(frames(made)) == 100


def test_a_variable_frame_rate_becomes_steady(studio):
    kept = "lt(t,2)+not(mod(n,6))"
    coding = f"-t 4 -vf \"select='{kept}'\" -vsync vfr -c:v libx264 -c:a aac"
    made = studio.convert(studio.make("phone.mp4", f"{flashes(rate=30)} {beeps()} {coding}"))
    assert made.entry.renditions.rungs[-1].frame_rate == 30
    assert [frame.time for frame in frames(made)] == approx([n / 30 for n in range(120)])
    assert_in_step(made, TIMES)


def test_recordings_that_were_joined_follow_on_though_size_and_channels_change(studio):
    coding = "-t 2 -c:v mpeg2video -c:a ac3"
    parts = [
        studio.make("1.ts", f"{flashes()} {beeps()} {coding} -ac 2 -output_ts_offset 900"),
        studio.make("2.ts", f"{flashes(size='128x80')} {beeps()} {coding} -ac 6"),
    ]
    (studio.folder / "joined.ts").write_bytes(b"".join(part.read_bytes() for part in parts))
    made = studio.convert(studio.folder / "joined.ts")
    assert flash_times(made) == approx(TIMES, abs=0.1)
    assert beep_times(made) == approx(flash_times(made), abs=0.04)
    assert {(frame.width, frame.height) for frame in frames(made)} == {(64, 48)}


@long
def test_the_start_that_an_edit_list_cuts_stays_cut(studio):
    studio.make("whole.mp4", f"{BOTH} -c:v libx264 -c:a aac")
    made = studio.convert(studio.make("cut.mp4", "-ss 1 -i whole.mp4 -c copy"))
    assert_in_step(made, TIMES[:3])


@long
@pytest.mark.parametrize("speed", [0.998, 1.002])
def test_sound_whose_clock_drifts_is_in_step_at_the_end(studio, speed):
    """In these two minutes, counting its samples would put it 0.24 s out."""
    inputs = flashes(122, every=60, rate="24000/1001", size="32x32") + beeps(
        122, every=60, rate=8000
    )
    coding = f"-af asetrate={round(8000 * speed)},asetpts=PTS*{speed} -c:v mpeg4"
    made = studio.convert(studio.make("long.mkv", f"{inputs} {coding} -c:a pcm_s16le"))
    assert made.entry.renditions.rungs[-1].frame_rate == 23.976
    assert_in_step(made, [0.41 + 60 * minute for minute in range(3)], 0.035)
