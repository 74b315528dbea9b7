"""What FFmpeg does not tell about containers: whether a file is cut short, and where units end.

Its demuxers play whatever they can and stop quietly, so lengths are checked here, from headers.
"""

import os
from typing import BinaryIO

_MP4_FIRST_BOXES = (b"ftyp", b"moov", b"mdat", b"wide", b"free", b"skip")
_EBML = b"\x1a\x45\xdf\xa3"
_MATROSKA_SEGMENT = b"\x18\x53\x80\x67"
_OGG = b"OggS"
_START_CODE = b"\0\0\1"
_PACK_HEADER = _START_CODE + b"\xba"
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


def is_cut_short(raw: RawFile) -> bool:
    """Judged from the first bytes, since FFmpeg cannot even open some truncated files."""
    head = raw.read(0, 12)
    if head[4:8] in _MP4_FIRST_BOXES:
        return _mp4_is_cut(raw)
    if head.startswith(_EBML):
        return _matroska_is_cut(raw)
    if head.startswith(b"RIFF") and head.endswith(b"AVI "):
        return _avi_is_cut(raw)
    if head.startswith(_OGG):
        return _last_unit_is_cut(raw, _OGG)
    if head.startswith(_PACK_HEADER):
        return _last_unit_is_cut(raw, _PACK_HEADER)
    return False


def transport_stream_is_cut(raw: RawFile) -> bool:
    """Packets take 188 bytes, or 192 with a time code in front, or 204 with parity behind."""
    return not any(
        all(raw.read(raw.size - last - stride * back, 1) == b"G" for back in range(3))
        for last, stride in ((188, 188), (188, 192), (204, 204))
    )


def unit_end(raw: RawFile, offset: int) -> int | None:
    """The end of the Ogg page or MPEG-PS unit that starts at the offset, if one does."""
    head = raw.read(offset, 27 + 255).ljust(27, b"\0")
    if head.startswith(_OGG):
        return offset + 27 + head[26] + sum(head[27 : 27 + head[26]])
    if head.startswith(_PACK_HEADER):
        is_mpeg2 = head[4] >> 6 == 1
        return offset + (14 + (head[13] & 7) if is_mpeg2 else 12)
    if head.startswith(_START_CODE) and head[3] > 0xBA:
        return offset + 6 + int.from_bytes(head[4:6])
    return None


def may_continue_packet(raw: RawFile, offset: int) -> bool:
    """Whether the unit at the offset may begin with the rest of an earlier packet."""
    head = raw.read(offset, 6)
    return bool(head[5] & 1) if head.startswith(_OGG) else head.startswith(_START_CODE)


def _mp4_is_cut(raw: RawFile) -> bool:
    offset, seen, kind = 0, set(), b""
    while offset + 8 <= raw.size:
        length, kind = raw.number(offset, 4), raw.read(offset + 4, 4)
        if length == 1:
            length = raw.number(offset + 8, 8)
        elif length == 0:
            length = raw.size - offset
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
        head = raw.read(offset, 12).ljust(20, b"\xff")
        id_bytes = 9 - head[0].bit_length()
        size_bytes = 9 - head[id_bytes].bit_length()
        if id_bytes > 4 or size_bytes > 8:
            return False
        unknown = (1 << 7 * size_bytes) - 1
        length = int.from_bytes(head[id_bytes : id_bytes + size_bytes]) & unknown
        # A live recording leaves lengths unknown. Step into such elements.
        offset += id_bytes + size_bytes + (0 if length == unknown else length)
        if head.startswith(_MATROSKA_SEGMENT) and length != unknown:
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
    start = max(raw.size - _TAIL_BYTES, 0)
    found = raw.read(start, _TAIL_BYTES).rfind(marker)
    if found < 0:
        return False
    offset = start + found
    while end := unit_end(raw, offset):
        offset = end
    return offset > raw.size or 0 < raw.size - offset < len(marker)
