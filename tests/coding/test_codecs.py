"""Every back end gives galois's bytes, and treats its arguments alike."""

import sys
import threading
from array import array
from concurrent.futures import ThreadPoolExecutor
from importlib.util import find_spec
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from boxnet.coding import load_codec
from tests.support.needs import need


@pytest.fixture(scope="module")
def kernels():
    need(find_spec("boxnet.coding._kernel"), "the kernel is not built")
    from boxnet.coding import native

    return [native.NativeCodec(name) for name in native.kernels()]


@pytest.fixture(params=["native", "galois"])
def back_end(request):
    if request.param == "galois":
        return request.getfixturevalue("oracle")
    return request.getfixturevalue("kernels")[0]


def test_the_fastest_kernel_is_chosen_and_portable_is_the_last_resort(kernels):
    assert load_codec("auto").kernel == load_codec("native").kernel == kernels[0].kernel
    assert kernels[-1].kernel == "portable"


def test_kernels_match_galois_at_every_edge(kernels, products):
    for codec in kernels:
        for rows, blocks, expected in products:
            assert codec.combine(rows, blocks) == expected, codec.kernel


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(st.data(), st.integers(1, 32), st.integers(1, 9), st.integers(0, 63), st.integers())
def test_kernels_match_galois_at_any_alignment(kernels, oracle, data, count, chunks, skew, seed):
    row = st.binary(min_size=2 * count, max_size=2 * count)
    rows = data.draw(st.lists(row, min_size=1, max_size=9))
    random = Random(seed)
    blocks = [memoryview(random.randbytes(skew + 128 * chunks))[skew:] for _ in range(count)]
    expected = oracle.combine(rows, blocks)
    for codec in kernels:
        assert codec.combine(rows, blocks) == expected, codec.kernel


def test_symbols_are_64_low_bytes_then_64_high_bytes(back_end):
    def chunk(position, symbol):
        data = bytearray(128)
        data[position], data[64 + position] = symbol & 0xFF, symbol >> 8
        return bytes(data)

    doubled = back_end.combine([b"\x02\x00"], [chunk(5, 0x8000) + chunk(63, 0x0080)])
    assert doubled == [chunk(5, 0x002D) + chunk(63, 0x0100)]


def test_any_buffer_reads_like_bytes(back_end):
    block, row = Random(1).randbytes(256), b"\x34\x12"
    expected = back_end.combine([row], [block])

    def strided(data):
        return memoryview(bytes(byte for byte in data for _ in range(2)))[::2]

    for form in (bytearray, memoryview, lambda data: array("H", data), strided):
        assert back_end.combine((form(row),), (form(block),)) == expected


@pytest.mark.parametrize(
    ("rows", "blocks", "complaint"),
    [
        ([b""], [], "at least one block"),
        ([bytes(2)], [bytes(127)], "multiple of 128"),
        ([bytes(4)], [bytes(128), bytes(256)], "one length"),
        ([bytes(2), bytes(3)], [bytes(128)], "two bytes for each block"),
    ],
)
def test_wrong_shapes_are_refused(back_end, rows, blocks, complaint):
    with pytest.raises(ValueError, match=complaint):
        back_end.combine(rows, blocks)


def test_threads_can_share_a_codec(back_end, products):
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda case: back_end.combine(case[0], case[1]), products))
    assert results == [expected for _, _, expected in products]


@pytest.mark.parametrize(("block_bytes", "released"), [(16384, True), (128, False)])
def test_the_gil_is_released_only_for_large_inputs(kernels, block_bytes, released):
    rows, blocks = [b"\x34\x12" * 16] * 16, [bytes(block_bytes)] * 16
    go, other_ran = threading.Event(), threading.Event()
    other = threading.Thread(target=lambda: go.wait() and other_ran.set())
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1000)  # so the other thread runs only if this one lets go
    try:
        other.start()
        go.set()
        for _ in range(1000):
            kernels[-1].combine(rows, blocks)
            if other_ran.is_set():
                break
        assert other_ran.is_set() == released
    finally:
        sys.setswitchinterval(interval)
        other.join()
