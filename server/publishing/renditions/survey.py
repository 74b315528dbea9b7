"""What a conversion must know beforehand, from a pass over the packets and one decoded frame."""

import struct
from array import array
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from math import atan2, degrees
from pathlib import Path
from typing import Any, NamedTuple

import av
from av.container import InputContainer
from av.stream import Disposition, Stream
from av.video.codeccontext import VideoCodecContext
from av.video.frame import VideoFrame
from av.video.stream import VideoStream

from boxnet import limits
from boxnet.errors import BoxnetError
from server.publishing.content import Advance
from server.publishing.probe import open_video
from server.publishing.renditions.cadence import Cadence
from server.publishing.renditions.colours import UNSTATED, Colours, is_full_range
from server.publishing.renditions.copying import Copy, CopyCheck
from server.publishing.renditions.timeline import timed_packets
from server.publishing.subtitles.embedded import codec_of, is_text, language_of
from server.publishing.subtitles.languages import language_name

_LATE_START_SECONDS = 0.1  # A picture that starts within this is moved to zero, with the sound.
_LONGER_SOUND_SECONDS = 1.0  # than a copied picture, which cannot be made to last
_PROGRESS_PACKETS = 256
_LABEL_CHARS = 60  # a menu's width
_ASIDES = Disposition.comment | Disposition.visual_impaired


class SoundSource(NamedTuple):
    stream: int
    language: str
    label: str


class Shape(NamedTuple):
    width: int
    height: int
    pixel_aspect: Fraction

    @classmethod
    def of(cls, frame: VideoFrame, decoder: VideoCodecContext) -> "Shape":
        return cls(frame.width, frame.height, decoder.sample_aspect_ratio or Fraction(1))


class Turn(NamedTuple):
    """How to show a frame upright: mirror it top to bottom if so, then turn it clockwise."""

    is_mirrored: bool = False
    quarters: int = 0


@dataclass(frozen=True)
class Survey:
    width: float  # as shown: upright, in square pixels
    height: float
    stored: Shape  # of the first frame
    turn: Turn
    colours: Colours
    rate: Fraction
    frames: int  # at that rate, to the end of picture and sound
    skipped_seconds: float
    keyframe_seconds: "array[float]"  # where decoding can start
    copy: Copy | None
    sound: list[SoundSource]  # the default first
    warnings: list[str]

    @property
    def seconds(self) -> float:
        return float(self.frames / self.rate)


def survey(path: Path, advance: Advance) -> Survey:
    with open_video(path) as (container, video):
        if not video.codec_context:
            raise BoxnetError("PyAV has no decoder for its picture. A newer PyAV may have one.")
        walk = _Walk(container, video)
        walk.run(advance)
        if (frame := walk.first_frame) is None:
            raise BoxnetError("None of its frames could be decoded. Copy it again.")
        stated = video.guessed_rate  # PyAV 19 has a type of its own, with fewer methods.
        rate = walk.cadence.rate(Fraction(stated.numerator, stated.denominator) if stated else None)
        if frame.interlaced_frame and rate > 31:
            rate /= 2  # Each field came as a packet.
        first = walk.cadence.first
        skipped = first if 0 < first <= _LATE_START_SECONDS else 0.0
        picture_end = walk.cadence.last + float(1 / rate)
        end = max(picture_end, *walk.ends.values())
        aspect = video.sample_aspect_ratio or walk.first_shape.pixel_aspect
        turn, colours = _turn_of(frame), Colours.of(video, frame)
        is_plain = (
            frame.format.name == "yuv420p"
            and abs(float(aspect) - 1) < 0.005
            and turn == Turn()
            and not (frame.interlaced_frame or colours.need_mapping or is_full_range(frame))
            and abs(first - skipped) < 0.002
            and end - picture_end <= _LONGER_SOUND_SECONDS
        )
        copy = walk.copy_check.result(rate) if is_plain else None
        sides = (frame.width * float(aspect), float(frame.height))
        width, height = sides[::-1] if turn.quarters % 2 else sides
        heard = [each for each in container.streams.audio if each.index in walk.ends]
        return Survey(
            width=width,
            height=height,
            stored=walk.first_shape,
            turn=turn,
            colours=colours,
            rate=rate,
            frames=walk.cadence.frames if copy else max(round((end - skipped) * rate), 1),
            skipped_seconds=skipped,
            keyframe_seconds=walk.keyframe_seconds,
            copy=copy,
            sound=_sound_sources([each for each in heard if each.index in walk.decoded]),
            warnings=_warnings(container, video, frame, colours)
            + [
                f"Its sound track {each.index} ({codec_of(each) or 'of an unknown kind'}) cannot "
                "be decoded, and is left out."
                for each in heard
                if each.index not in walk.decoded
            ],
        )


