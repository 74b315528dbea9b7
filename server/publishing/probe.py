"""Learning a video's type, duration, time index and tracks from its packets, without decoding."""

import errno
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from math import inf
from pathlib import Path
from typing import Any

import av
from av.container import InputContainer
from av.stream import Disposition, Stream
from av.video.stream import VideoStream

from boxnet.errors import BoxnetError
from boxnet.limits import MAX_SOUND_TRACKS, MIB
from boxnet.media.manifest import Attachment, SoundTrack
from boxnet.media.time_index import TimeIndex
from server.publishing.clutter import is_video_name
from server.publishing.completeness import containers, holes
from server.publishing.completeness.containers import RawFile
from server.publishing.completeness.zeros import MIN_RUN_BYTES, ZeroRuns
from server.publishing.content import Advance
from server.publishing.indexing import IndexBuilder
from server.publishing.refusals import NotVideoError, UnfitError
from server.publishing.subtitles.embedded import TextTrack, codec_of, is_text, language_of

# Left to itself, FFmpeg also opens playlists, and follows them to other files and hosts.
_OPTIONS = {"format_whitelist": "mov,matroska,mpegts,mpeg,avi,ogg", "protocol_whitelist": "file"}
# A broadcast moves its streams to other numbers between programmes.
_OPTIONS["merge_pmt_versions"] = "1"
# PyAV 19 remarks on that option for every file that is not MPEG-TS.
warnings.filterwarnings("ignore", "The demuxer did not use these options.*merge_pmt_versions")
# Before version 19, PyAV fails on a tag that is not UTF-8 unless it is told otherwise.
_ANY_TAGS: dict[str, Any] = (
    {"metadata_errors": "replace"} if int(av.__version__.split(".")[0]) < 19 else {}
)
SCATTERING_DEMUXERS = ("mpegts", "mpeg", "ogg")  # a packet's bytes need not be in one piece
JUMP_SECONDS = 10.0  # players skip a longer gap in such a file's timestamps, as at a splice
_FRAMING_BYTES = 8  # a packet's position may be that of its header
_PROGRESS_PACKETS = 256
_LAST_PACKET_BYTES = 2 * MIB  # that FFmpeg may hold back when it fails
_DISK_FAULTS = (errno.EIO, errno.ESTALE, errno.EMFILE, errno.ENOENT)  # which may pass

_NOT_VIDEO = (
    "It is not a video in a container that boxnet takes "
    "(MP4, MOV, MKV, WebM, MPEG-TS, MPEG-PS, AVI or Ogg)."
)
_NO_PICTURE = "It is not a video: it has no moving picture."
_CUT_SHORT = (
    "It is truncated. Copy it again, or keep what plays with `ffmpeg -i FILE -c copy NEW_FILE`."
)


@dataclass(frozen=True)
class Probed:
    media_type: str
    duration: float
    time_index: TimeIndex
    sound: tuple[SoundTrack, ...] = ()
    subtitles: Mapping[Attachment, bytes] = field(default_factory=dict)


@contextmanager
def open_video(path: Path) -> Iterator[tuple[InputContainer, VideoStream]]:
    try:
        container = av.open(str(path.absolute()), container_options=dict(_OPTIONS), **_ANY_TAGS)
    except av.FFmpegError as error:
        if isinstance(error, OSError) and error.errno in _DISK_FAULTS:
            raise
        raise NotVideoError(_NOT_VIDEO) from error
    with container:
        for stream in container.streams.video:
            if not stream.disposition & Disposition.attached_pic:
                yield container, stream
                return
        raise NotVideoError(_NO_PICTURE)


def packets_of(container: InputContainer, streams: Sequence[Stream]) -> Iterator["av.Packet[Any]"]:
    # Having read the last packet, PyAV may trip over a stream that appeared in mid-file.
    with suppress(IndexError):
        yield from container.demux(streams)


def probe(path: Path, advance: Advance) -> Probed:
    with path.open("rb") as file:
        raw = RawFile(file)
        zeros, demuxer = ZeroRuns(raw), containers.demuxer_by_head(raw)
        try:
            if demuxer and containers.is_cut_short(raw, demuxer):
                raise UnfitError(_CUT_SHORT)
            with open_video(path) as (container, video):
                demuxer = container.format.name.split(",")[0]
                if demuxer == "mpegts" and containers.is_cut_short(raw, demuxer):
                    raise UnfitError(_CUT_SHORT)
                probed = _Walk(container, demuxer, raw, zeros).run(video, path.name, advance)
        except UnfitError:
            # A hole makes a file look like many things, and is the reason worth telling.
            if demuxer:
                _refuse_hole(holes.hole_in_container(raw, zeros, demuxer), raw)
            elif is_video_name(path.name) and not any(raw.read(0, MIN_RUN_BYTES)):
                _refuse_hole(0, raw)
            raise
        _refuse_hole(holes.hole_in_container(raw, zeros, demuxer), raw)
        return probed


def _refuse_hole(offset: int | None, raw: RawFile) -> None:
    if offset is not None:
        raise UnfitError(
            f"It is incomplete: {offset / raw.size:.0%} of the way in, it has zeros in place of "
            "its data. Finish downloading or copying it, and publish it again."
        )


