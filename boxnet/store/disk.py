"""Storage as a box sees it: named files, at most one folder deep. Every call may block."""

from collections.abc import Sequence
from typing import Protocol


class Disk(Protocol):
    """Failures are OSError."""

    def read(self, name: str, offset: int = 0, length: int = -1) -> bytes: ...

    def write(self, name: str, parts: Sequence[bytes], *, durable: bool = False) -> None:
        """Readers see the old file or the new. Only a durable one outlasts a power cut."""

    def delete(self, name: str) -> None:
        """It is no failure if there is no such file."""

    def folders(self) -> list[str]: ...

    def sizes(self, folder: str) -> dict[str, int]: ...

    def delete_folder(self, folder: str) -> None: ...
