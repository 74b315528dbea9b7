"""Finding one's way in the boxes of an MP4 file (ISO/IEC 14496-12)."""

from collections.abc import Iterator
from typing import NamedTuple

from boxnet.errors import FormatError

HEAD = 8  # a box's size and kind
Bytes = bytes | bytearray | memoryview
# The optional fields of tfhd and of trun, as (flag, bytes).
_DEFAULT_FIELDS = ((0x1, 8), (0x2, 4), (0x8, 4), (0x10, 4), (0x20, 4))
_RUN_FIELDS = ((0x1, 4), (0x4, 4))
_SAMPLE_FIELDS = ((0x100, 4), (0x200, 4), (0x400, 4), (0x800, 4))
_NO_KEYFRAME = 0x10000


class ListedSample(NamedTuple):
    decoded_ticks: int
    ticks: int  # that it lasts
    delay_ticks: int  # from when it is decoded until it is shown
    size: int
    is_keyframe: bool


def boxes(data: Bytes) -> Iterator[tuple[bytes, int, memoryview]]:
    """The kind, place and inside of each. Writing to an inside changes `data`."""
    view, start = memoryview(data), 0
    while start < len(view):
        size = number_at(view, start)
        if not HEAD <= size <= len(view) - start:
            raise damaged()
        yield bytes(view[start + 4 : start + HEAD]), start, view[start + HEAD : start + size]
        start += size


def find(data: Bytes, *path: bytes) -> memoryview:
    """The inside of the last of these nested boxes."""
    inside = memoryview(data)
    for wanted in path:
        found = next((body for kind, _, body in boxes(inside) if kind == wanted), None)
        if found is None:
            raise damaged()
        inside = found
    return inside


def number_at(body: Bytes, at: int, length: int = 4, *, signed: bool = False) -> int:
    if not 0 <= at <= len(body) - length:
        raise damaged()
    return int.from_bytes(body[at : at + length], signed=signed)


def after_dates(body: Bytes) -> int:
    """In mvhd, tkhd and mdhd, whose version says how long dates are."""
    return 20 if number_at(body, 0, 1) else 12


def timescale_of(header: bytes) -> int:
    about = find(header, b"moov", b"trak", b"mdia", b"mdhd")
    return number_at(about, after_dates(about))


def samples_in(moof: Bytes) -> list[ListedSample]:
    """Of a fragment that has one run of one track, in the order of decoding."""
    about, time, run = (find(moof, b"moof", b"traf", kind) for kind in (b"tfhd", b"tfdt", b"trun"))
    decoded = number_at(time, 4, 8 if number_at(time, 0, 1) else 4)
    (_, _, usual_ticks, usual_size, usual_marks), _ = _fields(about, 8, _DEFAULT_FIELDS)
    if (count := number_at(run, 4)) > len(moof):
        raise damaged()
    (_, first_marks), at = _fields(run, 8, _RUN_FIELDS)
    listed = []
    for _ in range(count):
        (ticks, size, marks, delay), at = _fields(run, at, _SAMPLE_FIELDS)
        is_keyframe = not (marks or first_marks or usual_marks) & _NO_KEYFRAME
        ticks, size, first_marks = ticks or usual_ticks, max(0, size or usual_size), 0
        listed.append(ListedSample(decoded, ticks, delay, size, is_keyframe))
        decoded += ticks
    return listed


def _fields(body: Bytes, at: int, fields: tuple[tuple[int, int], ...]) -> tuple[list[int], int]:
    """Their values, with 0 for those that the box's flags leave out, and where they end."""
    flags, values = number_at(body, 0), []
    for flag, length in fields:
        values.append(number_at(body, at, length, signed=True) if flags & flag else 0)
        at += length if flags & flag else 0
    return values, at


def damaged() -> FormatError:
    return FormatError("The converted video is not laid out as expected. Publish it again.")
