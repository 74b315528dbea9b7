"""The disk of a real box: a folder.

Blocks go through plain descriptors and names. File objects take several more system calls, each
of which waits for the GIL afterwards, and pathlib interns every name that it sees.
"""

import os
import shutil
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from boxnet.files import write_atomically

_NEW_FILE = os.O_WRONLY | os.O_CREAT | os.O_TRUNC


class FolderDisk:
    def __init__(self, root: Path) -> None:
        self._root = root

    def read(self, name: str, offset: int = 0, length: int = -1) -> bytes:
        descriptor = os.open(f"{self._root}/{name}", os.O_RDONLY)
        try:
            if length < 0:
                length = max(0, os.fstat(descriptor).st_size - offset)
            return os.pread(descriptor, length, offset)
        finally:
            os.close(descriptor)

    def write(self, name: str, parts: Sequence[bytes], *, durable: bool = False) -> None:
        folder, _, base = f"{self._root}/{name}".rpartition("/")
        if durable:
            Path(folder).mkdir(parents=True, exist_ok=True)
            write_atomically(Path(folder, base), b"".join(parts))
            return
        # Blocks are checked when read, so they go without fsync, which would wear out flash.
        draft = f"{folder}/.{base}.tmp"
        try:
            descriptor = os.open(draft, _NEW_FILE, 0o666)
        except FileNotFoundError:
            Path(folder).mkdir(parents=True, exist_ok=True)
            descriptor = os.open(draft, _NEW_FILE, 0o666)
        try:
            try:
                _write_all(descriptor, parts)
            finally:
                os.close(descriptor)
            os.replace(draft, f"{folder}/{base}")  # noqa: PTH105
        except OSError:
            Path(draft).unlink(missing_ok=True)
            raise

    def delete(self, name: str) -> None:
        with suppress(FileNotFoundError):
            os.unlink(f"{self._root}/{name}")  # noqa: PTH108

    def folders(self) -> list[str]:
        try:
            with os.scandir(self._root) as entries:
                return sorted(entry.name for entry in entries if entry.is_dir())
        except FileNotFoundError:
            return []

    def sizes(self, folder: str) -> dict[str, int]:
        try:
            with os.scandir(self._root / folder) as entries:
                return {entry.name: entry.stat().st_size for entry in entries if entry.is_file()}
        except FileNotFoundError:
            return {}

    def delete_folder(self, folder: str) -> None:
        shutil.rmtree(self._root / folder, ignore_errors=True)


def _write_all(descriptor: int, parts: Sequence[bytes]) -> None:
    written = os.writev(descriptor, parts)
    while written < sum(map(len, parts)):  # the disk is filling up, and the next write will say so
        written += os.write(descriptor, b"".join(parts)[written:])
