"""The galois back end: the definition of the field, and the fallback without a compiler."""

import threading
from collections.abc import Sequence

import galois
import numba
import numpy as np
from numpy.typing import NDArray

from boxnet.coding.codec import BLOCK_ALIGN

# galois holds the GIL while it multiplies. This many products take a few milliseconds, after
# which the event loop's thread gets a turn.
PRODUCTS_PER_STEP = 1 << 19

# galois compiles through module globals, and numba's default thread pool aborts the process
# when two threads enter it.
_galois_lock = threading.Lock()


class GaloisCodec:
    def __init__(self) -> None:
        self.name = "galois"
        with _galois_lock:
            self._field = galois.GF(2**16)
        # Compile now, so that no viewer waits for it.
        self.combine([bytes(4)] * 2, [bytes(BLOCK_ALIGN)] * 2)

    def combine(self, rows: Sequence[bytes], blocks: Sequence[bytes]) -> list[bytes]:
        _check_shapes(rows, blocks)
        if not rows:
            return []
        coefficients = np.frombuffer(b"".join(map(bytes, rows)), "<u2")
        matrix = coefficients.astype(np.uint16).reshape(len(rows), len(blocks))
        symbols = _to_symbols(blocks)
        sums = np.empty((len(rows), symbols.shape[1]), np.uint16)
        step = max(1, PRODUCTS_PER_STEP // matrix.size)
        # Holds for this thread only. galois gives further threads no work, and they spin.
        numba.set_num_threads(1)
        for start in range(0, symbols.shape[1], step):
            columns = slice(start, start + step)
            with _galois_lock:
                sums[:, columns] = self._field(matrix) @ self._field(symbols[:, columns])
        return [_to_block(row) for row in sums]


def _check_shapes(rows: Sequence[bytes], blocks: Sequence[bytes]) -> None:
    if not blocks:
        raise ValueError("there must be at least one block")
    lengths = {memoryview(block).nbytes for block in blocks}
    if len(lengths) > 1 or lengths.pop() % BLOCK_ALIGN:
        raise ValueError(f"blocks must have one length, a multiple of {BLOCK_ALIGN} bytes")
    if any(memoryview(row).nbytes != 2 * len(blocks) for row in rows):
        raise ValueError("a row must have two bytes for each block")


def _to_symbols(blocks: Sequence[bytes]) -> NDArray[np.uint16]:
    data = np.frombuffer(b"".join(map(bytes, blocks)), np.uint8)
    halves = data.reshape(-1, 2, BLOCK_ALIGN // 2)
    symbols = halves[:, 1].astype(np.uint16)
    symbols <<= 8
    symbols |= halves[:, 0]
    return symbols.reshape(len(blocks), symbols.size // len(blocks))


def _to_block(symbols: NDArray[np.uint16]) -> bytes:
    chunks = symbols.reshape(-1, BLOCK_ALIGN // 2)
    return np.hstack((chunks & 0xFF, chunks >> 8)).astype(np.uint8).tobytes()
