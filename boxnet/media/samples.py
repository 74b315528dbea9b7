"""Every frame of a rendition, as its fragments' own headers list them.

With these, a box can write the index of a plain MP4 without fetching any of the video.
"""

import struct
import zlib
from array import array
from collections.abc import Sequence
from typing import Annotated, NamedTuple

import msgspec
from msgspec import Meta

from boxnet import limits
from boxnet.errors import FormatError
from boxnet.media import records

SAMPLES = "samples"  # the kind of the attachments that hold `Samples`, in order: samples.0 and on
_WHAT = "list of samples"


class _Record(msgspec.Struct):
    ticks: records.Positive
    counts: Annotated[list[records.Positive], Meta(min_length=1)]
    sizes: bytes
    delays: bytes
    keyframes: bytes


class Samples(NamedTuple):
    """Those of a run of fragments, in the order of decoding."""

    ticks: int  # that each lasts
    counts: Sequence[int]  # in each fragment, whose last bytes they are
    sizes: Sequence[int]
    delays: Sequence[int]  # ticks from when it is decoded until it is shown
    keyframes: Sequence[int]  # 1 for one that decoding can start at, else 0

    def to_bytes(self) -> bytes:
        columns = map(_packed, (self.sizes, self.delays, self.keyframes))
        return records.pack_record(_Record(self.ticks, list(self.counts), *columns))

    @classmethod
    def from_bytes(cls, data: bytes) -> "Samples":
        record = records.unpack_record(data, _Record, _WHAT)
        if (count := sum(record.counts)) > limits.MAX_LISTED_SAMPLES:
            raise FormatError(f"The {_WHAT} is too long.")
        columns = (record.sizes, record.delays, record.keyframes)
        return cls(record.ticks, record.counts, *(_unpacked(each, count) for each in columns))


def _packed(numbers: Sequence[int]) -> bytes:
    """The highest byte of each, then the next of each, and so on, which compresses well."""
    data = bytearray()
    for number in numbers:
        data += number.to_bytes(4)
    return zlib.compress(b"".join(data[place::4] for place in range(4)))


def _unpacked(packed: bytes, count: int) -> Sequence[int]:
    try:
        planes = zlib.decompressobj().decompress(packed, 4 * count + 1)
    except zlib.error:
        planes = b""
    if len(planes) != 4 * count:
        raise FormatError(f"The {_WHAT} is damaged.")
    data = bytearray(len(planes))
    for place in range(4):
        data[place::4] = planes[place * count : (place + 1) * count]
    return array("I", struct.unpack(f">{count}I", data))
