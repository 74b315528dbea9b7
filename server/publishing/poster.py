"""Choosing a frame of a video and making a small JPEG of it."""

import logging
from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from itertools import islice
from pathlib import Path

import av
import numpy as np
from av.container import InputContainer
from av.video.frame import VideoFrame
from av.video.stream import VideoStream

from server.publishing.probe import open_video, packets_of

log = logging.getLogger(__name__)

_LONG_SIDE_PIXELS = 640
_PLACES = (0.1, 0.25, 0.4, 0.6, 0.0)  # shares of the duration: past the titles, before the ending
_ENOUGH_CONTRAST = 30  # deviation of brightness; fades and blank frames are well below it
_MAX_PACKETS = 600  # read at one place in search of a whole picture
_QUANTISER = "4"  # from 2, the finest, to 31


def make_poster(path: Path, duration: float) -> bytes | None:
    """None if there can be none. Players may still have a decoder that PyAV lacks."""
    try:
        if (picture := _best_picture(path, duration)) is not None:
            return _jpeg(VideoFrame.from_ndarray(np.ascontiguousarray(picture), format="rgb24"))
        reason = "none of its frames could be decoded"
    except Exception as error:  # Whatever it is, it is no reason to refuse the video.
        reason = str(error).rstrip(".")
    log.warning("%r gets no poster: %s.", path.name, reason)
    return None


def _best_picture(path: Path, duration: float) -> np.ndarray | None:
    best, best_contrast = None, -1.0
    for frame, pixel_aspect in _frames(path, duration):
        picture = _upright_picture(frame, pixel_aspect)
        contrast = float(picture[::4, ::4].mean(axis=2).std())
        if contrast > best_contrast:
            best, best_contrast = picture, contrast
        if contrast >= _ENOUGH_CONTRAST:
            break
    return best


def _frames(path: Path, duration: float) -> Iterator[tuple[VideoFrame, Fraction]]:
    for places in (_PLACES, [None]):  # Some files cannot be sought in, even to their start.
        with open_video(path) as (container, stream):
            for place in places if stream.codec_context else ():
                if frame := _frame_near(container, stream, place and duration * place):
                    yield frame, stream.sample_aspect_ratio or Fraction(1)


def _frame_near(
    container: InputContainer, stream: VideoStream, seconds: float | None
) -> VideoFrame | None:
    """A key frame, or in a stream that has none, the one that has had longest to build up."""
    latest: VideoFrame | None = None
    with suppress(av.FFmpegError):
        if seconds is not None:
            container.seek((container.start_time or 0) + int(seconds * av.time_base))
        for packet in islice(packets_of(container, [stream]), _MAX_PACKETS):
            with suppress(av.InvalidDataError):  # A recording may start in mid-picture.
                frames: list[VideoFrame] = packet.decode()
                for latest in frames:
                    if latest.key_frame:
                        return latest
    return latest


def _upright_picture(frame: VideoFrame, pixel_aspect: Fraction) -> np.ndarray:
    shown_width = frame.width * float(pixel_aspect)
    scale = min(_LONG_SIDE_PIXELS / max(shown_width, frame.height), 1)
    width, height = (max(round(side * scale / 2), 1) * 2 for side in (shown_width, frame.height))
    turns = round(frame.rotation / 90)
    try:
        small = frame.reformat(width, height, "rgb24", interpolation="AREA")
    except av.FFmpegError:
        small = _untagged(frame).reformat(width, height, "rgb24", interpolation="AREA")
    return np.rot90(small.to_ndarray(), turns)


def _untagged(frame: VideoFrame) -> VideoFrame:
    """FFmpeg refuses colours that it cannot convert exactly. Near enough will do."""
    plain = VideoFrame(frame.width, frame.height, frame.format.name)
    for source, target in zip(frame.planes, plain.planes, strict=True):
        rows, copy = (
            np.frombuffer(memoryview(plane), np.uint8).reshape(plane.height, -1)
            for plane in (source, target)
        )
        length = min(rows.shape[1], copy.shape[1])
        copy[:, :length] = rows[:, :length]
    return plain


def _jpeg(frame: VideoFrame) -> bytes:
    encoder = av.CodecContext.create("mjpeg", "w")
    encoder.width, encoder.height, encoder.pix_fmt = frame.width, frame.height, "yuvj420p"
    encoder.time_base = Fraction(1)
    encoder.options = {"qmin": _QUANTISER, "qmax": _QUANTISER, "flags": "+bitexact"}
    packets = encoder.encode(frame.reformat(format="yuvj420p")) + encoder.encode(None)
    return b"".join(map(bytes, packets))
