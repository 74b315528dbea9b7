"""A disk in memory, which keeps only the heads of hollow blocks."""

import errno
import math
from collections.abc import Callable, Sequence

from boxnet import limits
from swarmlab.virtual.hollow import HEAD_BYTES, zeros

_Part = tuple[bytes, int]  # a head, and the length that zeros make it up to
_Content = tuple[_Part, ...] | Callable[[], Sequence[bytes]]


class MemoryDisk:
    def __init__(self, shared: dict[tuple[_Part, ...], tuple[_Part, ...]]) -> None:
        """Disks that are given the same `shared` keep equal files once."""
        self.used_bytes = 0
        self.capacity_bytes = math.inf
        self.powered = True  # a box that is being killed changes nothing more
        self.broken = False  # every read and write of a file fails
        self._shared = shared
        self._folders: dict[str, dict[str, tuple[int, _Content]]] = {}

    def lay(self, name: str, size: int, content: _Content) -> None:
        """Put a file in place. It may be a function, called whenever the file is read."""
        self.remove(name)
        folder, _, file = name.rpartition("/")
        self._folders.setdefault(folder, {})[file] = (size, content)
        self.used_bytes += size

    def read(self, name: str, offset: int = 0, length: int = -1) -> bytes:
        self._check()
        return self._slice(name, offset, length)

    def _slice(self, name: str, offset: int, length: int) -> bytes:
        size, content = self._file(name)
        stop = size if length < 0 else offset + length
        if callable(content):
            return b"".join(content())[offset:stop]
        # Only the parts that are asked for are filled out, which for one block is a small share.
        parts, start = [], 0
        for head, part_bytes in content:
            if start >= stop:
                break
            if start + part_bytes > offset:
                parts.append(head.ljust(part_bytes, b"\0")[max(0, offset - start) : stop - start])
            start += part_bytes
        return b"".join(parts)

    def read_at_once(self, name: str, sizes: tuple[int, ...]) -> list[bytes] | None:
        return None

    def create_some(self, files: Sequence[tuple[str, Sequence[bytes]]]) -> int:
        return 0

    def write(self, name: str, parts: Sequence[bytes], *, durable: bool = False) -> None:
        self._check()
        size = sum(map(len, parts))
        if self.used_bytes + size > self.capacity_bytes:
            raise OSError(errno.ENOSPC, "No space left on device")
        if self.powered:
            content = tuple(map(_shrink, parts))
            self.lay(name, size, self._shared.setdefault(content, content))

    def delete(self, name: str) -> None:
        if self.powered:
            self.remove(name)

    def remove(self, name: str) -> None:
        """Take a file away behind the box's back."""
        folder, _, file = name.rpartition("/")
        self.used_bytes -= self._folders.get(folder, {}).pop(file, (0, ()))[0]

    def folders(self) -> list[str]:
        return sorted(filter(None, self._folders))

    def sizes(self, folder: str) -> dict[str, int]:
        return {file: size for file, (size, _) in self._folders.get(folder, {}).items()}

    def delete_folder(self, folder: str) -> None:
        if self.powered:
            self.used_bytes -= sum(self.sizes(folder).values())
            self._folders.pop(folder, None)

    def names(self) -> list[str]:
        return [
            f"{folder}/{file}" if folder else file
            for folder, files in self._folders.items()
            for file in files
        ]

    def alter(self, name: str, change: Callable[[bytes], bytes]) -> None:
        """Change a file behind the box's back."""
        data = change(self._slice(name, 0, -1))
        self.lay(name, len(data), ((data, len(data)),))

    def _check(self) -> None:
        if self.broken:
            raise OSError(errno.EIO, "Input/output error")

    def _file(self, name: str) -> tuple[int, _Content]:
        folder, _, file = name.rpartition("/")
        if file not in self._folders.get(folder, ()):
            raise FileNotFoundError(errno.ENOENT, "No such file", name)
        return self._folders[folder][file]


def _shrink(part: bytes) -> _Part:
    hollow = len(part) >= limits.MIN_BLOCK_BYTES and not len(part) % HEAD_BYTES
    return (part[:HEAD_BYTES] if hollow and part.endswith(zeros(len(part))) else part, len(part))
