"""What a tracker remembers across restarts: named tables of bytes keys and bytes values."""

from collections.abc import Mapping
from typing import Protocol

COPY_TABLE = "copy"  # has rows only in a SQLite file that is a copy of the state in Redis


class State(Protocol):
    """Several processes may use one state at once. Failures are raised as BoxnetError."""

    async def get(self, table: str, key: bytes) -> bytes | None: ...

    async def items(self, table: str) -> list[tuple[bytes, bytes]]:
        """Every pair of the table, in the order of the keys."""

    async def write(self, table: str, changes: Mapping[bytes, bytes | None]) -> None:
        """Make all of the changes or none. None deletes a key."""

    async def compare_and_set(
        self, table: str, key: bytes, old: bytes | None, new: bytes | None
    ) -> bool:
        """Change the value only if it is still `old`. None stands for an absent key."""

    async def close(self) -> None: ...
