"""A video's block hashes and Merkle tree on disk, written and read in constant memory.

The file holds the hash pages in leaf order, then the tree's levels from the leaves to the root.
"""

from collections.abc import Callable, Sequence
from typing import BinaryIO

from boxnet.media.geometry import PAGE_SEGMENTS, Geometry
from boxnet.media.hashes import (
    HASH_BYTES,
    HashPage,
    leaf_node,
    level_widths,
    parent_nodes,
    read_proof,
)

_RUN_NODES = 4096  # read at once while a level is built; even, so that pairs stay together
ReadRange = Callable[[int, int], bytes]  # of the hash file, given a start and a length


def read_hash_page(read: ReadRange, geometry: Geometry, stripe: int, page: int) -> HashPage:
    def node_at(number: int) -> bytes:
        return read(_node_offset(geometry, number), HASH_BYTES)

    length = _page_bytes(geometry, page)
    hashes = read(_page_offset(geometry, page) + stripe * length, length)
    return HashPage(hashes, read_proof(geometry, stripe, page, node_at))


def preload_page(read: ReadRange, geometry: Geometry, page: int) -> ReadRange:
    """A reader from memory for `read_hash_page`, good for every stripe of one page.

    Their proofs use neighbouring nodes, so all take as few reads as one does.
    """
    pieces: dict[int, bytes] = {}

    def load(start: int, count: int, length: int) -> None:
        run = read(start, count * length)
        pieces.update({start + at: run[at : at + length] for at in range(0, len(run), length)})

    load(_page_offset(geometry, page), geometry.stripes, _page_bytes(geometry, page))
    level, first, last = 0, page * geometry.stripes, (page + 1) * geometry.stripes - 1
    for width in level_widths(geometry):
        first, last = first & ~1, min(last | 1, width - 1)
        load(_node_offset(geometry, level + first), last - first + 1, HASH_BYTES)
        level, first, last = level + width, first // 2, last // 2
    return lambda start, _: pieces.get(start, b"")


def read_source_hashes(read: ReadRange, geometry: Geometry, segment: int) -> list[bytes]:
    page, row = divmod(segment, PAGE_SEGMENTS)
    length = _page_bytes(geometry, page)
    span = length * geometry.segment_blocks
    pages = read(_page_offset(geometry, page), span)
    return [pages[start : start + HASH_BYTES] for start in range(row * HASH_BYTES, span, length)]


class HashFileWriter:
    """Takes every segment's hashes in order. The file must be open for reading and writing."""

    def __init__(self, file: BinaryIO, geometry: Geometry) -> None:
        self._file = file
        self._geometry = geometry
        self._page = 0
        self._rows: list[Sequence[bytes]] = []

    def add_segment(self, hashes_by_stripe: Sequence[bytes]) -> None:
        geometry = self._geometry
        self._rows.append(hashes_by_stripe)
        if len(self._rows) < len(geometry.page_segments(self._page)):
            return
        pages = [b"".join(column) for column in zip(*self._rows, strict=True)]
        self._write(_page_offset(geometry, self._page), b"".join(pages))
        leaves = b"".join(map(leaf_node, pages))
        self._write(_node_offset(geometry, self._page * geometry.stripes), leaves)
        self._page += 1
        self._rows.clear()

    def finish(self) -> bytes:
        """Build the levels above the leaves, and return the root."""
        level = 0
        for width in level_widths(self._geometry):
            for first in range(0, width, _RUN_NODES):
                nodes = self._read_nodes(level + first, min(_RUN_NODES, width - first))
                offset = _node_offset(self._geometry, level + width + first // 2)
                self._write(offset, parent_nodes(nodes))
            level += width
        return self._read_nodes(level, 1)

    def _read_nodes(self, first: int, count: int) -> bytes:
        self._file.seek(_node_offset(self._geometry, first))
        return self._file.read(count * HASH_BYTES)

    def _write(self, offset: int, data: bytes) -> None:
        self._file.seek(offset)
        self._file.write(data)


def _page_bytes(geometry: Geometry, page: int) -> int:
    return len(geometry.page_segments(page)) * HASH_BYTES


def _page_offset(geometry: Geometry, page: int) -> int:
    return page * PAGE_SEGMENTS * geometry.stripes * HASH_BYTES


def _node_offset(geometry: Geometry, number: int) -> int:
    return (geometry.segments * geometry.stripes + number) * HASH_BYTES
