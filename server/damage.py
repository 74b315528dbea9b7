"""How a server tells the next `publish` which copies it found damaged: an empty file for each."""

from contextlib import suppress
from pathlib import Path


class DamageNotes:
    """A note that cannot be written is no failure, since the log has the same news."""

    def __init__(self, server_folder: Path) -> None:
        self._folder = server_folder / "damaged"

    def __contains__(self, id: bytes) -> bool:
        return (self._folder / id.hex()).exists()

    def add(self, id: bytes) -> None:
        with suppress(OSError):
            self._folder.mkdir(exist_ok=True)
            (self._folder / id.hex()).touch()

    def clear(self, id: bytes) -> None:
        with suppress(OSError):
            (self._folder / id.hex()).unlink()
