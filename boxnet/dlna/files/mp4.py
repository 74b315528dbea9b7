"""The opening of a plain MP4 file (ISO/IEC 14496-12), from the headers of one-track files."""

import struct
from collections.abc import Iterable, Sequence
from itertools import groupby
from typing import NamedTuple

from boxnet.media.mp4 import HEAD, Bytes, after_dates, boxes, damaged, find, number_at
from boxnet.media.samples import Samples

_ENABLED = 0x1  # of tkhd
_TO_THE_TABLES = (b"trak", b"mdia", b"minf", b"stbl")
_OLD_OFFSETS_BYTES = 1 << 32  # old sets read only offsets of 32 bits


class Track(NamedTuple):
    """A chunk is a run of samples that lie side by side."""

    header: bytes
    samples: Samples
    chunk_counts: Sequence[int]
    chunk_offsets: Sequence[int]  # from the end of the opening


def opening(tracks: Sequence[Track], seconds: float, file_bytes: int) -> bytes:
    """The first track is the picture, and the second is the sound that plays unless changed."""
    about = find(bytearray(tracks[0].header), b"moov", b"mvhd")
    duration = round(seconds * number_at(about, after_dates(about)))
    _put_duration(about, after_dates(about) + 4, duration)
    _put(about, len(about) - 4, len(tracks) + 1)  # the next free number
    brands = _box(b"ftyp", b"isom", _pack(">I", 512), b"isomiso2avc1mp41")
    tables = [_sample_tables(track) for track in tracks]

    def written(start: int) -> bytes:
        described = (
            _track(
                track.header,
                number,
                duration,
                track.samples,
                table + _offsets(track, start, file_bytes),
            )
            for number, (track, table) in enumerate(zip(tracks, tables, strict=True), 1)
        )
        movie = brands + _box(b"moov", _box(b"mvhd", about), *described)
        return movie + _pack(">I4sQ", 1, b"mdat", file_bytes - len(movie))

    return written(len(written(0)))


def _track(header: bytes, number: int, duration: int, samples: Samples, tables: bytes) -> bytes:
    track = find(bytearray(header), b"moov", b"trak")
    about, media = find(track, b"tkhd"), find(track, b"mdia", b"mdhd")
    flags = number_at(about, 0)
    _put(about, 0, flags | _ENABLED if number <= 2 else flags & ~_ENABLED)
    _put(about, after_dates(about), number)
    _put_duration(about, after_dates(about) + 8, duration)
    _put_duration(media, after_dates(media) + 4, samples.ticks * len(samples.sizes))
    _put_duration(find(track, b"edts", b"elst"), 8, duration)
    return _with_tables(_TO_THE_TABLES, track, tables)


def _with_tables(path: Sequence[bytes], body: Bytes, tables: bytes) -> bytes:
    if len(path) == 1:
        return _box(path[0], _box(b"stsd", find(body, b"stsd")), tables)
    inside = (
        _with_tables(path[1:], each, tables) if kind == path[1] else _box(kind, each)
        for kind, _, each in boxes(body)
    )
    return _box(path[0], *inside)


def _sample_tables(track: Track) -> bytes:
    samples, count = track.samples, len(track.samples.sizes)
    tables = _table(b"stts", ">II", [(count, samples.ticks)])
    if any(samples.delays):
        delays = ((len(list(run)), delay) for delay, run in groupby(samples.delays))
        tables += _table(b"ctts", ">II", delays)
    if not all(samples.keyframes):
        keyframes = ((number,) for number, is_key in enumerate(samples.keyframes, 1) if is_key)
        tables += _table(b"stss", ">I", keyframes)
    alike = groupby(enumerate(track.chunk_counts, 1), key=lambda chunk: chunk[1])
    tables += _table(b"stsc", ">III", ((*next(run), 1) for _, run in alike))
    return tables + _box(b"stsz", _pack(f">8xI{count}I", count, *samples.sizes))


def _offsets(track: Track, start: int, file_bytes: int) -> bytes:
    kind, layout = (b"stco", ">I") if file_bytes <= _OLD_OFFSETS_BYTES else (b"co64", ">Q")
    return _table(kind, layout, ((start + each,) for each in track.chunk_offsets))


def _table(kind: bytes, layout: str, rows: Iterable[tuple[int, ...]]) -> bytes:
    body = bytearray()
    for row in rows:
        body += _pack(layout, *row)
    return _box(kind, _pack(">4xI", len(body) // struct.calcsize(layout)), body)


def _box(kind: bytes, *inside: Bytes) -> bytes:
    return b"".join([_pack(">I4s", HEAD + sum(map(len, inside)), kind), *inside])


def _put_duration(body: memoryview, at: int, ticks: int) -> None:
    """Its length goes by the box's version. All ones say that it is not known."""
    length = 8 if number_at(body, 0, 1) else 4
    _put(body, at, min(ticks, (1 << 8 * length) - 1), length)


def _put(body: memoryview, at: int, number: int, length: int = 4) -> None:
    number_at(body, at, length)  # refuses a box that is too short
    body[at : at + length] = number.to_bytes(length)


def _pack(layout: str, *values: int | bytes) -> bytes:
    try:
        return struct.pack(layout, *values)
    except struct.error:
        raise damaged() from None
