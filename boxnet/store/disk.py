"""Storage as a box sees it: named files, at most one folder deep. Calls may block."""

from collections.abc import Sequence
from typing import Protocol


class Disk(Protocol):
    """Failures are OSError."""

    def read(self, name: str, offset: int = 0, length: int = -1) -> bytes: ...

    def read_at_once(self, name: str, sizes: tuple[int, ...]) -> list[bytes] | None:
        """The whole file in parts of these sizes, if it can be had without waiting. Never fails."""

    def create_some(self, files: Sequence[tuple[str, Sequence[bytes]]]) -> int:
        """Write the first few, if that is cheaper than `write`, and say how many. Never fails."""

    def write(self, name: str, parts: Sequence[bytes], *, durable: bool = False) -> None:
        """An old file is replaced in one step. A crash can cut short one that is not durable."""

    def delete(self, name: str) -> None:
        """It is no failure if there is no such file."""

    def folders(self) -> list[str]: ...

    def sizes(self, folder: str) -> dict[str, int]: ...

    def delete_folder(self, folder: str) -> None: ...
