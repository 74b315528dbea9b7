"""Drives a sanitized `_kernel` with the cases on standard input. Run by test_c_builds.py."""

import ctypes
import pickle
import sys
from random import Random

import _kernel

random = Random(1)


def misaligned(data):
    """A view that starts anywhere and ends with its allocation, so any overrun is caught."""
    skew = random.randrange(17, 81)  # ctypes keeps up to 16 bytes inside the object
    memory = (ctypes.c_char * (skew + len(data))).from_buffer_copy(bytes(skew) + data)
    return memoryview(memory)[skew:]


def refuses(function, *arguments):
    try:
        function(*arguments)
    except (TypeError, ValueError):
        return True
    return False


def check_kernel(kernel, products):
    for rows, blocks, expected in products:
        views = [misaligned(row) for row in rows], [misaligned(block) for block in blocks]
        assert _kernel.combine(kernel, *views) == expected
    for length in range(300):
        odd = misaligned(bytes(length))
        assert refuses(_kernel.combine, kernel, [bytes(2)], [odd]) == bool(length % 128)
        assert refuses(_kernel.combine, kernel, [bytes(4)], [bytes(128), odd]) == (length != 128)
        assert refuses(_kernel.combine, kernel, [odd], [bytes(128)]) == (length != 2)
    assert refuses(_kernel.combine, kernel, [bytes(4)], [bytes(128), "text"])
    assert refuses(_kernel.combine, kernel, None, [bytes(128)])


def check_matrices():
    for row_bytes in range(-1, 132):
        for count in (0, 1, 5, 17, 64):
            matrix = misaligned(random.randbytes(max(row_bytes, 0) * count))
            weights = misaligned(random.randbytes(2 * count))
            wrong = row_bytes not in range(2, 129, 2)
            assert refuses(_kernel.row_reduce, matrix, row_bytes) == wrong
            assert refuses(_kernel.weighted_sum, weights, matrix, row_bytes) == wrong
            assert refuses(_kernel.weighted_sum, bytes(2 * count + 1), matrix, row_bytes)
    assert refuses(_kernel.row_reduce, misaligned(bytes(33)), 32)


if __name__ == "__main__":
    products = pickle.load(sys.stdin.buffer)
    for kernel in _kernel.kernels():
        check_kernel(kernel, products)
        print(kernel)
    check_matrices()
    assert refuses(_kernel.combine, "no such kernel", [], [bytes(128)])
