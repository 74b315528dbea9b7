"""Writing one rung: by encoding frames, or by copying the source's packets."""

from collections.abc import Sequence
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

import av
from av.video.frame import PictureType, VideoFrame
from av.video.stream import VideoStream

from server.publishing.renditions import h264
from server.publishing.renditions.colours import Colours
from server.publishing.renditions.copying import Copy
from server.publishing.renditions.filters import Chain, Filter
from server.publishing.renditions.ladder import Step
from server.publishing.renditions.mp4 import Header, Sample, TrackFile
from server.publishing.renditions.picture import Numbered

FRAGMENT_SECONDS = 2
PRESET = "veryfast"
QUALITY = 21  # x264's CRF, which holds until a rung reaches its bitrate
_SHORTEST_LAST_SECONDS = 0.4  # A shorter end joins the fragment before, which still rounds to 2 s.
_X264_DELAY_FRAMES = 2


class Timing(NamedTuple):
    """The same in all of a title's rungs, so that any one's fragment can follow any other's."""

    rate: Fraction
    keyframes: Sequence[int]  # the numbers of the frames that start fragments
    delay: int  # frames by which decoding is ahead of showing

    @classmethod
    def of(cls, rate: Fraction, frames: int, copy: Copy | None) -> "Timing":
        last = max(frames - int(_SHORTEST_LAST_SECONDS * rate), 1)
        if copy:
            keyframes = [number for number in copy.keyframes if number < last]
            return cls(rate, keyframes, max(copy.delay, _X264_DELAY_FRAMES))
        return cls(rate, range(0, last, round(FRAGMENT_SECONDS * rate)), _X264_DELAY_FRAMES)

    @property
    def frame_ticks(self) -> int:
        return self.rate.denominator * -(-10_000 // self.rate.numerator)

    @property
    def ticks_per_second(self) -> int:
        return int(self.frame_ticks * self.rate)


class _RungFile:
    def __init__(self, path: Path, header: Header, timing: Timing, kept: int) -> None:
        self._timing, self._decoded = timing, timing.keyframes[kept]
        self._keyframes = frozenset(timing.keyframes)
        ticks = timing.frame_ticks
        self._file = TrackFile(path, header.to_bytes(timing.delay * ticks), ticks, kept)

    def add(self, data: bytes, number: int, is_keyframe: bool) -> None:
        if number in self._keyframes:
            self._file.cut()
        delay = number + self._timing.delay - self._decoded
        self._file.add(Sample(data, is_keyframe, delay * self._timing.frame_ticks))
        self._decoded += 1

    def finish(self) -> None:
        self._file.cut()


class EncodedRung:
    def __init__(
        self, path: Path, comment: str, timing: Timing, step: Step, colours: Colours, kept: int
    ) -> None:
        """It goes on after `kept` of the fragments that the file has."""
        self._step, self._tick = step, 1 / timing.rate
        self._keyframes = frozenset(timing.keyframes)
        self._chain: Chain[VideoFrame] | None = None
        self._header = header = Header(comment, timing.ticks_per_second)
        # A buffer of one second keeps a fragment within half as much again as the bitrate.
        kilobits = step.bits_per_second // 1000
        x264 = f"keyint=infinite:scenecut=0:vbv-maxrate={kilobits}:vbv-bufsize={kilobits}"
        options = {"preset": PRESET, "crf": str(QUALITY), "forced-idr": "1", "x264-params": x264}
        stream = header.output.add_stream("libx264", timing.rate, options)
        self._encoder = encoder = stream.codec_context
        encoder.width, encoder.height, encoder.pix_fmt = step.width, step.height, "yuv420p"
        encoder.time_base, encoder.sample_aspect_ratio = self._tick, Fraction(1)
        encoder.color_primaries, encoder.color_trc, encoder.colorspace = colours
        encoder.thread_type = "FRAME"  # PyAV's default cuts frames in slices, which costs bits.
        self._file = _RungFile(path, header, timing, kept)
        self._setup = bytes(encoder.extradata or b"")

    def add(self, numbered: Numbered) -> None:
        number, shared = numbered
        size: Filter = ("scale", {"w": str(self._step.width), "h": str(self._step.height)})
        self._chain = self._chain or Chain(shared, [size])
        for frame in self._chain.run(shared):
            frame.pts, frame.time_base = number, self._tick
            frame.pict_type = PictureType.I if number in self._keyframes else PictureType.NONE
            self._encode(frame)

    def finish(self) -> None:
        self._encode(None)
        self._file.finish()

    def close(self) -> None:
        self._header.output.close()

    def _encode(self, frame: VideoFrame | None) -> None:
        for packet in self._encoder.encode(frame):
            data = h264.for_mp4(bytes(packet), self._setup)
            self._file.add(data, packet.pts or 0, packet.is_keyframe)


class CopiedRung:
    def __init__(self, path: Path, comment: str, timing: Timing, source: VideoStream) -> None:
        self._rate = timing.rate
        self._setup = bytes(source.codec_context.extradata or b"")
        header = Header(comment, timing.ticks_per_second)
        # Otherwise PyAV 14 opens an encoder, whose parameters replace the source's.
        header.output.add_stream_from_template(source, opaque=True)
        self._file = _RungFile(path, header, timing, 0)
        header.output.close()

    def add(self, packet: "av.Packet[Any]") -> None:
        number = round((packet.pts or 0) * packet.time_base * self._rate)
        self._file.add(h264.for_mp4(bytes(packet), self._setup), number, packet.is_keyframe)

    def finish(self) -> None:
        self._file.finish()
