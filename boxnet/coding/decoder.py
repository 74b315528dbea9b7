"""Collecting the blocks of one segment until it can be solved.

Whether a block is useful is decided from its coefficients alone. Distinct stripes are always
independent, so there is no elimination until a recoded block is offered.
"""

from collections.abc import Mapping, Sequence
from functools import cache, lru_cache
from operator import add

from boxnet.coding.codec import Codec
from boxnet.coding.field import Matrix, Row
from boxnet.coding.matrices import row_reduce
from boxnet.coding.stripes import (
    CACHED_STRIPE_SETS,
    check_segment_blocks,
    no_such_stripe,
    stripe_matrix,
    stripe_row,
)
from boxnet.limits import MAX_STRIPES


class Decoder:
    """Keeps only blocks that raise `rank`. Callers read its attributes and never change them."""

    __slots__ = ("_basis", "_segment_blocks", "rank", "recoded", "stripes")

    def __init__(self, segment_blocks: int) -> None:
        check_segment_blocks(segment_blocks)
        self.rank = 0
        self.stripes: dict[int, bytes] = {}
        self.recoded: list[tuple[Row, bytes]] = []
        self._segment_blocks = segment_blocks
        self._basis: Matrix = b""  # spans what is kept, once that includes a recoded block

    def add_stripe(self, stripe: int, payload: bytes) -> bool:
        """Keep a stripe's block if it raises the rank, and say whether it did."""
        if not 0 <= stripe < MAX_STRIPES:
            raise no_such_stripe(stripe)
        if self.rank == self._segment_blocks or stripe in self.stripes:
            return False
        if self.recoded and not self._extend_basis(stripe_row(stripe, self._segment_blocks)):
            return False
        self.stripes[stripe] = payload
        self.rank += 1
        return True

    def add_all(self, blocks: Mapping[int, bytes]) -> bool:
        """Keep the blocks of stripes that exist and are new, if each is sure to raise the rank."""
        if self.recoded or self.rank + len(blocks) > self._segment_blocks:
            return False
        self.stripes.update(blocks)
        self.rank = len(self.stripes)
        return True

    def add_recoded(self, row: Row, payload: bytes) -> bool:
        """Keep a recoded block if it raises the rank, and say whether it did."""
        if len(row) != 2 * self._segment_blocks:
            raise ValueError(f"a row has {2 * self._segment_blocks} bytes, not {len(row)}")
        if self.rank == self._segment_blocks:
            return False
        if not self.recoded:
            self._basis = stripe_matrix(tuple(self.stripes), self._segment_blocks)
        if not self._extend_basis(row):
            return False
        self.recoded.append((row, payload))
        self.rank += 1
        return True

    def solve(self, codec: Codec) -> list[bytes]:
        """The source blocks. Those that arrived as stripes are returned without a copy."""
        count, held = self._segment_blocks, self.stripes
        if self.rank < count:
            raise ValueError(f"solving needs rank {count}, and this segment has {self.rank}")
        stripes = tuple(sorted(held))
        blocks = [held[stripe] for stripe in stripes]
        if self.recoded:
            rows = _rows_for_missing(stripes, [row for row, _ in self.recoded])
            blocks += [payload for _, payload in self.recoded]
        elif stripes[-1] < count:
            return blocks
        else:
            rows = _cached_rows_for_missing(stripes)
        solved = iter(codec.combine(rows, blocks))
        return [held[source] if source in held else next(solved) for source in range(count)]

    def _extend_basis(self, row: Row) -> bool:
        basis = row_reduce(self._basis + row, len(row))
        if len(basis) == len(self._basis):
            return False
        self._basis = basis
        return True


def _rows_for_missing(stripes: Sequence[int], recoded_rows: Sequence[Row]) -> tuple[Row, ...]:
    """The rows that turn these blocks into the source blocks that are not among them."""
    count = len(stripes) + len(recoded_rows)
    width, every_row = 2 * count, _stripe_rows(count)
    rows = [every_row[stripe] for stripe in stripes] + list(recoded_rows)
    # Reducing [A | I] leaves [I | inverse of A].
    augmented = b"".join(map(add, rows, every_row))  # the source stripes' rows are I
    reduced, held = row_reduce(augmented, 2 * width), set(stripes)
    return tuple([reduced[part] for source, part in _right_halves(count) if source not in held])


@cache
def _stripe_rows(count: int) -> list[Row]:
    return [stripe_row(stripe, count) for stripe in range(MAX_STRIPES)]


@cache
def _right_halves(count: int) -> list[tuple[int, slice]]:
    """Where each row of the inverse is, in a reduced [A | I]."""
    width = 2 * count
    return [(row, slice((2 * row + 1) * width, (2 * row + 2) * width)) for row in range(count)]


@lru_cache(CACHED_STRIPE_SETS)
def _cached_rows_for_missing(stripes: tuple[int, ...]) -> tuple[Row, ...]:
    return _rows_for_missing(stripes, ())
