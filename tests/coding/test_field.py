"""Arithmetic on coefficients, in Python and in C, against galois."""

from random import Random

import galois
import pytest

from boxnet.coding import field, matrices, stripe_row

both = pytest.mark.parametrize("module", [field, matrices], ids=["python", "fastest"])


@pytest.fixture(scope="module")
def gf():
    return galois.GF(2**16)


def packed(array):
    return field.pack_row(array.flatten().tolist())


def test_the_polynomial_is_galois_default(gf):
    assert int(gf.irreducible_poly) == field.POLYNOMIAL


def test_every_inverse(gf):
    assert [field.inverse(value) for value in range(1, 2**16)] == (gf(1) / gf.units).tolist()


@pytest.mark.parametrize("count", [1, 5, 16, 32])
def test_stripes_are_the_identity_and_then_cauchy_rows(gf, count):
    cauchy = gf(1) / gf([[j ^ i for i in range(count)] for j in range(count, 64)])
    rows = b"".join(stripe_row(stripe, count) for stripe in range(64))
    assert rows == packed(gf.Identity(count)) + packed(cauchy)


@both
def test_weighted_sums(gf, module):
    for seed in range(30):
        random = Random(seed)
        rows, columns = random.randint(1, 64), random.randint(1, 32)
        weights, matrix = gf.Random((1, rows), seed=seed), gf.Random((rows, columns), seed=seed + 1)
        total = module.weighted_sum(packed(weights), packed(matrix), 2 * columns)
        assert total == packed(weights @ matrix)


@both
def test_row_reduction_of_dense_sparse_and_dependent_rows(gf, module):
    for seed in range(30):
        random = Random(seed)
        rows, columns, rank = random.randint(1, 20), random.randint(1, 64), random.randint(1, 20)
        high = random.choice([2, 2**16])
        mix = gf.Random((rows, rank), high=high, seed=seed)
        matrix = mix @ gf.Random((rank, columns), high=high, seed=seed + 1)
        expected = b"".join(packed(row) for row in matrix.row_reduce() if any(row.tolist()))
        assert module.row_reduce(packed(matrix), 2 * columns) == expected
