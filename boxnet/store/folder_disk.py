"""The disk of a real box: a folder."""

import os
import shutil
from collections.abc import Sequence
from pathlib import Path

from boxnet.files import write_atomically


class FolderDisk:
    def __init__(self, root: Path) -> None:
        self._root = root

    def read(self, name: str, offset: int = 0, length: int = -1) -> bytes:
        with (self._root / name).open("rb") as file:
            file.seek(offset)
            return file.read(length)

    def write(self, name: str, parts: Sequence[bytes], *, durable: bool = False) -> None:
        path = self._root / name
        path.parent.mkdir(parents=True, exist_ok=True)
        if durable:
            write_atomically(path, b"".join(parts))
            return
        # Blocks are checked when read, so they go without fsync, which would wear out flash.
        draft = path.with_name(f".{path.name}.tmp")
        try:
            draft.write_bytes(b"".join(parts))
            draft.replace(path)
        except OSError:
            draft.unlink(missing_ok=True)
            raise

    def delete(self, name: str) -> None:
        (self._root / name).unlink(missing_ok=True)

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