class _Walk:
    def __init__(self, container: InputContainer, video: VideoStream) -> None:
        self.cadence = Cadence()
        self.copy_check = CopyCheck(video)
        self.first_frame: VideoFrame | None = None
        self.first_shape = Shape(0, 0, Fraction(1))
        self.keyframe_seconds = array("d")
        self.ends = {video.index: 0.0}  # by stream
        self.decoded: set[int] = set()  # the sound tracks that gave a frame
        self._container, self._video = container, video

    def run(self, advance: Advance) -> None:
        container, reached = self._container, 0
        streams = [self._video, *container.streams.audio]
        for count, packet in enumerate(timed_packets(container, streams)):
            number, tick = packet.stream.index, float(packet.time_base)
            stamp = packet.dts if packet.pts is None else packet.pts
            if number == self._video.index:
                self._add_picture(packet, None if stamp is None else stamp * tick)
            elif stamp is not None:
                end = (stamp + (packet.duration or 0)) * tick
                self.ends[number] = max(self.ends.get(number, 0), end)
                if number not in self.decoded and packet.stream.codec_context:
                    with suppress(av.FFmpegError):
                        self.decoded.update([number] if packet.decode() else [])
            reached = max(reached, packet.pos or 0)
            if count % _PROGRESS_PACKETS == 0:
                advance(reached)
        self.cadence.finish()
        self._decode_first(None)

    def _add_picture(self, packet: "av.Packet[Any]", seconds: float | None) -> None:
        self.copy_check.add(packet)
        self._decode_first(packet)
        if seconds is None or packet.is_discard:
            return
        self.cadence.add(seconds)
        known = self.keyframe_seconds
        if packet.is_keyframe and (not known or seconds > known[-1] + 1):
            known.append(seconds)

    def _decode_first(self, packet: "av.Packet[Any] | None") -> None:
        if self.first_frame is None:
            with suppress(av.FFmpegError):  # A recording may start in mid-picture.
                decoder = self._video.codec_context
                for frame in decoder.decode(packet)[:1]:
                    self.first_frame, self.first_shape = frame, Shape.of(frame, decoder)


def _side_data(frame: VideoFrame, kind: str) -> Any:
    with suppress(KeyError, ValueError):  # PyAV may not know every kind that its FFmpeg does.
        found: Any = frame.side_data
        return found[kind]
    return None


def _turn_of(frame: VideoFrame) -> Turn:
    if (matrix := _side_data(frame, "DISPLAYMATRIX")) is None:
        return Turn(False, round(-frame.rotation / 90) % 4)
    a, b, _, c, d = struct.unpack_from("5i", bytes(matrix))
    return Turn(a * d - b * c < 0, round(degrees(atan2(b, a)) / 90) % 4)


def _sound_sources(streams: list[Any]) -> list[SoundSource]:
    def rank(stream: Stream) -> tuple[bool, bool]:
        return not stream.disposition & Disposition.default, bool(stream.disposition & _ASIDES)

    sources, seen = [], Counter[str]()
    for stream in sorted(streams, key=rank)[: limits.MAX_SOUND_TRACKS]:
        language = language_of(stream)
        name = language_name(language.split("-")[0]) if language else ""
        title = stream.metadata.get("title", "").encode(errors="replace").decode()
        title = " ".join(title.split())[:_LABEL_CHARS]
        if name and title and name.casefold() not in title.casefold():
            label = f"{name} ({title})"
        else:
            label = title or name or "Sound"
        seen[label] += 1
        label += f" {seen[label]}" * (seen[label] > 1)
        sources.append(SoundSource(stream.index, language, label))
    return sources


def _warnings(
    container: InputContainer, video: VideoStream, frame: VideoFrame, colours: Colours
) -> list[str]:
    def has(*kinds: str) -> bool:
        return any(_side_data(frame, kind) is not None for kind in kinds)

    found = []
    is_dolby = codec_of(video) == "hevc" and (
        video.codec_context.codec_tag in ("dvh1", "dvhe") or has("DOVI_RPU_BUFFER")
    )
    if is_dolby and colours.transfer == UNSTATED:
        found.append(
            "It has Dolby Vision with no HDR10 picture beneath, so its renditions will look green "
            "and purple. Publish an HDR10 or SDR copy if you have one."
        )
    if has("STEREO3D", "SPHERICAL") or video.metadata.get("stereo_mode", "mono") != "mono":
        found.append("It is a 3D or 360° video, and its renditions will show the flat frame.")
    if not all(map(is_text, container.streams.subtitles)):
        found.append(
            "It has subtitles that are not text, which browsers cannot show. "
            "Put an .srt file beside it."
        )
    return found
