from random import Random

import pytest

from boxnet.coding import load_codec


@pytest.fixture(scope="session")
def oracle():
    return load_codec("galois")


@pytest.fixture(scope="session")
def codec():
    return load_codec("auto")


@pytest.fixture(scope="session")
def products(oracle):
    """(rows, blocks, what galois makes of them), in shapes around every edge of the kernels."""
    random = Random(1)
    shapes = [(rows, random.randint(1, 33), chunks) for rows in range(10) for chunks in range(8)]
    shapes += [(48, 16, 3), (1, 11, 131), (5, 3, 129), (2, 2, 259)]
    cases = []
    for row_count, block_count, chunks in shapes:
        rows = [random.randbytes(2 * block_count) for _ in range(row_count)]
        blocks = [random.randbytes(128 * chunks) for _ in range(block_count)]
        cases.append((rows, blocks))
    # Each nibble value in each place of a coefficient, which includes 0 and 1.
    nibbles = [(value << at).to_bytes(2, "little") for at in (0, 4, 8, 12) for value in range(16)]
    cases.append(([*nibbles, b"\xff\xff"], [random.randbytes(4096) + bytes(128) + b"\xff" * 128]))
    return [(rows, blocks, oracle.combine(rows, blocks)) for rows, blocks in cases]
