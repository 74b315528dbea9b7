"""A rendition's file: one track of fragmented MP4, which can be continued after an interruption.

FFmpeg writes the header. The fragments are written here, because PyAV cannot tell FFmpeg where to
cut sound, nor to go on from the middle of a file.
"""

import io
import os
import struct
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import av
from av.container import OutputContainer

from boxnet.media.renditions import Fragments

_BOX = struct.Struct(">I4s")
_FROM_MOOF, _ONE_DURATION = 0x020000, 0x000008  # flags of tfhd
_OFFSET_SIZES_FLAGS_DELAYS = 0x000E01  # of trun
_KEYFRAME, _OTHER_FRAME = 0x02000000, 0x01010000


class Sample(NamedTuple):
    data: bytes
    is_keyframe: bool = True
    delay: int = 0  # ticks from when it is decoded until it is shown


class _Fragment(NamedTuple):
    offset: int
    size: int
    start: int  # in ticks
    end: int


class Header:
    """Add one stream to `output`, take the bytes, and close it once its encoder is done.

    Left to the garbage collector, it may write to a buffer that is gone, and crash the process.
    """

    def __init__(self, comment: str, ticks_per_second: int) -> None:
        self._buffer = io.BytesIO()
        options = {
            "movflags": "empty_moov+default_base_moof+frag_custom",
            "use_editlist": "0",
            "flush_packets": "1",
            "video_track_timescale": str(ticks_per_second),
        }
        self.output: OutputContainer = av.open(self._buffer, "w", "mp4", container_options=options)
        self.output.metadata["comment"] = comment

    def to_bytes(self, skipped_ticks: int) -> bytes:
        """With an edit list by which the track's time starts that much later than its decoding."""
        self.output.start_encoding()
        data = bytearray(self._buffer.getvalue())
        edits = _box(b"edts", _box(b"elst", struct.pack(">IIIII", 0, 1, 0, skipped_ticks, 1 << 16)))
        media = _find(data, b"moov", b"trak", b"mdia") - _BOX.size
        for content in (_find(data, b"moov"), _find(data, b"moov", b"trak")):
            size, kind = _BOX.unpack_from(data, content - _BOX.size)
            _BOX.pack_into(data, content - _BOX.size, size + len(edits), kind)
        return bytes(data[:media] + edits + data[media:])


class TrackFile:
    """Samples of equal length, in the order of decoding."""

    def __init__(self, path: Path, header: bytes, sample_ticks: int, kept: int = 0) -> None:
        """It goes on after `kept` of the fragments that the file has."""
        self._path, self._sample_ticks, self._count = path, sample_ticks, kept
        self._samples: list[Sample] = []
        self._start = 0
        if kept:
            last = _read(path)[kept - 1]
            self._start = last.end
            os.truncate(path, last.offset + last.size)
        else:
            path.write_bytes(header)

    def add(self, sample: Sample) -> None:
        self._samples.append(sample)

    def cut(self) -> None:
        """End a fragment, if one has begun."""
        if not self._samples:
            return
        self._count += 1
        data = _box(b"mdat", *(each.data for each in self._samples))
        with self._path.open("ab") as file:
            file.write(self._moof(len(self._moof(0)) + _BOX.size))
            file.write(data)
            file.flush()
            os.fsync(file.fileno())  # so that after a power cut, only the last can be false
        self._start += len(self._samples) * self._sample_ticks
        self._samples.clear()

    def _moof(self, data_offset: int) -> bytes:
        run = [struct.pack(">III", _OFFSET_SIZES_FLAGS_DELAYS, len(self._samples), data_offset)]
        for data, is_keyframe, delay in self._samples:
            flags = _KEYFRAME if is_keyframe else _OTHER_FRAME
            run.append(struct.pack(">III", len(data), flags, delay))
        track = _box(
            b"traf",
            _box(b"tfhd", struct.pack(">III", _FROM_MOOF | _ONE_DURATION, 1, self._sample_ticks)),
            _box(b"tfdt", struct.pack(">IQ", 1 << 24, self._start)),
            _box(b"trun", *run),
        )
        return _box(b"moof", _box(b"mfhd", struct.pack(">II", 0, self._count)), track)


def whole_fragments(path: Path) -> int:
    """How many fragments an interrupted conversion is sure to have left whole."""
    return max(len(_read(path)) - 1, 0) if path.exists() else 0


def describe(path: Path) -> tuple[str, Fragments]:
    """A finished file's codec as playlists name it, and its fragments."""
    fragments = _read(path)
    with path.open("rb") as file:
        header = file.read(fragments[0].offset)
    at = _find(header, b"moov", b"trak", b"mdia", b"mdhd")
    at += 20 if header[at] else 12
    ticks_per_second = int.from_bytes(header[at : at + 4])
    ticks = [0, *(each.end for each in fragments)]
    lengths = [b - a for a, b in pairwise(each * 10**6 // ticks_per_second for each in ticks)]
    at = _find(header, b"moov", b"trak", b"mdia", b"minf", b"stbl", b"stsd")
    if header[at + 12 : at + 16] == b"mp4a":
        codec = "mp4a.40.2"
    else:
        at = header.index(b"avcC", at) + 5
        codec = f"avc1.{header[at : at + 3].hex()}"
    return codec, Fragments(header, [each.size for each in fragments], lengths)


def _read(path: Path) -> list[_Fragment]:
    """Up to the first that is cut short."""
    fragments: list[_Fragment] = []
    offset, end, moof = 0, path.stat().st_size, b""
    with path.open("rb", buffering=0) as file:
        while len(head := os.pread(file.fileno(), _BOX.size, offset)) == _BOX.size:
            size, kind = _BOX.unpack(head)
            if not _BOX.size <= size <= end - offset:
                break
            if kind == b"moof":
                moof = os.pread(file.fileno(), size, offset)
            elif kind == b"mdat":
                try:
                    span = _span(moof)
                except ValueError:
                    break
                fragments.append(_Fragment(offset - len(moof), len(moof) + size, *span))
            offset += size
    return fragments


def _span(moof: bytes) -> tuple[int, int]:
    def field(kind: bytes, at: int, width: int) -> int:
        at += _find(moof, b"moof", b"traf", kind)
        return int.from_bytes(moof[at : at + width])

    start = field(b"tfdt", 4, 8)
    return start, start + field(b"trun", 4, 4) * field(b"tfhd", 8, 4)


def _box(kind: bytes, *parts: bytes) -> bytes:
    return b"".join([_BOX.pack(_BOX.size + sum(map(len, parts)), kind), *parts])


def _boxes(data: bytes | bytearray, start: int, end: int) -> Iterator[tuple[bytes, int, int]]:
    while start + _BOX.size <= end:
        size, kind = _BOX.unpack_from(data, start)
        if not _BOX.size <= size <= end - start:
            return
        yield kind, start + _BOX.size, start + size
        start += size


def _find(data: bytes | bytearray, *kinds: bytes) -> int:
    """Where the content of the innermost of these nested boxes starts."""
    start, end = 0, len(data)
    for wanted in kinds:
        found = [(a, b) for kind, a, b in _boxes(data, start, end) if kind == wanted]
        if not found:
            raise ValueError(f"The MP4 file has no {wanted.decode()} box.")
        start, end = found[0]
    return start
