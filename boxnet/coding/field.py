"""Arithmetic on rows of coefficients in GF(2^16), with no tables and no numpy.

A row is worked on as one Python integer with 16 bits for each coefficient, so that a few integer
operations handle all of them.
"""

import struct
from collections.abc import Sequence

Row = bytes  # little-endian uint16 coefficients
Matrix = bytes  # rows, one after another

POLYNOMIAL = 0x1002D


def pack_row(coefficients: Sequence[int]) -> Row:
    return struct.pack(f"<{len(coefficients)}H", *coefficients)


def inverse(element: int) -> int:
    """The reciprocal, by Euclid's algorithm on polynomials."""
    if not element:
        raise ZeroDivisionError("zero has no inverse")
    remainder, factor = element, 1
    other_remainder, other_factor = POLYNOMIAL, 0
    while remainder != 1:
        shift = remainder.bit_length() - other_remainder.bit_length()
        if shift < 0:
            remainder, other_remainder = other_remainder, remainder
            factor, other_factor = other_factor, factor
            shift = -shift
        remainder ^= other_remainder << shift
        factor ^= other_factor << shift
    return factor


def weighted_sum(weights: Row, matrix: Matrix, row_bytes: int, /) -> Row:
    terms = zip(_integers(weights, 2), _integers(matrix, row_bytes), strict=True)
    return _sum(list(terms), row_bytes).to_bytes(row_bytes, "little")


def row_reduce(matrix: Matrix, row_bytes: int, /) -> Matrix:
    """The non-zero rows of the reduced row echelon form, in the order of their pivots."""
    basis: dict[int, int] = {}  # by the position of the pivot's lowest bit
    for packed in _integers(matrix, row_bytes):
        packed ^= _sum([(packed >> at & 0xFFFF, known) for at, known in basis.items()], row_bytes)
        if not packed:
            continue
        pivot = ((packed & -packed).bit_length() - 1) // 16 * 16
        packed = _sum([(inverse(packed >> pivot & 0xFFFF), packed)], row_bytes)
        for at, known in basis.items():
            basis[at] = known ^ _sum([(known >> pivot & 0xFFFF, packed)], row_bytes)
        basis[pivot] = packed
    return b"".join(basis[at].to_bytes(row_bytes, "little") for at in sorted(basis))


def _integers(data: bytes, width: int) -> list[int]:
    return [int.from_bytes(data[at : at + width], "little") for at in range(0, len(data), width)]


def _sum(terms: list[tuple[int, int]], row_bytes: int) -> int:
    """The sum of (weight, packed row) terms, by Horner's rule over the bits of the weights."""
    terms = [term for term in terms if term[0]]
    if not terms:
        return 0
    top_bits = int.from_bytes(b"\x00\x80" * (row_bytes // 2), "little")
    total = 0
    for bit in reversed(range(max(terms)[0].bit_length())):
        carries = total & top_bits
        total = (total ^ carries) << 1 ^ (carries >> 15) * (POLYNOMIAL & 0xFFFF)
        for weight, packed in terms:
            if weight >> bit & 1:
                total ^= packed
    return total
