"""A folder for each title that is being converted. Unlike a draft, it outlasts an interruption."""

import fcntl
import shutil
from collections.abc import Container, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from boxnet.errors import BusyError

_LOCK = "lock"


class Workshops:
    def __init__(self, folder: Path) -> None:
        self._folder = folder

    @contextmanager
    def enter(self, id: bytes) -> Iterator[Path]:
        folder = self._folder / id.hex()
        folder.mkdir(parents=True, exist_ok=True)
        with (folder / _LOCK).open("ab") as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise BusyError("Another `boxnet publish` is converting it now.") from None
            yield folder

    def clear(self, id: bytes) -> None:
        """Called last by whoever has entered it."""
        shutil.rmtree(self._folder / id.hex(), ignore_errors=True)

    def remove_idle(self, keeping: Container[bytes]) -> None:
        for folder in self._folder.glob("*"):
            with suppress(ValueError, OSError, BusyError):
                if (id := bytes.fromhex(folder.name)) not in keeping:
                    with self.enter(id):
                        self.clear(id)
