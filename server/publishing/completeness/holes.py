"""Telling a file that was never filled in from one that has zeros for a good reason.

A downloader reserves a file's whole length, and what has not arrived reads as zeros. So do silence,
black frames and padding. A run of zeros is therefore a hole only if it lies where the container or
the codec must have something else. Each function gives the offset of such a place, or None.
"""

import zlib
from collections.abc import Callable

from boxnet.limits import KIB
from server.publishing.completeness import containers
from server.publishing.completeness.containers import RawFile
from server.publishing.completeness.zeros import Run, ZeroRuns

# Their packets never start with zeros. Those of raw and lossless formats may.
_PACKED = frozenset((
    "h264", "hevc", "vvc", "av1", "vp8", "vp9", "mpeg1video", "mpeg2video", "mpeg4", "h263",
    "mjpeg", "prores", "dnxhd", "dvvideo", "aac", "ac3", "eac3", "dts", "flac", "opus",
))  # fmt: skip
# These have no long runs of zeros within a packet either, except before a start code.
_DENSE = frozenset(("h264", "hevc", "vp8", "vp9", "mpeg1video", "mpeg2video", "mpeg4"))
_SLACK_BYTES = 64  # a packet's position and size are only this exact in Matroska

_MP4_PARENTS = (b"moov", b"trak", b"mdia", b"minf", b"stbl", b"moof", b"traf")
_MP4_TABLES = (b"stts", b"ctts", b"stsc", b"stsz", b"stco", b"co64", b"stss", b"trun")
_MATROSKA_CLUSTER, _MATROSKA_CUES = b"\x1f\x43\xb6\x75", b"\x1c\x53\xbb\x6b"
_VIDEO_CD_SECTOR_BYTES = 2324
_MAX_UNIT_BYTES = 66 * KIB  # an Ogg page, or an MPEG-PS packet with its pack header
_SHORT_PADDING_BYTES = 64 * KIB
_MIRRORED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


def hole_in_packet(
    raw: RawFile, zeros: ZeroRuns, demuxer: str, codec: str, start: int, size: int
) -> int | None:
    """For containers that store each packet in one piece."""
    for first, end in zeros.between(start, start + size):
        # The others put a header before each packet, which `hole_in_container` misses.
        if demuxer == "mov" and codec in _PACKED and first <= start <= end - min(size, 16):
            return first
        is_within = start < first and end < start + size - _SLACK_BYTES
        if codec in _DENSE and is_within and raw.read(end, 1) != b"\1":
            return first
    return None


def hole_in_container(raw: RawFile, zeros: ZeroRuns, demuxer: str) -> int | None:
    runs = zeros.all()
    if not runs:
        return None
    if walk := _WALKS.get(demuxer):
        return walk(raw, zeros)
    return next((run[0] for run in runs if not _EXCUSES[demuxer](raw, run)), None)


def _zeros_at(zeros: ZeroRuns, start: int, length: int = 1) -> int | None:
    return next((first for first, _ in zeros.between(start, start + length)), None)


def _reaches_the_end(raw: RawFile, zeros: ZeroRuns, offset: int) -> bool:
    return any(end == raw.size for _, end in zeros.between(offset, offset + 1))


def _is_end_padding(raw: RawFile, start: int) -> bool:
    """For zeros from the end of a unit to the end of a file that states no length.

    Nothing shows whether more was meant to come. But a download stops at the edge of a block.
    """
    length = raw.size - start
    return length <= min(_SHORT_PADDING_BYTES, start) or bool(start % (4 * KIB) and length < start)


def _mp4_hole(raw: RawFile, zeros: ZeroRuns) -> int | None:
    offset, seen, last = 0, set[bytes](), b""
    while offset + 8 <= raw.size:
        kind, length = containers.mp4_box(raw, offset)
        if length < 8 or not kind.isalnum():
            # After a whole video come padding and cameras' own data.
            is_whole = {b"moov", b"mdat"} <= seen and (b"moof" not in seen or last == b"mfra")
            is_padded = last == b"mdat" and b"moof" in seen and _is_end_padding(raw, offset)
            if is_whole or (is_padded and _reaches_the_end(raw, zeros, offset)):
                return None
            return _zeros_at(zeros, offset, 8)
        if (hole := _mp4_index_hole(raw, zeros, offset)) is not None:
            return hole
        seen.add(last := kind)
        offset += length
    return None


