"""The units inside a packet of H.264."""

from collections.abc import Iterator

_DELIMITER = 9


def units(packet: bytes, setup: bytes) -> Iterator[bytes]:
    """`setup` is the stream's extradata, which tells how they are set apart."""
    if not setup.startswith(b"\1"):  # as in a broadcast, with a start code before each
        yield from filter(None, (each.rstrip(b"\0") for each in packet.split(b"\0\0\1")))
        return
    width, at = (setup[4] & 3) + 1, 0
    while at < len(packet):
        start = at + width
        at = start + int.from_bytes(packet[at:start])
        if unit := packet[start:at]:
            yield unit


def kind_of(unit: bytes) -> int:
    return unit[0] & 31


def for_mp4(packet: bytes, setup: bytes) -> bytes:
    """With each unit after its length."""
    if setup.startswith(b"\1"):
        return packet
    kept = (unit for unit in units(packet, setup) if kind_of(unit) != _DELIMITER)
    return b"".join(len(unit).to_bytes(4) + unit for unit in kept)
