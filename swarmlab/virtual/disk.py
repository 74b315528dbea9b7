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
        self._shared = shared
        self._folders: dict[str, dict[str, tuple[int, _Content]]] = {}

    def lay(self, name: str, size: int, content: _Content) -> None:
        """Put a file in place. It may be a function, called whenever the file is read."""
        self.delete(name)
        folder, _, file = name.rpartition("/")
        self._folders.setdefault(folder, {})[file] = (size, content)
        self.used_bytes += size

    def read(self, name: str, offset: int = 0, length: int = -1) -> bytes:
        folder, _, file = name.rpartition("/")
        if file not in self._folders.get(folder, ()):
            raise FileNotFoundError(errno.ENOENT, "No such file", name)
        _, content = self._folders[folder][file]
        if callable(content):
            data = b"".join(content())
        else:
            data = b"".join([head.ljust(size, b"\0") for head, size in content])
        return data[offset:] if length < 0 else data[offset : offset + length]

    def write(self, name: str, parts: Sequence[bytes], *, durable: bool = False) -> None:
        size = sum(map(len, parts))
        if self.used_bytes + size > self.capacity_bytes:
            raise OSError(errno.ENOSPC, "No space left on device")
        if self.powered:
            content = tuple(map(_shrink, parts))
            self.lay(name, size, self._shared.setdefault(content, content))

    def size(self, name: str) -> int:
        folder, _, file = name.rpartition("/")
        return self._folders.get(folder, {}).get(file, (0, ()))[0]

    def delete(self, name: str) -> int:
        folder, _, file = name.rpartition("/")
        size = self.size(name)
        if self.powered and self._folders.get(folder, {}).pop(file, None):
            self.used_bytes -= size
        return size

    def folders(self) -> list[str]:
        return sorted(filter(None, self._folders))

    def sizes(self, folder: str) -> dict[str, int]:
        return {file: size for file, (size, _) in self._folders.get(folder, {}).items()}

    def delete_folder(self, folder: str) -> None:
        if self.powered:
            self.used_bytes -= sum(self.sizes(folder).values())
            self._folders.pop(folder, None)


def _shrink(part: bytes) -> _Part:
    hollow = len(part) >= limits.MIN_BLOCK_BYTES and not len(part) % HEAD_BYTES
    return (part[:HEAD_BYTES] if hollow and part.endswith(zeros(len(part))) else part, len(part))
