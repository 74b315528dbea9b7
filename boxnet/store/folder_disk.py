"""The disk of a real box: a folder.

Blocks go through plain descriptors and names. File objects take several more system calls, each
of which waits for the GIL afterwards, and pathlib interns every name that it sees.
"""

import errno
import os
import shutil
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from boxnet.files import write_atomically

try:
    from boxnet.store._files import create_files, read_at_once

    _IS_COMPILED = True
except ImportError:
    _IS_COMPILED = False

_PASSING_ERRORS = {errno.EAGAIN, errno.ENOENT, errno.EMFILE, errno.ENFILE, errno.ENOMEM, errno.EIO}


class FolderDisk:
    def __init__(self, root: Path) -> None:
        self._root = root
        self._prefix = os.fsencode(root) + b"/"
        self._reads_at_once = _IS_COMPILED

    def read(self, name: str, offset: int = 0, length: int = -1) -> bytes:
        descriptor = os.open(f"{self._root}/{name}", os.O_RDONLY)
        try:
            if length < 0:
                length = max(0, os.fstat(descriptor).st_size - offset)
            return os.pread(descriptor, length, offset)
        finally:
            os.close(descriptor)

    def read_at_once(self, name: str, sizes: tuple[int, ...]) -> list[bytes] | None:
        try:
            return (
                read_at_once(self._prefix + name.encode(), sizes) if self._reads_at_once else None
            )
        except OSError as error:
            # A file system that cannot tell, as over a network, may wait even to open a file.
            self._reads_at_once = error.errno in _PASSING_ERRORS
            return None

    def create_some(self, files: Sequence[tuple[str, Sequence[bytes]]]) -> int:
        if not _IS_COMPILED:
            return 0
        for name, _ in files:
            sys.audit("open", f"{self._root}/{name}", None, os.O_WRONLY)  # as `os.open` does
        return create_files(
            tuple([(self._prefix + name.encode(), tuple(parts)) for name, parts in files])
        )

    def write(self, name: str, parts: Sequence[bytes], *, durable: bool = False) -> None:
        folder, _, base = f"{self._root}/{name}".rpartition("/")
        if durable:
            Path(folder).mkdir(parents=True, exist_ok=True)
            write_atomically(Path(folder, base), b"".join(parts))
            return
        # Blocks are checked when read, so they go without fsync, which would wear out flash.
        # For the same reason only a file that replaces another needs a draft.
        path = f"{folder}/{base}"
        try:
            _create(path, parts, os.O_EXCL)
        except FileNotFoundError:
            Path(folder).mkdir(parents=True, exist_ok=True)
            _create(path, parts, os.O_EXCL)
        except FileExistsError:
            draft = f"{folder}/.{base}.tmp"
            _create(draft, parts, os.O_TRUNC)
            os.replace(draft, path)  # noqa: PTH105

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


def _create(path: str, parts: Sequence[bytes], flags: int) -> None:
    descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | flags, 0o666)
    try:
        try:
            written = os.writev(descriptor, parts)
            while written < sum(map(len, parts)):  # the disk is filling up, as the next write says
                written += os.write(descriptor, b"".join(parts)[written:])
        finally:
            os.close(descriptor)
    except OSError:
        Path(path).unlink(missing_ok=True)
        raise
