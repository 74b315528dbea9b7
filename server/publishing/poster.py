"""Choosing a frame of a video and making a small JPEG of it."""

import logging
from fractions import Fraction
from itertools import islice
from pathlib import Path

import av
import numpy as np
from av.container import InputContainer
from av.video.frame import VideoFrame
from av.video.stream import VideoStream

from server.publishing.probe import open_video

log = logging.getLogger(__name__)

_LONG_SIDE_PIXELS = 640
_PLACES = (0.1, 0.25, 0.4, 0.6, 0.0)  # shares of the duration: past the titles, before the ending
_ENOUGH_CONTRAST = 30  # deviation of brightness; fades and blank frames are well below it
_MAX_PACKETS = 600  # read at one place in search of a whole picture
_QUANTISER = "4"  # from 2, the finest, to 31


def make_poster(path: Path, duration: float) -> bytes | None:
    """None if no frame decodes. Players may still have a decoder that PyAV lacks."""
    best, best_contrast = None, -1.0
    with open_video(path) as (container, stream):
        for place in _PLACES if stream.codec_context else ():
            if frame := _frame_near(container, stream, duration * place):
                picture = _upright_picture(frame, stream.sample_aspect_ratio or Fraction(1))
                contrast = float(picture[::4, ::4].mean(axis=2).std())
                if contrast > best_contrast:
                    best, best_contrast = picture, contrast
                if contrast >= _ENOUGH_CONTRAST:
                    break
    if best is None:
        log.warning("%r gets no poster, because none of its frames could be decoded.", path.name)
        return None
    return _jpeg(VideoFrame.from_ndarray(np.ascontiguousarray(best), format="rgb24"))


def _frame_near(
    container: InputContainer, stream: VideoStream, seconds: float
) -> VideoFrame | None:
    try:
        container.seek((container.start_time or 0) + int(seconds * av.time_base))
        for packet in islice(container.demux(stream), _MAX_PACKETS):
            for frame in packet.decode():
                if frame.key_frame:
                    return frame
    except av.FFmpegError as error:
        log.debug("No frame at %.1f s: %s", seconds, error)
    return None


def _upright_picture(frame: VideoFrame, pixel_aspect: Fraction) -> np.ndarray:
    shown_width = frame.width * float(pixel_aspect)
    scale = min(_LONG_SIDE_PIXELS / max(shown_width, frame.height), 1)
    width, height = (max(round(side * scale / 2), 1) * 2 for side in (shown_width, frame.height))
    picture = frame.reformat(width, height, "rgb24", interpolation="AREA").to_ndarray()
    return np.rot90(picture, round(frame.rotation / 90))


def _jpeg(frame: VideoFrame) -> bytes:
    encoder = av.CodecContext.create("mjpeg", "w")
    encoder.width, encoder.height, encoder.pix_fmt = frame.width, frame.height, "yuvj420p"
    encoder.time_base = Fraction(1)
    encoder.options = {"qmin": _QUANTISER, "qmax": _QUANTISER, "flags": "+bitexact"}
    packets = encoder.encode(frame.reformat(format="yuvj420p")) + encoder.encode(None)
    return b"".join(map(bytes, packets))