def _mp4_index_hole(raw: RawFile, zeros: ZeroRuns, offset: int) -> int | None:
    stop = min(offset + containers.mp4_box(raw, offset)[1], raw.size)
    while offset + 8 <= stop:
        kind, length = containers.mp4_box(raw, offset)
        if length < 8 or not any(kind):
            return None  # QuickTime may end a list with zeros. A lost table fails in FFmpeg.
        if kind in _MP4_TABLES and (hole := _zeros_at(zeros, offset + 20, length - 24)) is not None:
            return hole
        offset += 8 if kind in _MP4_PARENTS else length
    return None


def _matroska_hole(raw: RawFile, zeros: ZeroRuns) -> int | None:
    offset, stop, is_live = 0, raw.size, False
    while offset < stop:
        if not (element := containers.matroska_element(raw, offset)):
            if is_live and _reaches_the_end(raw, zeros, offset) and _is_end_padding(raw, offset):
                return None
            return _zeros_at(zeros, offset, 5)
        id, body, length = element
        if id == containers.MATROSKA_SEGMENT:
            is_live, stop = not length, min(body + length, stop) if length else stop
        elif id == _MATROSKA_CUES and length and zeros.between(body, body + length - 8):
            return _zeros_at(zeros, body, length)
        elif length and not (id == _MATROSKA_CLUSTER and zeros.between(body, body + length)):
            body += length
        offset = body
    return None


def _avi_hole(raw: RawFile, zeros: ZeroRuns) -> int | None:
    offset, stop = 0, 0
    while len(head := raw.read(offset, 8)) == 8:
        kind, length = head[:4], int.from_bytes(head[4:], "little")
        if kind == b"RIFF":
            stop = offset + 8 + length
        elif offset >= stop:
            return None
        elif not kind.replace(b" ", b"").isalnum():
            return _zeros_at(zeros, offset, 4)
        elif kind == b"idx1" and zeros.between(offset + 8, offset + length):
            return _zeros_at(zeros, offset + 8, length)
        offset += 12 if kind in (b"RIFF", b"LIST") else 8 + length + length % 2
    return None


def _pads_transport_stream(raw: RawFile, run: Run) -> bool:
    """Every packet starts with a sync byte, so zeros can only follow the last."""
    # The last packet may itself end in a few zeros.
    ends = (end for end in range(run[0], run[0] + 8) if containers.transport_stream_ends(raw, end))
    return run[1] == raw.size and any(_is_end_padding(raw, end) for end in ends)


def _pads_program_stream(raw: RawFile, run: Run) -> bool:
    first, end = run
    pack = containers.last_marker(raw, containers.PACK_HEADER, first, 4 * _MAX_UNIT_BYTES)
    offset = pack or 0
    while offset < first and (following := containers.unit_end(raw, offset)):
        offset = following
    if offset >= end - 2:  # The next start code begins with two zeros.
        return True  # stuffing or silence within a packet
    if end == raw.size:
        is_closed = raw.read(first - 4, 4) in (b"\0\0\1\xb9", b"\xff" * 4)  # end code, or filler
        return offset - first < 4 and (is_closed or _is_end_padding(raw, offset))
    # A Video CD keeps its rate with empty sectors.
    next_pack = end - 2
    is_whole_sectors = (next_pack - (pack or 0)) % _VIDEO_CD_SECTOR_BYTES == 0
    return is_whole_sectors and raw.read(next_pack, 4) == containers.PACK_HEADER


def _pads_ogg(raw: RawFile, run: Run) -> bool:
    """The zeros are within a page whose checksum holds, or follow a stream's last page."""
    start = containers.last_marker(raw, containers.OGG, run[0], _MAX_UNIT_BYTES)
    if start is None or not (end := containers.unit_end(raw, start)):
        return False
    page = raw.read(start, end - start).ljust(27, b"\0")
    # Ogg's CRC is zlib's with the bits in the other order, and with no inversions.
    crc = ~zlib.crc32((page[:22] + bytes(4) + page[26:]).translate(_MIRRORED), 0xFFFFFFFF)
    is_sound = (crc & 0xFFFFFFFF).to_bytes(4).translate(_MIRRORED) == page[22:26]
    return is_sound and (run[1] <= end or (run[1] == raw.size and bool(page[5] & 4)))


_WALKS: dict[str, Callable[[RawFile, ZeroRuns], int | None]] = {
    "mov": _mp4_hole,
    "matroska": _matroska_hole,
    "avi": _avi_hole,
}
_EXCUSES: dict[str, Callable[[RawFile, Run], bool]] = {
    "mpegts": _pads_transport_stream,
    "mpeg": _pads_program_stream,
    "ogg": _pads_ogg,
}
