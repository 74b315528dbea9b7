"""Making the fragments of any rung fit under the header of another.

Players built on FFmpeg keep the rung that they start with. So the box changes it for them: each
fragment is sent with its rung's H.264 parameter sets before the keyframe, and a decoder follows.
"""

import struct
from collections.abc import AsyncIterator, Iterator, Sequence
from typing import NamedTuple

from boxnet import limits
from boxnet.errors import FormatError
from boxnet.media.layout import Layout

_SAMPLE_TABLE = (b"moov", b"trak", b"mdia", b"minf", b"stbl")
_DESCRIPTIONS_BYTES, _PICTURE_DESCRIPTION_BYTES = 8, 78  # before the atoms inside those two
_NAL_LENGTH_BYTES = 4
_SAME_TIME_SECONDS = 0.001
# Flags of a track run, and of a fragment's header, for the optional fields.
_RUN_FIELDS_BEFORE_SIZE, _RUN_SIZES = (0x1, 0x4, 0x100), 0x200
_HEADER_BASE_OFFSET, _HEADER_FIELDS_BEFORE_SIZE, _HEADER_SIZE = 0x1, (0x2, 0x8), 0x10


class _Atom(NamedTuple):
    kind: bytes
    start: int
    body: int
    stop: int


def can_splice(rungs: Sequence[Layout]) -> bool:
    """Whether the fragments of all have the same times, and mean the same under each header."""
    try:
        if not all(parameter_sets(each.header) for each in rungs):
            return False
        if len({(len(each), _timing(each.header)) for each in rungs}) > 1:
            return False
    except FormatError:
        return False
    return all(
        abs(each.seconds(n) - rungs[0].seconds(n)) < _SAME_TIME_SECONDS
        for each in rungs[1:]
        for n in range(len(each))
    )


def parameter_sets(header: bytes) -> bytes:
    """As they would stand in a sample."""
    descriptions = _find(header, 0, len(header), *_SAMPLE_TABLE, b"stsd")
    picture = _find(header, descriptions.body + _DESCRIPTIONS_BYTES, descriptions.stop, b"avc1")
    record = _find(header, picture.body + _PICTURE_DESCRIPTION_BYTES, picture.stop, b"avcC")
    if _number(header, record.body + 4, 1) & 0x3 != _NAL_LENGTH_BYTES - 1:
        raise FormatError("The rendition's units have short lengths.")
    at, sets = record.body + 5, b""
    for count_bits in (0x1F, 0xFF):  # of sequences, and then of pictures
        count, at = _number(header, at, 1) & count_bits, at + 1
        for _ in range(count):
            length = _number(header, at, 2)
            sets += length.to_bytes(_NAL_LENGTH_BYTES) + header[at + 2 : at + 2 + length]
            at += 2 + length
    return sets


async def spliced(fragment: AsyncIterator[bytes], sets: bytes) -> AsyncIterator[bytes]:
    head = b""
    while (changed := with_sets(head, sets)) is None:
        chunk = await anext(fragment, None)
        if chunk is None or len(head) > limits.MAX_FRAGMENT_HEAD_BYTES:
            raise FormatError("A fragment of this rendition has no pictures. Publish it again.")
        head += chunk
    yield changed
    async for chunk in fragment:
        yield chunk


def with_sets(head: bytes, sets: bytes) -> bytes | None:
    """The start of a fragment, with `sets` in its first sample. None if that needs more of it."""
    data = next((atom for atom in _atoms(head, 0, len(head)) if atom.kind == b"mdat"), None)
    if data is None:
        return None
    changed = bytearray(head[: data.body])
    for at in (data.start, _first_size_at(head, data.start)):
        changed[at : at + 4] = ((_number(head, at, 4) + len(sets)) % (1 << 32)).to_bytes(4)
    return bytes(changed) + sets + head[data.body :]


def _first_size_at(head: bytes, stop: int) -> int:
    run, header = (_find(head, 0, stop, b"moof", b"traf", kind) for kind in (b"trun", b"tfhd"))
    flags = _number(head, run.body, 4)
    if flags & _RUN_SIZES:
        return run.body + 8 + 4 * sum(bool(flags & each) for each in _RUN_FIELDS_BEFORE_SIZE)
    flags, samples = _number(head, header.body, 4), _number(head, run.body + 4, 4)
    if samples != 1 or flags & _HEADER_BASE_OFFSET or not flags & _HEADER_SIZE:
        raise FormatError("A fragment of this rendition lists no sizes. Publish it again.")
    return header.body + 8 + 4 * sum(bool(flags & each) for each in _HEADER_FIELDS_BEFORE_SIZE)


def _timing(header: bytes) -> tuple[int, bytes, bytes]:
    """The time scale, the edits, and the track's number with the defaults of its samples."""
    track = _find(header, 0, len(header), b"moov", b"trak")
    media = _find(header, track.body, track.stop, b"mdia", b"mdhd")
    scale = _number(header, media.body + (20 if _number(header, media.body, 1) else 12), 4)
    edits = [each for each in _atoms(header, track.body, track.stop) if each.kind == b"edts"]
    defaults = _find(header, 0, len(header), b"moov", b"mvex", b"trex")
    edit_bytes = b"".join(header[each.start : each.stop] for each in edits)
    return scale, edit_bytes, header[defaults.start : defaults.stop]


def _find(data: bytes, start: int, stop: int, *path: bytes) -> _Atom:
    for kind in path:
        atom = next((each for each in _atoms(data, start, stop) if each.kind == kind), None)
        if atom is None:
            raise FormatError(f"The rendition lacks its {kind.decode()} atom. Publish it again.")
        start, stop = atom.body, atom.stop
    assert atom
    return atom


def _atoms(data: bytes, start: int, stop: int) -> Iterator[_Atom]:
    """The last may reach past the data. A fragment is too small for sizes of 64 bits."""
    while start + 8 <= min(stop, len(data)):
        size, kind = struct.unpack_from(">I4s", data, start)
        if size < 8:
            raise FormatError("The rendition has an atom with no size. Publish it again.")
        yield _Atom(kind, start, start + 8, start + size)
        start += size


def _number(data: bytes, at: int, length: int) -> int:
    if at + length > len(data):
        raise FormatError("The rendition has an atom that ends early. Publish it again.")
    return int.from_bytes(data[at : at + length])
