"""What a tracker remembers across restarts: named tables of bytes keys and bytes values."""

from collections.abc import Mapping, Sequence
from typing import Protocol, TypeVar

import msgspec

from boxnet.errors import FormatError
from boxnet.media.records import NewerFormatError

R = TypeVar("R")
COPY_TABLE = "copy"  # has rows only in a SQLite file that is a copy of the state in Redis


class State(Protocol):
    """Several processes may use one state at once. Failures are raised as BoxnetError."""

    async def get(self, table: str, key: bytes) -> bytes | None: ...

    async def get_many(self, table: str, keys: Sequence[bytes]) -> list[bytes | None]:
        """For up to a thousand keys."""

    async def items(self, table: str) -> list[tuple[bytes, bytes]]:
        """Every pair of the table, in the order of the keys."""

    async def tables(self) -> list[str]: ...

    async def write(self, table: str, changes: Mapping[bytes, bytes | None]) -> None:
        """Make all of the changes or none. None deletes a key."""

    async def compare_and_set(
        self, table: str, key: bytes, old: bytes | None, new: bytes | None
    ) -> bool:
        """Change the value only if it is still `old`. None stands for an absent key."""


class _Versioned(msgspec.Struct):
    version: int


def read_record(data: bytes, kind: type[R], highest_version: int) -> R:
    """A value that is a msgpack map with a `version`."""
    try:
        if msgspec.msgpack.decode(data, type=_Versioned).version > highest_version:
            raise NewerFormatError("The tracker's state is from a newer release. Upgrade boxnet.")
        return msgspec.msgpack.decode(data, type=kind)
    except msgspec.DecodeError as error:
        raise FormatError(
            f"The tracker's state is damaged: {error}. Restore it from a backup."
        ) from None
