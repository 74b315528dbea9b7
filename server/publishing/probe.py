"""Learning a video's type, duration and time index by walking its packets, without decoding."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from math import inf
from pathlib import Path
from typing import Any

import av
from av.container import InputContainer
from av.stream import Disposition
from av.video.stream import VideoStream

from boxnet.errors import BoxnetError
from boxnet.media.time_index import TimeIndex
from server.publishing import containers
from server.publishing.containers import RawFile
from server.publishing.content import Advance
from server.publishing.indexing import IndexBuilder

# Left to itself, FFmpeg also opens playlists, and follows them to other files and hosts.
_OPTIONS = {"format_whitelist": "mov,matroska,mpegts,mpeg,avi,ogg", "protocol_whitelist": "file"}
# Before version 19, PyAV fails on a tag that is not UTF-8 unless it is told otherwise.
_ANY_TAGS: dict[str, Any] = (
    {"metadata_errors": "replace"} if int(av.__version__.split(".")[0]) < 19 else {}
)
_SCATTERING_DEMUXERS = ("mpegts", "mpeg", "ogg")  # a packet's bytes need not be in one piece
_JUMP_SECONDS = 10.0  # players skip a longer gap in such a file's timestamps, as at a splice
_FRAMING_BYTES = 8  # a packet's position may be that of its header
_PROGRESS_PACKETS = 256

_NOT_VIDEO = (
    "It is not a video in a container that boxnet takes "
    "(MP4, MOV, MKV, WebM, MPEG-TS, MPEG-PS, AVI or Ogg)."
)
_CUT_SHORT = (
    "It is truncated. Copy it again, or keep what plays with `ffmpeg -i FILE -c copy NEW_FILE`."
)


@dataclass(frozen=True)
class Probed:
    media_type: str
    duration: float
    time_index: TimeIndex


@contextmanager
def open_video(path: Path) -> Iterator[tuple[InputContainer, VideoStream]]:
    try:
        container = av.open(str(path.absolute()), container_options=dict(_OPTIONS), **_ANY_TAGS)
    except av.FFmpegError as error:
        raise BoxnetError(_NOT_VIDEO) from error
    with container:
        for stream in container.streams.video:
            if not stream.disposition & Disposition.attached_pic:
                yield container, stream
                return
        raise BoxnetError("It is not a video: it has no moving picture.")


def probe(path: Path, advance: Advance) -> Probed:
    with path.open("rb") as file:
        raw = RawFile(file)
        if containers.is_cut_short(raw):
            raise BoxnetError(_CUT_SHORT)
        with open_video(path) as (container, video):
            demuxer = container.format.name.split(",")[0]
            if demuxer == "mpegts" and containers.transport_stream_is_cut(raw):
                raise BoxnetError(_CUT_SHORT)
            index = IndexBuilder(raw.size)
            try:
                tracks = _walk(container, demuxer in _SCATTERING_DEMUXERS, raw, index, advance)
            except av.FFmpegError as error:
                raise BoxnetError(f"It is damaged: {error.strerror}. Copy it again.") from error
            duration = max(track.ends_at for track in tracks.values())
            if tracks[video.index].packets < 2 or duration < 0.001:
                raise BoxnetError("It is not a video: it has no moving picture.")
            # Players show the stated duration, but it is absent or wrong in many recordings.
            stated = (container.duration or 0) / av.time_base
            if stated > 0.001 and abs(stated - duration) < 1:
                duration = stated
            advance(raw.size)
            return Probed(containers.media_type(demuxer, raw), round(duration, 3), index.finish())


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

    def finish(self) -> None:
        # Twice the bytes covers framing, and the constant covers other streams in between.
        self._close_unit(self._position + 2 * self._unit_bytes + 64 * 1024)

    def _playback_time(self, stamp: float) -> float:
        jump = stamp - self._origin - self._due
        if self.packets and not -1 < jump < _JUMP_SECONDS:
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


def _walk(
    container: InputContainer, scattered: bool, raw: RawFile, index: IndexBuilder, advance: Advance
) -> dict[int, _Track]:
    origin = (container.start_time or 0) / av.time_base
    streams = [*container.streams.video, *container.streams.audio]
    track_type = _ScatteredTrack if scattered else _Track
    tracks = {stream.index: track_type(origin, raw, index) for stream in streams}
    reached = 0
    for count, packet in enumerate(container.demux(streams)):
        if packet.size:
            tracks[packet.stream.index].add(packet)
        if count % _PROGRESS_PACKETS == 0:
            reached = max(reached, packet.pos or 0)
            advance(reached)
    for track in tracks.values():
        track.finish()
    return tracks
