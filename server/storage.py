"""Where a library's files are read from: a folder, or a bucket that is laid out like one."""

import os
from collections.abc import Hashable
from pathlib import Path
from typing import Protocol

from boxnet.errors import FormatError
from boxnet.media.records import NewerFormatError
from server.layout import FORMAT, MANIFEST_PREFIX, Layout


class Storage(Protocol):
    """Calls block and are thread-safe. A bad file is an OSError, an outage UnavailableError."""

    layout: Layout
    remote: bool  # each call may take a round trip

    def describe(self, path: Path) -> str: ...

    def read(self, path: Path) -> bytes: ...

    def read_range(self, path: Path, start: int, length: int) -> bytes:
        """Shorter if the file is. Only for files that never change, as it may be cached."""

    def peek_range(self, path: Path, start: int, length: int) -> bytes | None:
        """The same if it is in memory, and otherwise None. This call does not block."""

    def forget(self, path: Path) -> None:
        """Drop what is cached of a file."""

    def stamp(self, path: Path) -> Hashable:
        """Changes when the file does. None if there is none."""

    def stamps_in(self, folder: Path) -> dict[str, Hashable]:
        """Like `stamp` for each file, by name, but the same from one run to the next."""

    def has_videos(self) -> bool: ...

    def manifests(self) -> dict[Path, float]:
        """Every manifest file, with the time at which it was written."""


def check_version(storage: Storage) -> None:
    """A library with no version is one in which nothing has been published yet."""
    layout = storage.layout
    try:
        version = int(storage.read(layout.version))
    except FileNotFoundError:
        return
    except ValueError:
        raise FormatError(
            f"{storage.describe(layout.version)} is damaged. Restore it from a backup."
        ) from None
    if version > FORMAT:
        raise NewerFormatError(
            f"The library in {storage.describe(layout.folder)} is in a newer format ({version}) "
            f"than this release reads ({FORMAT}). Upgrade boxnet."
        )


class FolderStorage:
    remote = False

    def __init__(self, folder: Path) -> None:
        self.layout = Layout(folder)

    def describe(self, path: Path) -> str:
        return str(path)

    def read(self, path: Path) -> bytes:
        return path.read_bytes()

    def read_range(self, path: Path, start: int, length: int) -> bytes:
        descriptor = os.open(path, os.O_RDONLY)
        try:
            return os.pread(descriptor, length, start)
        finally:
            os.close(descriptor)

    def peek_range(self, path: Path, start: int, length: int) -> bytes | None:
        return None

    def forget(self, path: Path) -> None:
        """The kernel's cache is the only one, and is never stale."""

    def stamp(self, path: Path) -> Hashable:
        try:
            status = path.stat()
        except FileNotFoundError:
            return None
        return status.st_ino, status.st_mtime_ns, status.st_size

    def stamps_in(self, folder: Path) -> dict[str, Hashable]:
        found = {path.name: path.stat() for path in folder.glob("*")}
        return {name: (s.st_size, s.st_mtime_ns, s.st_ctime_ns) for name, s in found.items()}

    def has_videos(self) -> bool:
        return any(self.layout.videos.glob("*"))

    def manifests(self) -> dict[Path, float]:
        found = self.layout.videos.glob(f"*/{MANIFEST_PREFIX}*")
        return {path: path.stat().st_mtime for path in found}
