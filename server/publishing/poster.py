"""A video's poster, as a small JPEG: from an image beside it, or else from one of its frames."""

import logging
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import cast

import av
import numpy as np
from av.container import InputContainer
from av.video.codeccontext import VideoCodecContext
from av.video.frame import VideoFrame
from av.video.stream import VideoStream

from boxnet import limits
from boxnet.errors import BoxnetError
from boxnet.media.details import THUMBNAIL_PIXELS
from server.publishing.probe import open_video, packets_of

log = logging.getLogger(__name__)

_LONG_SIDE_PIXELS = 640
_PLACES = (0.1, 0.25, 0.4, 0.6, 0.0)  # shares of the duration: past the titles, before the ending
_ENOUGH_CONTRAST = 30  # deviation of brightness; fades and blank frames are well below it
_MAX_PACKETS = 600  # read at one place in search of a whole picture
_QUANTISER = "4"  # from 2, the finest, to 31
# By how a file begins, since its suffix is often wrong. FFmpeg's own search would follow playlists.
_IMAGE_CODECS = {
    rb"\xff\xd8": "mjpeg",
    rb"\x89PNG": "png",
    rb"(?s)RIFF....WEBP": "webp",
    rb"GIF8": "gif",
    rb"BM": "bmp",
}


def poster_among(images: Sequence[Path]) -> bytes | None:
    for image in dict.fromkeys(images):
        try:
            return _poster_from(_read_image(image))
        except Exception as error:  # The next will do.
            reason = getattr(error, "strerror", None) or error
            log.warning("%r cannot be used as a poster: %s.", str(image), reason)
    return None


def make_poster(path: Path, duration: float, images: Sequence[Path] = ()) -> bytes | None:
    """None if there can be none. Players may still have a decoder that PyAV lacks."""
    if poster := poster_among(images):
        return poster
    try:
        if (picture := _best_picture(path, duration)) is not None:
            return _jpeg(_frame_of(picture))
        reason = "none of its frames could be decoded"
    except Exception as error:  # Whatever it is, it is no reason to refuse the video.
        reason = str(error).rstrip(".")
    log.warning("%r gets no poster: %s.", path.name, reason)
    return None


def make_thumbnail(poster: bytes) -> bytes:
    frame = _decoded(poster)
    width, height = _fitted(frame.width, frame.height, THUMBNAIL_PIXELS)
    if (width, height) == (frame.width, frame.height):
        return poster
    return _jpeg(frame.reformat(width, height, interpolation="AREA"))


def _read_image(path: Path) -> bytes:
    if not path.is_file():
        raise BoxnetError("it is not an ordinary file")
    if path.stat().st_size > limits.MAX_IMAGE_BYTES:
        raise BoxnetError(f"it is larger than {limits.MAX_IMAGE_BYTES // limits.MIB} MiB")
    return path.read_bytes()


@lru_cache(maxsize=1)  # A series' episodes follow one another.
def _poster_from(image: bytes) -> bytes:
    return _jpeg(_frame_of(_upright_picture(_decoded(image), Fraction(1))))


def _decoded(image: bytes) -> VideoFrame:
    name = next((name for start, name in _IMAGE_CODECS.items() if re.match(start, image)), None)
    if not name:
        raise BoxnetError("it is not a JPEG, PNG, WebP, GIF or BMP image")
    decoder = cast(VideoCodecContext, av.CodecContext.create(name, "r"))
    decoder.options, decoder.thread_count = {"max_pixels": str(limits.MAX_IMAGE_PIXELS)}, 1
    with suppress(av.FFmpegError):
        for frame in decoder.decode(av.Packet(image)) or decoder.decode(None):
            return frame
    raise BoxnetError(f"it is damaged, or has more than {limits.MAX_IMAGE_PIXELS:,} pixels")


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
    width, height = _fitted(frame.width * float(pixel_aspect), frame.height, _LONG_SIDE_PIXELS)
    turns = round(frame.rotation / 90)
    try:
        small = frame.reformat(width, height, "rgb24", interpolation="AREA")
    except av.FFmpegError:
        small = _untagged(frame).reformat(width, height, "rgb24", interpolation="AREA")
    return np.rot90(small.to_ndarray(), turns)


def _fitted(width: float, height: float, long_side: int) -> list[int]:
    scale = min(long_side / max(width, height), 1)
    return [max(round(side * scale / 2), 1) * 2 for side in (width, height)]


def _frame_of(picture: np.ndarray) -> VideoFrame:
    return VideoFrame.from_ndarray(np.ascontiguousarray(picture), format="rgb24")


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
