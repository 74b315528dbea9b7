"""Collecting the text tracks inside a video, which browsers do not show by themselves."""

import logging
from collections.abc import Callable
from typing import Any

import av
from av.stream import Disposition, Stream

from boxnet import limits
from boxnet.errors import BoxnetError
from boxnet.media.manifest import EMBEDDED, FORCED, Attachment
from server.publishing.subtitles.cues import Cue, from_srt_markup, write_webvtt
from server.publishing.subtitles.languages import language_tag
from server.publishing.subtitles.substation import from_ass_markup
from server.publishing.subtitles.tracks import describe_subtitles, track_from, words_of

log = logging.getLogger(__name__)

_UNSTATED_MS = 4000  # that a cue with no duration is shown
_FORMATS = {"dca": "dts", "libdav1d": "av1", "libaom-av1": "av1"}  # by their decoders


def _text(data: bytes) -> str:
    try:
        text = data.decode("utf-16" if data.startswith(b"\xfe\xff") else "utf-8")
    except UnicodeDecodeError:
        text = data.decode("cp1252", "replace")
    return text.replace("\0", "")


# For each of FFmpeg's names, a packet as WebVTT markup. The other formats are pictures.
_READERS: dict[str, Callable[[bytes], str]] = {
    **dict.fromkeys(("subrip", "srt", "text"), lambda data: from_srt_markup(_text(data))),
    **dict.fromkeys(("ass", "ssa"), lambda data: from_ass_markup(_text(data).split(",", 8)[-1])),
    "mov_text": lambda data: from_srt_markup(_text(data[2 : 2 + int.from_bytes(data[:2])])),
    "webvtt": _text,
}


def codec_of(stream: Stream) -> str:
    """FFmpeg's name for the format, and not for its decoder. Empty if it has no decoder."""
    decoder = stream.codec_context.name if stream.codec_context else ""
    return _FORMATS.get(decoder) or decoder.removeprefix("lib").removesuffix("float")


def language_of(stream: Stream) -> str:
    return language_tag((stream.language or "und").lower().split("-")[0]) or ""


def is_text(stream: Stream) -> bool:
    return codec_of(stream) in _READERS


class TextTrack:
    def __init__(self, stream: Stream, origin: float) -> None:
        self._read = _READERS[codec_of(stream)]
        self._origin = origin
        self._number = stream.index
        self._cues: dict[Cue, None] = {}
        self._chars = 0
        title = stream.metadata.get("title", "").encode(errors="replace").decode()
        words = [language_of(stream), *words_of(title)]
        words += [FORCED] * bool(stream.disposition & Disposition.forced)
        words += ["sdh"] * bool(stream.disposition & Disposition.hearing_impaired)
        self._track = track_from([word for word in words if word])

    def add(self, packet: "av.Packet[Any]") -> None:
        if packet.pts is None or self._chars > limits.MAX_ATTACHMENT_BYTES:
            return
        scale = 1000 * float(packet.time_base or 0)
        start = round(packet.pts * scale - 1000 * self._origin)
        end = start + (round((packet.duration or 0) * scale) or _UNSTATED_MS)
        cue = Cue(start, end, self._read(bytes(packet)))
        if cue.text.strip() and cue not in self._cues:
            self._cues[cue] = None
            self._chars += len(cue.text)

    def finish(self, file_name: str) -> dict[Attachment, bytes]:
        """Nothing, if the track is empty or too large."""
        if not self._cues:
            return {}
        track, webvtt = self._track, write_webvtt(self._cues).encode()
        name = f"{track._replace(note='').name}.{EMBEDDED}.{self._number}"
        source = f"Track {self._number} of {file_name!r}"
        try:
            return {describe_subtitles(webvtt, name, track.label, track, source): webvtt}
        except BoxnetError as error:
            log.warning("Subtitles were left out. %s", error)
            return {}