class _Track:
    """Reports when one stream's packets are needed, in a file that stores each in one piece."""

    def __init__(self, origin: float, raw: RawFile, index: IndexBuilder) -> None:
        self.packets = 0
        self.ends_at = 0.0
        self._origin = origin
        self._raw = raw
        self._index = index
        self._due = 0.0  # of the latest packet
        self._position = -1
        self._end = 0

    def add(self, packet: "av.Packet[Any]") -> None:
        scale = float(packet.time_base or 0)
        stamps = [stamp * scale for stamp in (packet.dts, packet.pts) if stamp is not None]
        due = self._playback_time(min(stamps)) if stamps else self._due
        shown = max(stamps) - self._origin if stamps else due
        self.ends_at = max(self.ends_at, shown + (packet.duration or 0) * scale)
        position = packet.pos
        self._locate(due, self._position if position is None else position, packet.size)
        self._due = due
        self.packets += 1

    def finish(self) -> None:
        """Called after the last packet."""

    def _playback_time(self, stamp: float) -> float:
        return stamp - self._origin

    def _locate(self, due: float, position: int, size: int) -> None:
        if position != self._position:  # or else it shares a block with the packet before
            self._position = self._end = position
        self._end += size + _FRAMING_BYTES
        self._index.need(due, self._end)


class _ScatteredTrack(_Track):
    """Packets are spread over units, so one's end is known only from where the next starts."""

    _unit_due = inf  # the earliest time of the packets that start in the current unit
    _unit_bytes = 0

    def add(self, packet: "av.Packet[Any]") -> None:
        # When a stream moves to another number, its last packet under the old one comes late.
        if packet.pos is None or not 0 <= packet.pos < self._position:
            super().add(packet)

    def finish(self) -> None:
        # Twice the bytes covers framing, and the constant covers other streams in between.
        self._close_unit(self._position + 2 * self._unit_bytes + 64 * 1024)

    def _playback_time(self, stamp: float) -> float:
        jump = stamp - self._origin - self._due
        if self.packets and not -1 < jump < JUMP_SECONDS:
            self._origin += jump
        return stamp - self._origin

    def _locate(self, due: float, position: int, size: int) -> None:
        if position > self._position:
            continued = containers.may_continue_packet(self._raw, position)
            self._close_unit((continued and containers.unit_end(self._raw, position)) or position)
            self._position, self._unit_due, self._unit_bytes = position, inf, 0
        self._unit_due = min(self._unit_due, due)
        self._unit_bytes += size

    def _close_unit(self, last_packet_end: int) -> None:
        if self._position >= 0:
            end = containers.unit_end(self._raw, self._position) or last_packet_end
            self._index.need(self._unit_due, end)
            self._index.need(self._due, last_packet_end)


class _Walk:
    """One pass over all of a file's packets."""

    def __init__(
        self, container: InputContainer, demuxer: str, raw: RawFile, zeros: ZeroRuns
    ) -> None:
        self._container, self._demuxer, self._raw, self._zeros = container, demuxer, raw, zeros
        self._is_scattered = demuxer in SCATTERING_DEMUXERS
        self._index = IndexBuilder(raw.size)
        self._reached = 0
        origin, streams = (container.start_time or 0) / av.time_base, container.streams
        track_type = _ScatteredTrack if self._is_scattered else _Track
        played = [*streams.video, *streams.audio]
        self._tracks = {stream.index: track_type(origin, raw, self._index) for stream in played}
        self._codecs = {stream.index: codec_of(stream) for stream in played}
        self._texts = {
            stream.index: TextTrack(stream, max(origin, 0))
            for stream in streams.subtitles
            if is_text(stream)
        }

    def run(self, video: VideoStream, file_name: str, advance: Advance) -> Probed:
        try:
            self._read_packets(advance)
        except av.FFmpegError as error:
            # FFmpeg gives up on a long run of zeros, even if that only pads the file's end.
            raw, zeros = self._raw, self._zeros
            _refuse_hole(holes.hole_in_container(raw, zeros, self._demuxer), raw)
            rest = zeros.between(self._reached, raw.size)
            if (
                not rest
                or rest[-1][1] < raw.size
                or rest[-1][0] > self._reached + _LAST_PACKET_BYTES
            ):
                raise BoxnetError(f"It is damaged: {error.strerror}. Copy it again.") from error
        for track in self._tracks.values():
            track.finish()
        duration = max(track.ends_at for track in self._tracks.values())
        if self._tracks[video.index].packets < 2 or duration < 0.001:
            raise NotVideoError(_NO_PICTURE)
        # Players show the stated duration, but it is absent or wrong in many recordings.
        stated = (self._container.duration or 0) / av.time_base
        if stated > 0.001 and abs(stated - duration) < 1:
            duration = stated
        advance(self._raw.size)
        sound = [
            SoundTrack(self._codecs[stream.index], language_of(stream))
            for stream in self._container.streams.audio
            if self._tracks[stream.index].packets
        ]
        texts = [text.finish(file_name) for text in self._texts.values()]
        return Probed(
            containers.media_type(self._demuxer, self._raw),
            round(duration, 3),
            self._index.finish(),
            tuple(sound[:MAX_SOUND_TRACKS]),
            {attachment: data for text in texts for attachment, data in text.items()},
        )

    def _read_packets(self, advance: Advance) -> None:
        zeros = self._zeros
        streams = [self._container.streams[number] for number in (*self._tracks, *self._texts)]
        for count, packet in enumerate(packets_of(self._container, streams)):
            number, start, size = packet.stream.index, packet.pos, packet.size
            if size and number in self._texts:
                self._texts[number].add(packet)
            elif size:
                self._tracks[number].add(packet)
                if start is not None and zeros.between(start, start + size):
                    self._check_packet(self._codecs[number], start, size)
            self._reached = max(self._reached, start or 0)
            if count % _PROGRESS_PACKETS == 0:
                advance(self._reached)

    def _check_packet(self, codec: str, start: int, size: int) -> None:
        if not self._is_scattered:
            hole = holes.hole_in_packet(self._raw, self._zeros, self._demuxer, codec, start, size)
            _refuse_hole(hole, self._raw)
