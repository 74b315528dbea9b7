"""Merging the headers and the fragments of one-track MP4 files (ISO/IEC 14496-12).

Tracks are numbered from 1, in the order given. No sample is changed.
"""

import struct
from collections.abc import Sequence
from typing import NamedTuple

from boxnet.media.mp4 import HEAD, after_dates, boxes, damaged, find, number_at

INDEX_BYTES_PER_POINT = 12 + 19  # of a track, in the opening index, and in the closing one
_ENABLED = 0x1  # of tkhd
_HAS_BASE_OFFSET, _BASE_IS_MOOF = 0x1, 0x20000  # of tfhd
_HAS_DATA_OFFSET = 0x1  # of trun
_AT_KEYFRAME = 0x9000_0000  # of sidx


class Clock(NamedTuple):
    """A track's time at each of the offsets that an index lists, the last of which is the end."""

    timescale: int
    ticks: Sequence[int]


class Fragment(NamedTuple):
    track: int
    data: bytes  # all of it, or a start that holds its moof
    size: int


def merge_headers(headers: Sequence[bytes], seconds: float) -> bytes:
    """The first track is the picture, and the second is the sound that plays unless changed."""
    tracks, defaults = [], []
    for number, header in enumerate(headers, 1):
        movie = find(bytearray(header), b"moov")
        track, extends = find(movie, b"trak"), find(find(movie, b"mvex"), b"trex")
        about = find(track, b"tkhd")
        _put(about, after_dates(about), number)
        flags = number_at(about, 0)
        _put(about, 0, flags | _ENABLED if number <= 2 else flags & ~_ENABLED)
        _put(extends, 4, number)
        tracks.append(_box(b"trak", track))
        defaults.append(_box(b"trex", extends))
    about = find(find(bytearray(headers[0]), b"moov"), b"mvhd")
    _put(about, len(about) - 4, len(headers) + 1)  # the next free number
    duration = round(seconds * number_at(about, after_dates(about)))
    extension = _box(b"mvex", _box(b"mehd", _pack(">B3xQ", 1, duration)), *defaults)
    brands = _box(b"ftyp", b"isom", _pack(">I", 512), b"isomiso5iso6mp41")
    return brands + _box(b"moov", _box(b"mvhd", about), *tracks, extension)


def opening_index(offsets: Sequence[int], clocks: Sequence[Clock]) -> bytes:
    """A sidx for each track, to lie just before the first offset. FFmpeg and VLC seek by these.

    Given only the picture's, FFmpeg looks for the sound in the wrong place.
    """
    index = b""
    for track, (timescale, ticks) in reversed(list(enumerate(clocks, 1))):
        spans = [
            _pack(">III", offsets[n + 1] - offsets[n], ticks[n + 1] - ticks[n], _AT_KEYFRAME)
            for n in range(len(offsets) - 1)
        ]
        about = _pack(">4xII4xI2xH", track, timescale, len(index), len(spans))
        index = _box(b"sidx", about, *spans) + index
    return index


def closing_index(offsets: Sequence[int], clocks: Sequence[Clock]) -> bytes:
    """An mfra, by which other players seek."""
    tables = b""
    for track, (_, ticks) in enumerate(clocks, 1):
        rows = [_pack(">QQBBB", ticks[n], offsets[n], track, 1, 1) for n in range(len(offsets) - 1)]
        tables += _box(b"tfra", _pack(">B3xI4xI", 1, track, len(rows)), *rows)
    return _box(b"mfra", tables, _box(b"mfro", _pack(">4xI", len(tables) + 3 * HEAD)))


def padding(size: int) -> bytes:
    if size < HEAD:
        raise damaged()
    return _box(b"free", bytes(size - HEAD))


def merge_fragments(sequence: int, fragments: Sequence[Fragment]) -> bytes:
    """One fragment, exactly as long as all together. The first one's samples come last.

    So only the start of that one is needed, and the rest of it can follow unchanged.
    """
    position = total = sum(each.size for each in fragments)
    tracks, samples = [], []
    for fragment in fragments:
        track, opening_bytes, shift = _open(fragment)
        position -= fragment.size - opening_bytes
        _move(track, fragment.track, position + shift)
        tracks.append(_box(b"traf", track))
        samples.append(fragment.data[opening_bytes:])
    moof = _box(b"moof", _box(b"mfhd", _pack(">4xI", sequence)), *tracks)
    spare = position - len(moof) - HEAD
    if spare < 0:
        raise damaged()
    mdat = _pack(">I4s", total - len(moof), b"mdat")
    return b"".join([moof, mdat, bytes(spare), *reversed(samples)])


def _open(fragment: Fragment) -> tuple[memoryview, int, int]:
    """Its traf, where its samples start, and where its moof lies as seen from there."""
    data = bytearray(fragment.data)
    for kind, start, body in boxes(data):
        if kind == b"moof":
            end = start + HEAD + len(body)
            if data[end : end + HEAD] != _pack(">I4s", fragment.size - end, b"mdat"):
                break
            return find(body, b"traf"), end + HEAD, start - end - HEAD
    raise damaged()


def _move(track: memoryview, number: int, shift: int) -> None:
    about = find(track, b"tfhd")
    if number_at(about, 0) & _HAS_BASE_OFFSET:
        raise damaged()
    _put(about, 0, number_at(about, 0) | _BASE_IS_MOOF)
    _put(about, 4, number)
    for kind, _, run in boxes(track):
        if kind == b"trun" and number_at(run, 0) & _HAS_DATA_OFFSET:
            _put(run, 8, number_at(run, 8) + shift)


def _box(kind: bytes, *inside: bytes | memoryview) -> bytes:
    return b"".join([_pack(">I4s", HEAD + sum(map(len, inside)), kind), *inside])


def _put(body: memoryview, at: int, number: int) -> None:
    number_at(body, at)
    body[at : at + 4] = _pack(">I", number)


def _pack(layout: str, *values: int | bytes) -> bytes:
    try:
        return struct.pack(layout, *values)
    except struct.error:
        raise damaged() from None
