"""A fragment as an MPEG transport stream (ISO/IEC 13818-1), for players built on FFmpeg.

Those cannot seek in a playlist of MP4 fragments, and keep the rung that they start with. A
transport stream needs no header, so they seek in it, and the box can change the rung for them.
"""

from collections.abc import AsyncIterator

from boxnet.web.hls.elementary import Coding, Sample

MEDIA_TYPE = "video/mp2t"
_PAYLOAD_BYTES = 184
_TICKS_PER_SECOND = 90_000
_LEAST_SHIFT_SECONDS = 0.05  # more than the sound that is decoded before time 0
_PROGRAMS_ID, _PROGRAM_ID, _TRACK_ID = 0, 0x1000, 0x100
_STARTS_UNIT = 0x4000
_HAS_PAYLOAD, _HAS_ADAPTATION = 0x10, 0x20
_DISCONTINUITY, _HAS_CLOCK = 0x80, 0x10
_H264, _AAC = (0x1B, 0xE0), (0x0F, 0xC0)  # a stream's type, and its id


async def stream(
    fragment: AsyncIterator[bytes], coding: Coding, picture: Coding
) -> AsyncIterator[bytes]:
    """Times cannot be negative here, so all tracks are later by what the `picture` needs."""
    shift_seconds = max(picture.skipped_seconds, _LEAST_SHIFT_SECONDS)
    stream_type, stream_id = _H264 if coding.is_picture else _AAC
    track_id = (0xE000 | _TRACK_ID).to_bytes(2)
    programs = _table(0, b"\0\1" + (0xE000 | _PROGRAM_ID).to_bytes(2))
    program = _table(2, track_id + b"\xf0\0" + bytes([stream_type]) + track_id + b"\xf0\0")
    yield _Packets(_PROGRAMS_ID).of(programs) + _Packets(_PROGRAM_ID).of(program)
    track = _Packets(_TRACK_ID)
    async for samples in coding.samples(fragment):
        if samples:
            yield b"".join([track.of(*_unit(each, stream_id, shift_seconds)) for each in samples])


class _Packets:
    """Those of one id. They are counted anew in each fragment, which the first one says."""

    def __init__(self, packet_id: int) -> None:
        self._id = packet_id
        self._count = 0
        self._plain = [self._head(n, packet_id, _HAS_PAYLOAD) for n in range(16)]

    def of(self, unit: bytes, clock_ticks: int | None = None) -> bytes:
        flags, clock = 0 if self._count else _DISCONTINUITY, b""
        if clock_ticks is not None:
            flags, clock = flags | _HAS_CLOCK, (clock_ticks << 15 | 0x7E00).to_bytes(6)
        start = _PAYLOAD_BYTES - 2 - len(clock)
        packets = [self._filled(_STARTS_UNIT, bytes([flags]) + clock, unit[:start])]
        while len(unit) - start >= _PAYLOAD_BYTES:
            packets += [self._plain[self._count % 16], unit[start : start + _PAYLOAD_BYTES]]
            self._count, start = self._count + 1, start + _PAYLOAD_BYTES
        if rest := unit[start:]:
            packets.append(self._filled(0, b"\0"[: _PAYLOAD_BYTES - 1 - len(rest)], rest))
        return b"".join(packets)

    def _filled(self, marks: int, adaptation: bytes, payload: bytes) -> bytes:
        adaptation = adaptation.ljust(_PAYLOAD_BYTES - 1 - len(payload), b"\xff")
        head = self._head(self._count, marks | self._id, _HAS_PAYLOAD | _HAS_ADAPTATION)
        self._count += 1
        return head + bytes([len(adaptation)]) + adaptation + payload

    @staticmethod
    def _head(count: int, marked_id: int, parts: int) -> bytes:
        return b"\x47" + marked_id.to_bytes(2) + bytes([parts | count % 16])


def _unit(sample: Sample, stream_id: int, shift_seconds: float) -> tuple[bytes, int]:
    """Its PES packet, and when it is decoded."""
    shown, decoded = (
        round((seconds + shift_seconds) * _TICKS_PER_SECOND) % (1 << 33)
        for seconds in (sample.shown_seconds, sample.decoded_seconds)
    )
    times = b"\x80\x05" + _time(2, shown)
    if shown != decoded:
        times = b"\xc0\x0a" + _time(3, shown) + _time(1, decoded)
    length = 1 + len(times) + len(sample.data)
    head = b"\0\0\1" + bytes([stream_id]) + (length if length <= 0xFFFF else 0).to_bytes(2)
    return head + b"\x84" + times + sample.data, decoded


def _time(mark: int, ticks: int) -> bytes:
    parts = ticks >> 30 << 33 | (ticks >> 15 & 0x7FFF) << 17 | (ticks & 0x7FFF) << 1
    return (mark << 36 | parts | 0x1_0001_0001).to_bytes(5)


def _table(table_id: int, body: bytes) -> bytes:
    """The only section of the first version, for stream or program 1."""
    section = bytes([table_id]) + (0xB000 | len(body) + 9).to_bytes(2) + b"\0\1\xc1\0\0" + body
    check = 0xFFFF_FFFF
    for byte in section:  # MPEG's CRC-32, whose bits run the other way from zlib's
        check ^= byte << 24
        for _ in range(8):
            check = check << 1 ^ (0x1_04C1_1DB7 if check >> 31 else 0)
    return b"\0" + section + check.to_bytes(4)
