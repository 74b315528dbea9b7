"""What FFmpeg does not tell about containers: whether a file is cut short, and where units end.

Its demuxers play whatever they can and stop quietly, so lengths are checked here, from headers.
"""

import os
from typing import BinaryIO

_MP4_FIRST_BOXES = (b"ftyp", b"moov", b"mdat", b"wide", b"free", b"skip")
_EBML = b"\x1a\x45\xdf\xa3"
MATROSKA_SEGMENT = b"\x18\x53\x80\x67"
OGG = b"OggS"
_START_CODE = b"\0\0\1"
PACK_HEADER = _START_CODE + b"\xba"
_TAIL_BYTES = 128 * 1024  # twice the longest Ogg page or MPEG packet


class RawFile:
    def __init__(self, file: BinaryIO) -> None:
        self._descriptor = file.fileno()
        self.size = os.fstat(self._descriptor).st_size

    def read(self, offset: int, length: int) -> bytes:
        return os.pread(self._descriptor, length, max(offset, 0))

    def number(self, offset: int, length: int) -> int:
        return int.from_bytes(self.read(offset, length))


def media_type(demuxer: str, raw: RawFile) -> str:
    head = raw.read(0, 64)
    if demuxer == "mov":
        is_mp4 = head[4:8] == b"ftyp" and head[8:12] != b"qt  "
        return "video/mp4" if is_mp4 else "video/quicktime"
    if demuxer == "matroska":
        return "video/webm" if b"webm" in head else "video/x-matroska"
    others = {"mpegts": "mp2t", "mpeg": "mpeg", "avi": "x-msvideo", "ogg": "ogg"}
    return f"video/{others[demuxer]}"


def demuxer_by_head(raw: RawFile) -> str | None:
    """Judged from the first bytes, since FFmpeg cannot even open some damaged files."""
    head = raw.read(0, 12)
    if head[4:8] in _MP4_FIRST_BOXES:
        return "mov"
    if head.startswith(b"RIFF") and head.endswith(b"AVI "):
        return "avi"
    return {_EBML: "matroska", OGG: "ogg", PACK_HEADER: "mpeg"}.get(head[:4])


def is_cut_short(raw: RawFile, demuxer: str) -> bool:
    if demuxer == "mpegts":
        # Zeros after the last packet are padding or a hole, which is judged elsewhere.
        tail = raw.read(raw.size - _TAIL_BYTES, _TAIL_BYTES)
        padding = len(tail) - len(tail.rstrip(b"\0"))
        ends = range(raw.size - padding, raw.size + 1)[:204]
        return padding < len(tail) and not any(transport_stream_ends(raw, end) for end in ends)
    if demuxer in ("ogg", "mpeg"):
        return _last_unit_is_cut(raw, OGG if demuxer == "ogg" else PACK_HEADER)
    return {"mov": _mp4_is_cut, "matroska": _matroska_is_cut, "avi": _avi_is_cut}[demuxer](raw)


def transport_stream_ends(raw: RawFile, offset: int) -> bool:
    """Packets take 188 bytes, or 192 with a time code in front, or 204 with parity behind."""
    return any(
        all(raw.read(offset - last - stride * back, 1) == b"G" for back in range(3))
        for last, stride in ((188, 188), (188, 192), (204, 204))
    )


def mp4_box(raw: RawFile, offset: int) -> tuple[bytes, int]:
    """The kind and whole length of the box at the offset."""
    length = raw.number(offset, 4)
    if length == 1:
        length = raw.number(offset + 8, 8)
    elif length == 0:
        length = raw.size - offset
    return raw.read(offset + 4, 4), length


def matroska_element(raw: RawFile, offset: int) -> tuple[bytes, int, int] | None:
    """Its id, where its body starts, and the body's length: 0 if a live recording left it open."""
    head = raw.read(offset, 12).ljust(20, b"\xff")
    id_bytes = 9 - head[0].bit_length()
    size_bytes = 9 - head[id_bytes].bit_length()
    if id_bytes > 4 or size_bytes > 8:
        return None
    unknown = (1 << 7 * size_bytes) - 1
    length = int.from_bytes(head[id_bytes : id_bytes + size_bytes]) & unknown
    return head[:id_bytes], offset + id_bytes + size_bytes, 0 if length == unknown else length


def last_marker(raw: RawFile, marker: bytes, before: int, within_bytes: int) -> int | None:
    start = max(before - within_bytes, 0)
    found = raw.read(start, before - start).rfind(marker)
    return None if found < 0 else start + found


def unit_end(raw: RawFile, offset: int) -> int | None:
    """The end of the Ogg page or MPEG-PS unit that starts at the offset, if one does."""
    head = raw.read(offset, 27 + 255).ljust(27, b"\0")
    if head.startswith(OGG):
        return offset + 27 + head[26] + sum(head[27 : 27 + head[26]])
    if head.startswith(PACK_HEADER):
        is_mpeg2 = head[4] >> 6 == 1
        return offset + (14 + (head[13] & 7) if is_mpeg2 else 12)
    if head.startswith(_START_CODE) and head[3] > 0xBA:
        return offset + 6 + int.from_bytes(head[4:6])
    return None


def may_continue_packet(raw: RawFile, offset: int) -> bool:
    """Whether the unit at the offset may begin with the rest of an earlier packet."""
    head = raw.read(offset, 6)
    return bool(head[5] & 1) if head.startswith(OGG) else head.startswith(_START_CODE)


def _mp4_is_cut(raw: RawFile) -> bool:
    offset, seen, kind = 0, set(), b""
    while offset + 8 <= raw.size:
        kind, length = mp4_box(raw, offset)
        if offset + length > raw.size and kind in (b"moov", b"moof", b"mdat", b"mfra"):
            return True
        if length < 8 or not kind.isalnum():
            break  # Cameras append data of their own.
        seen.add(kind)
        offset += length
    is_picture = b"meta" in seen  # HEIC and AVIF have no moov
    return kind == b"moof" or not (is_picture or {b"moov", b"mdat"} <= seen)


def _matroska_is_cut(raw: RawFile) -> bool:
    offset = 0
    while offset < raw.size:
        if not (element := matroska_element(raw, offset)):
            return False
        id, body, length = element
        offset = body + length  # which steps into an element of unknown length
        if id == MATROSKA_SEGMENT and length:
            break
    return offset > raw.size


def _avi_is_cut(raw: RawFile) -> bool:
    offset = 0
    while (head := raw.read(offset, 8)).startswith(b"RIFF"):
        length = int.from_bytes(head[4:], "little")
        if length == 0xFFFFFFFF:  # written to a pipe
            return False
        if offset + 8 + length > raw.size:
            return True
        offset += 8 + length + length % 2
    return False


def _last_unit_is_cut(raw: RawFile, marker: bytes) -> bool:
    offset = last_marker(raw, marker, raw.size, _TAIL_BYTES)
    if offset is None:
        return False
    while end := unit_end(raw, offset):
        offset = end
    return offset > raw.size or 0 < raw.size - offset < len(marker)
