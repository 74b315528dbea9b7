"""Merging the headers and the fragments of one-track MP4 files (ISO/IEC 14496-12).

Tracks are numbered from 1, in the order given. No sample is changed.
"""

import struct
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from boxnet.errors import FormatError

INDEX_BYTES_PER_POINT = 12 + 19  # in the opening index, and in the closing one
_HEAD = 8  # a box's size and kind
_ENABLED = 0x1  # of tkhd
_HAS_BASE_OFFSET, _BASE_IS_MOOF = 0x1, 0x20000  # of tfhd
_HAS_DATA_OFFSET = 0x1  # of trun
_STARTS_WITH_KEYFRAME = 0x9000_0000  # of sidx


class Point(NamedTuple):
    """A place to seek to."""

    offset: int
    seconds: float


class Fragment(NamedTuple):
    track: int
    data: bytes  # all of it, or a start that holds its moof
    size: int


def merge_headers(headers: Sequence[bytes], seconds: float) -> bytes:
    """The first track is the picture, and the second is the sound that plays unless changed."""
    tracks, defaults = [], []
    for number, header in enumerate(headers, 1):
        movie = _find(bytearray(header), b"moov")
        track, extends = _find(movie, b"trak"), _find(_find(movie, b"mvex"), b"trex")
        about = _find(track, b"tkhd")
        _put(about, _after_dates(about), number)
        flags = _number(about, 0)
        _put(about, 0, flags | _ENABLED if number <= 2 else flags & ~_ENABLED)
        _put(extends, 4, number)
        tracks.append(_box(b"trak", track))
        defaults.append(_box(b"trex", extends))
    about = _find(_find(bytearray(headers[0]), b"moov"), b"mvhd")
    _put(about, len(about) - 4, len(headers) + 1)  # the next free number
    duration = round(seconds * _number(about, _after_dates(about)))
    extension = _box(b"mvex", _box(b"mehd", _pack(">B3xQ", 1, duration)), *defaults)
    brands = _box(b"ftyp", b"isom", _pack(">I", 512), b"isomiso5iso6mp41")
    return brands + _box(b"moov", _box(b"mvhd", about), *tracks, extension)


def timescale_of(header: bytes) -> int:
    about: bytearray | memoryview = bytearray(header)
    for kind in (b"moov", b"trak", b"mdia", b"mdhd"):
        about = _find(about, kind)
    return _number(about, _after_dates(about))


def opening_index(points: Sequence[Point], end: Point, timescale: int) -> bytes:
    """A sidx for the first track, to lie just before the first point. FFmpeg and VLC seek by it."""
    spans = [
        _pack(
            ">III",
            after.offset - point.offset,
            round(after.seconds * timescale) - round(point.seconds * timescale),
            _STARTS_WITH_KEYFRAME,
        )
        for point, after in pairwise([*points, end])
    ]
    return _box(b"sidx", _pack(">4xII8x2xH", 1, timescale, len(spans)), *spans)


def closing_index(points: Sequence[Point], timescale: int) -> bytes:
    """An mfra for the first track, by which other players seek."""
    rows = [
        _pack(">QQBBB", round(each.seconds * timescale), each.offset, 1, 1, 1) for each in points
    ]
    table = _box(b"tfra", _pack(">B3xI4xI", 1, 1, len(rows)), *rows)
    return _box(b"mfra", table, _box(b"mfro", _pack(">4xI", len(table) + 3 * _HEAD)))


def padding(size: int) -> bytes:
    if size < _HEAD:
        raise _damaged()
    return _box(b"free", bytes(size - _HEAD))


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
    spare = position - len(moof) - _HEAD
    if spare < 0:
        raise _damaged()
    mdat = _pack(">I4s", total - len(moof), b"mdat")
    return b"".join([moof, mdat, bytes(spare), *reversed(samples)])


def _open(fragment: Fragment) -> tuple[memoryview, int, int]:
    """Its traf, where its samples start, and where its moof lies as seen from there."""
    data = bytearray(fragment.data)
    for kind, start, body in _boxes(data):
        if kind == b"moof":
            end = start + _HEAD + len(body)
            if data[end : end + _HEAD] != _pack(">I4s", fragment.size - end, b"mdat"):
                break
            return _find(body, b"traf"), end + _HEAD, start - end - _HEAD
    raise _damaged()


def _move(track: memoryview, number: int, shift: int) -> None:
    about = _find(track, b"tfhd")
    if _number(about, 0) & _HAS_BASE_OFFSET:
        raise _damaged()
    _put(about, 0, _number(about, 0) | _BASE_IS_MOOF)
    _put(about, 4, number)
    for kind, _, run in _boxes(track):
        if kind == b"trun" and _number(run, 0) & _HAS_DATA_OFFSET:
            _put(run, 8, _number(run, 8) + shift)


def _boxes(data: bytearray | memoryview) -> Iterator[tuple[bytes, int, memoryview]]:
    """The kind, place and inside of each. Writing to an inside changes `data`."""
    view, start = memoryview(data), 0
    while start < len(view):
        size = _number(view, start)
        if not _HEAD <= size <= len(view) - start:
            raise _damaged()
        yield bytes(view[start + 4 : start + _HEAD]), start, view[start + _HEAD : start + size]
        start += size


def _find(data: bytearray | memoryview, wanted: bytes) -> memoryview:
    for kind, _, body in _boxes(data):
        if kind == wanted:
            return body
    raise _damaged()


def _box(kind: bytes, *inside: bytes | memoryview) -> bytes:
    return b"".join([_pack(">I4s", _HEAD + sum(map(len, inside)), kind), *inside])


def _after_dates(body: bytearray | memoryview) -> int:
    """In mvhd, tkhd and mdhd, whose version says how long dates are."""
    return 20 if _number(body, 0) >> 24 else 12


def _number(body: bytearray | memoryview, at: int) -> int:
    if not 0 <= at <= len(body) - 4:
        raise _damaged()
    return int.from_bytes(body[at : at + 4])


def _put(body: memoryview, at: int, number: int) -> None:
    _number(body, at)
    body[at : at + 4] = _pack(">I", number)


def _pack(layout: str, *values: int | bytes) -> bytes:
    try:
        return struct.pack(layout, *values)
    except struct.error:
        raise _damaged() from None


def _damaged() -> FormatError:
    return FormatError("The converted video is not laid out as expected. Publish it again.")
