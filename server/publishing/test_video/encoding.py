"""Making a video that any browser plays, with a moving picture, a clock and a chime each second."""

import secrets
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import av
import numpy as np
from av.audio.frame import AudioFrame
from av.video.frame import VideoFrame

from boxnet.errors import BoxnetError
from server.publishing.test_video.scenery import HEIGHT, WIDTH, Scenery

MIN_BITS_PER_SECOND = 100_000  # below this the picture cannot be squeezed to the rate
_FRAMES_PER_SECOND = 24
_SAMPLES_PER_SECOND = 24_000
_PENTATONIC_SEMITONES = (0, 2, 4, 7, 9, 12, 14)


def make_test_video(
    path: Path,
    seconds: float = 60,
    bits_per_second: int = 2_000_000,
    label: str = "boxnet",
    seed: int = 0,
) -> None:
    """Write H.264 and AAC in an MP4 with its index first. The same arguments give the same file."""
    if seconds < 0.1 or bits_per_second < MIN_BITS_PER_SECOND:
        raise BoxnetError(f"A test video needs at least 0.1 s and {MIN_BITS_PER_SECOND:,} bit/s.")
    path = Path(path).absolute()
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}.tmp")
    try:
        _encode(draft, seconds, int(bits_per_second), label, seed)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _encode(path: Path, seconds: float, bits_per_second: int, label: str, seed: int) -> None:
    audio_bits = min(48_000, bits_per_second // 6)
    video_kbits = (bits_per_second - audio_bits) // 1000
    # A small buffer and filler hold the rate steady. One thread makes the bytes repeatable.
    # Finer quantising than qpmin would not be seen, and takes half as long again.
    x264 = (
        f"bitrate={video_kbits}:vbv-maxrate={video_kbits}:vbv-bufsize={video_kbits // 2}:"
        f"filler=1:keyint={_FRAMES_PER_SECOND}:deblock=0,0:qpmin=22:threads=1"
    )
    with av.open(str(path), "w", "mp4", container_options={"movflags": "+faststart"}) as output:
        output.metadata["title"] = label
        options = {"preset": "ultrafast", "x264-params": x264}
        video = output.add_stream(
            "libx264", _FRAMES_PER_SECOND, options, width=WIDTH, height=HEIGHT, pix_fmt="yuv420p"
        )
        assert isinstance(video, av.VideoStream)
        audio = output.add_stream(
            "aac", _SAMPLES_PER_SECOND, {"aac_coder": "fast"}, layout="mono", bit_rate=audio_bits
        )
        chimes = _chimes(seconds, seed)
        for pictures in _pictures(Scenery(label, seconds, seed), seconds):
            output.mux(audio.encode(next(chimes)))
            for picture in pictures:
                output.mux(video.encode(picture))
        output.mux(video.encode(None))
        output.mux(audio.encode(None))


def _pictures(scenery: Scenery, seconds: float) -> Iterator[list[VideoFrame]]:
    """One second at a time. The next is painted while the caller encodes this one."""
    total = round(seconds * _FRAMES_PER_SECOND)

    def paint(first: int) -> list[VideoFrame]:
        frames = []
        for number in range(first, min(first + _FRAMES_PER_SECOND, total)):
            frame = VideoFrame.from_ndarray(scenery.frame(number / _FRAMES_PER_SECOND), "yuv420p")
            frame.pts = number
            frames.append(frame)
        return frames

    with ThreadPoolExecutor(1) as painter:
        coming = painter.submit(paint, 0)
        for first in range(0, total, _FRAMES_PER_SECOND):
            ready, coming = coming.result(), painter.submit(paint, first + _FRAMES_PER_SECOND)
            yield ready


def _chimes(seconds: float, seed: int) -> Iterator[AudioFrame]:
    """One soft note a second, so that a stall can be heard."""
    random = np.random.default_rng(seed)
    time = np.arange(_SAMPLES_PER_SECOND) / _SAMPLES_PER_SECOND
    loudness = 0.15 * np.minimum(time / 0.01, 1) * np.exp(-3 * time) * (1 - time)
    total = round(seconds * _SAMPLES_PER_SECOND)
    for first in range(0, total, _SAMPLES_PER_SECOND):
        phase = 2 * np.pi * 262 * 2 ** (random.choice(_PENTATONIC_SEMITONES) / 12) * time
        samples = (loudness * (np.sin(phase) + 0.3 * np.sin(2 * phase))).astype(np.float32)
        frame = AudioFrame.from_ndarray(samples[None, : total - first], "fltp", "mono")
        frame.sample_rate, frame.pts = _SAMPLES_PER_SECOND, first
        yield frame
