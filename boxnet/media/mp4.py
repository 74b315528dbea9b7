"""Finding one's way in the boxes of an MP4 file (ISO/IEC 14496-12)."""

from collections.abc import Iterator

from boxnet.errors import FormatError

HEAD = 8  # a box's size and kind
Bytes = bytes | bytearray | memoryview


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


def damaged() -> FormatError:
    return FormatError("The converted video is not laid out as expected. Publish it again.")
