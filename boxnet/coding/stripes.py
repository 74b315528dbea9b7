"""Making coded blocks: the fixed stripes of a segment, and random mixes of them."""

from collections.abc import Mapping, Sequence
from functools import cache, lru_cache
from random import Random

from boxnet import bits
from boxnet.coding.codec import Codec
from boxnet.coding.field import Matrix, Row, inverse, pack_row
from boxnet.coding.matrices import weighted_sum
from boxnet.limits import MAX_SEGMENT_BLOCKS, MAX_STRIPES

# A box's sources seldom change, so successive segments arrive as the same stripes.
CACHED_STRIPE_SETS = 128


def check_segment_blocks(segment_blocks: int) -> None:
    if not 1 <= segment_blocks <= MAX_SEGMENT_BLOCKS:
        raise ValueError(f"a segment has 1 to {MAX_SEGMENT_BLOCKS} blocks, not {segment_blocks}")


def no_such_stripe(stripe: int) -> ValueError:
    return ValueError(f"stripes are numbered 0 to {MAX_STRIPES - 1}, not {stripe}")


@cache
def stripe_row(stripe: int, segment_blocks: int) -> Row:
    """The coefficients that make a stripe's block from the source blocks."""
    check_segment_blocks(segment_blocks)
    if not 0 <= stripe < MAX_STRIPES:
        raise no_such_stripe(stripe)
    if stripe < segment_blocks:
        return pack_row([int(source == stripe) for source in range(segment_blocks)])
    return pack_row([inverse(stripe ^ source) for source in range(segment_blocks)])


@lru_cache(CACHED_STRIPE_SETS)
def stripe_matrix(stripes: tuple[int, ...], segment_blocks: int) -> Matrix:
    return b"".join([stripe_row(stripe, segment_blocks) for stripe in stripes])


def source_stripes(source_blocks: Sequence[bytes], stripes: int) -> dict[int, bytes]:
    """The blocks of a set of stripes, none of which is coded."""
    return {stripe: source_blocks[stripe] for stripe in bits.members(stripes)}


def encode_stripes(
    codec: Codec, source_blocks: Sequence[bytes], stripes: Sequence[int]
) -> list[bytes]:
    """One segment's block for each of `stripes`. Source blocks are returned without a copy."""
    count = len(source_blocks)
    rows = [stripe_row(stripe, count) for stripe in stripes if not 0 <= stripe < count]
    coded = iter(codec.combine(rows, source_blocks) if rows else ())
    return [source_blocks[stripe] if stripe < count else next(coded) for stripe in stripes]


def recode(
    codec: Codec, held: Mapping[int, bytes], segment_blocks: int, random: Random, count: int = 1
) -> list[tuple[Row, bytes]]:
    """Random mixes of the held stripes' blocks, each with its row in terms of the source blocks."""
    if not held:
        raise ValueError("recoding needs at least one block")
    matrix, rows = stripe_matrix(tuple(held), segment_blocks), []
    mixes: list[bytes] = []
    while len(mixes) < count:
        weights = random.randbytes(2 * len(held))
        if weights.find(b"\0\0") < 0:  # a zero weight would leave a block out; `in` is slower
            mixes.append(weights)
            rows.append(weighted_sum(weights, matrix, 2 * segment_blocks))
    return list(zip(rows, codec.combine(mixes, tuple(held.values())), strict=True))
