"""Taking the samples out of a rendition's fragments, in the form that a transport stream has."""

from collections.abc import AsyncIterator
from typing import NamedTuple

from boxnet import limits
from boxnet.media.mp4 import (
    HEAD,
    Bytes,
    ListedSample,
    boxes,
    damaged,
    find,
    number_at,
    samples_in,
    timescale_of,
)

_DESCRIPTIONS = (b"moov", b"trak", b"mdia", b"minf", b"stbl", b"stsd")
_PICTURE_FIELDS_BYTES, _SOUND_FIELDS_BYTES = 78, 28  # before the boxes in a description
_START_CODE = b"\0\0\0\1"
_DELIMITER, _DELIMITER_TYPE, _KEYFRAME_TYPE = _START_CODE + b"\x09\xf0", 9, 5
# The descriptors around AAC's settings, each with the bytes of its own fields (ISO/IEC 14496-1).
_SOUND_DESCRIPTORS = ((3, 3), (4, 13), (5, 0))
_ADTS_BYTES, _MOST_ADTS_BYTES = 7, 0x1FFF


class Sample(NamedTuple):
    decoded_seconds: float
    shown_seconds: float
    data: bytes


class Coding:
    """What a rendition's header says: H.264 or AAC, and how its time is counted."""

    def __init__(self, header: bytes) -> None:
        self._timescale = timescale_of(header)
        edits = find(header, b"moov", b"trak", b"edts", b"elst")
        described = next(boxes(find(header, *_DESCRIPTIONS)[8:]), None)
        if not (self._timescale and described) or number_at(edits, 0, 1):
            raise damaged()
        self.skipped_seconds = number_at(edits, 12) / self._timescale  # decoded before time 0
        kind, _, description = described
        self.is_picture = kind == b"avc1"
        if self.is_picture:
            self._sets = _parameter_sets(find(description[_PICTURE_FIELDS_BYTES:], b"avcC"))
        else:
            self._adts = _adts(find(description[_SOUND_FIELDS_BYTES:], b"esds"))

    async def samples(self, fragment: AsyncIterator[bytes]) -> AsyncIterator[list[Sample]]:
        """As soon as each has come."""
        listed: list[ListedSample] | None = None
        data = bytearray()
        async for chunk in fragment:
            data += chunk
            if listed is None:
                moof_bytes = int.from_bytes(data[:4])
                if moof_bytes > limits.MAX_FRAGMENT_HEAD_BYTES:
                    raise damaged()
                if len(data) < moof_bytes + HEAD:
                    continue
                listed = samples_in(bytes(data[:moof_bytes]))[::-1]
                del data[: moof_bytes + HEAD]
            whole = []
            while listed and listed[-1].size <= len(data):
                each = listed.pop()
                seconds = each.decoded_ticks / self._timescale - self.skipped_seconds
                framed = self._framed(bytes(data[: each.size]))
                whole.append(Sample(seconds, seconds + each.delay_ticks / self._timescale, framed))
                del data[: each.size]
            yield whole
        if listed != []:
            raise damaged()

    def _framed(self, sample: bytes) -> bytes:
        """So that it can be decoded with no header, and so after a fragment of another rung."""
        if not self.is_picture:
            if (size := _ADTS_BYTES + len(sample)) > _MOST_ADTS_BYTES:
                raise damaged()
            return (self._adts | size << 13).to_bytes(_ADTS_BYTES) + sample
        units, at, is_keyframe = [], 0, False
        while at < len(sample):
            length = number_at(sample, at)
            kind = number_at(sample, at + 4, 1) & 0x1F if length else _DELIMITER_TYPE
            is_keyframe |= kind == _KEYFRAME_TYPE
            if kind != _DELIMITER_TYPE:
                units += [_START_CODE, sample[at + 4 : at + 4 + length]]
            at += 4 + length
        return b"".join([_DELIMITER, self._sets * is_keyframe, *units])


def _parameter_sets(record: Bytes) -> bytes:
    if number_at(record, 4, 1) & 0x3 != 3:  # each unit follows a length of four bytes
        raise damaged()
    at, sets = 5, b""
    for count_bits in (0x1F, 0xFF):  # of sequences, and then of pictures
        count, at = number_at(record, at, 1) & count_bits, at + 1
        for _ in range(count):
            length = number_at(record, at, 2)
            sets += _START_CODE + record[at + 2 : at + 2 + length]
            at += 2 + length
    return sets


def _adts(descriptors: Bytes) -> int:
    """The header of each frame, without its length."""
    at = 4
    for tag, fields_bytes in _SOUND_DESCRIPTORS:
        if number_at(descriptors, at, 1) != tag:
            raise damaged()
        at += 1
        while number_at(descriptors, at, 1) & 0x80:  # its length goes on
            at += 1
        at += 1 + fields_bytes
    settings = number_at(descriptors, at, 2)
    profile, rate, channels = (settings >> 11) - 1 & 0x3, settings >> 7 & 0xF, settings >> 3 & 0x7
    return 0xFFF1 << 40 | profile << 38 | rate << 34 | channels << 30 | 0x7FF << 2
