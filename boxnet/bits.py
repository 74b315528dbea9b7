"""Sets of stripes or segments, held as the bits of an integer."""

from collections.abc import Iterable, Iterator

from boxnet import limits

EVERY = (1 << limits.MAX_STRIPES) - 1


def members(bits: int) -> Iterable[int]:
    """From the lowest."""
    low = bits & -bits
    if bits and not bits & (bits + low):  # one stretch, as most sets of stripes are
        return range(low.bit_length() - 1, bits.bit_length())
    return _scattered(bits)


def _scattered(bits: int) -> Iterator[int]:
    while bits:
        bit = bits & -bits
        yield bit.bit_length() - 1
        bits ^= bit


def of(numbers: Iterable[int]) -> int:
    bits = 0
    for number in numbers:
        bits |= 1 << number
    return bits


def lowest(bits: int, count: int) -> int:
    """The `count` lowest members, which for stripes are those cheapest to decode."""
    if bits.bit_count() <= count:
        return bits
    rest = bits
    while rest and count > 0:
        rest &= rest - 1
        count -= 1
    return bits ^ rest


def span(start: int, stop: int) -> int:
    return (1 << stop) - (1 << start) if stop > start else 0


def first_absent(bits: int, start: int) -> int:
    above = bits >> start
    return start + (~above & (above + 1)).bit_length() - 1


def runs(bits: int) -> Iterator[tuple[int, int]]:
    """Each stretch of consecutive members, as (start, stop)."""
    while bits:
        start = (bits & -bits).bit_length() - 1
        stop = first_absent(bits, start)
        yield start, stop
        bits = bits >> stop << stop
