from itertools import combinations
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from boxnet.coding import Decoder, encode_stripes, recode, stripe_row

quick = settings(max_examples=100, derandomize=True, deadline=None, database=None)


def segment(codec, count, seed=1):
    """The source blocks, and the block of each stripe."""
    random = Random(seed)
    source = [random.randbytes(256) for _ in range(count)]
    return source, encode_stripes(codec, source, range(64))


def decoder_of(blocks, stripes, count):
    decoder = Decoder(count)
    assert all(decoder.add_stripe(stripe, blocks[stripe]) for stripe in stripes)
    return decoder


class Recorder:
    def __init__(self, codec):
        self.codec, self.row_counts = codec, []

    def combine(self, rows, blocks):
        self.row_counts.append(len(rows))
        return self.codec.combine(rows, blocks)


@quick
@given(st.just(16) | st.integers(1, 32), st.permutations(range(64)), st.integers())
def test_any_s_distinct_stripes_decode(codec, count, order, seed):
    source, blocks = segment(codec, count, seed)
    assert decoder_of(blocks, order[:count], count).solve(codec) == source


def test_every_pair_of_stripes_decodes_a_segment_of_two(codec):
    source, blocks = segment(codec, 2)
    for pair in combinations(range(64), 2):
        assert decoder_of(blocks, pair, 2).solve(codec) == source


@quick
@given(st.integers(1, 32), st.integers())
def test_any_mix_of_stripes_and_recoded_blocks_decodes(codec, count, seed):
    source, blocks = segment(codec, count, seed)
    random, decoder = Random(seed), Decoder(count)
    pool = random.sample(range(64), count)  # so few that many offers are dependent
    for _ in range(100 * count):
        stripes = random.sample(pool, random.randint(1, min(3, count)))
        rank = decoder.rank
        if random.random() < 0.5:
            kept = decoder.add_stripe(stripes[0], blocks[stripes[0]])
        else:
            mixes = dict(recode(codec, {j: blocks[j] for j in stripes}, count, random, 3))
            assert codec.combine(list(mixes), source) == list(mixes.values())
            row, payload = mixes.popitem()
            kept = decoder.add_recoded(row, payload)
        assert decoder.rank == rank + kept == len(decoder.stripes) + len(decoder.recoded)
        if decoder.rank == count:
            break
    assert decoder.solve(codec) == source


def test_dependent_blocks_are_dropped_by_their_rows_alone(codec):
    _, blocks = segment(codec, 4)
    [(row, _)] = recode(codec, {1: blocks[1], 40: blocks[40]}, 4, Random(1))
    opaque, decoder = object(), Decoder(4)
    assert not decoder.add_recoded(bytes(8), opaque)
    assert decoder.add_stripe(1, opaque)
    assert not decoder.add_stripe(1, opaque)
    assert not decoder.add_recoded(stripe_row(1, 4), opaque)
    assert decoder.add_recoded(row, opaque)
    assert not decoder.add_recoded(row, opaque)
    assert not decoder.add_stripe(40, opaque)
    assert (decoder.rank, decoder.stripes, decoder.recoded) == (2, {1: opaque}, [(row, opaque)])


def test_a_full_decoder_keeps_nothing_more(codec):
    _, blocks = segment(codec, 2)
    decoder = decoder_of(blocks, [9, 0], 2)
    assert not decoder.add_stripe(1, blocks[1])
    assert not decoder.add_recoded(stripe_row(5, 2), blocks[5])
    assert decoder.rank == 2


@pytest.mark.parametrize(("stripes", "row_counts"), [([3, 1, 0, 2], []), ([50, 2, 9, 0], [2])])
def test_only_missing_blocks_are_computed_and_none_is_copied(codec, stripes, row_counts):
    source, blocks = segment(codec, 4)
    recorder = Recorder(codec)
    solved = decoder_of(blocks, stripes, 4).solve(recorder)
    assert solved == source
    assert all(solved[stripe] is source[stripe] for stripe in stripes if stripe < 4)
    assert recorder.row_counts == row_counts


def test_stripes_are_encoded_in_the_order_asked(codec):
    source, blocks = segment(codec, 4)
    assert encode_stripes(codec, source, [63, 2, 4, 2]) == [blocks[j] for j in (63, 2, 4, 2)]


@pytest.mark.parametrize(
    ("misuse", "complaint"),
    [
        (lambda codec: Decoder(0), "1 to 32 blocks"),
        (lambda codec: Decoder(33), "1 to 32 blocks"),
        (lambda codec: Decoder(16).add_stripe(64, b""), "0 to 63"),
        (lambda codec: Decoder(16).add_stripe(-1, b""), "0 to 63"),
        (lambda codec: Decoder(16).add_recoded(bytes(31), b""), "32 bytes, not 31"),
        (lambda codec: Decoder(16).solve(codec), "needs rank 16"),
        (lambda codec: encode_stripes(codec, [bytes(128)], [-1]), "0 to 63"),
        (lambda codec: recode(codec, {}, 16, Random(1)), "at least one block"),
    ],
)
def test_misuse_is_refused(codec, misuse, complaint):
    with pytest.raises(ValueError, match=complaint):
        misuse(codec)


def test_the_documented_vector(codec, oracle):
    source = [bytes(range(128)), bytes(range(128, 256))]
    for back_end in (codec, oracle):
        blocks = encode_stripes(back_end, source, [2, 63])
        blocks += back_end.combine([bytes.fromhex("3412cdab")], [source[0], blocks[0]])
        first_symbols = [(block[:4] + block[64:68]).hex() for block in blocks]
        assert first_symbols == ["9bf2640d9f1f9f1f", "dcfe98ba4c18e4b0", "aad86311d5184f82"]
