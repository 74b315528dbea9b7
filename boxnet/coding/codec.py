"""The one operation through which all arithmetic on payloads goes."""

from collections.abc import Sequence
from typing import Protocol

BLOCK_ALIGN = 128  # the low bytes of 64 symbols, then their high bytes


class Codec(Protocol):
    name: str

    def combine(self, rows: Sequence[bytes], blocks: Sequence[bytes]) -> list[bytes]:
        """For each row, the sum of the blocks times that row's coefficients. Thread-safe.

        Raises ValueError unless there is at least one block, all blocks have one length that is
        a multiple of BLOCK_ALIGN, and each row has one coefficient for each block.
        """
