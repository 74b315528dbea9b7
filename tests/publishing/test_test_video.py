import av
import numpy as np
import pytest

from server.publishing.test_video import make_test_video


@pytest.mark.parametrize("bits_per_second", [300_000, 8_000_000])
def test_it_moves_and_sounds_at_the_asked_rate(bits_per_second, tmp_path):
    path = tmp_path / "a.mp4"
    make_test_video(path, seconds=3.5, bits_per_second=bits_per_second)
    data = path.read_bytes()
    assert len(data) * 8 / 3.5 == pytest.approx(bits_per_second, rel=0.15)
    assert data.index(b"moov") < data.index(b"mdat")
    with av.open(str(path)) as container:
        assert [stream.codec_context.name for stream in container.streams] == ["h264", "aac"]
        frames = list(container.decode())
    pictures = [frame.to_ndarray() for frame in frames if isinstance(frame, av.VideoFrame)]
    sound = np.hstack([frame.to_ndarray() for frame in frames if isinstance(frame, av.AudioFrame)])
    assert len(pictures) == 84
    assert abs(pictures[0].astype(int) - pictures[-1]).mean() > 1
    assert sound.std() > 0.01


def test_the_seed_decides_the_bytes(tmp_path):
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        make_test_video(tmp_path / name, seconds=0.5, seed=seed)
    a, b, c = (path.read_bytes() for path in sorted(tmp_path.iterdir()))
    assert a == b != c
