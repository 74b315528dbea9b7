"""The Merkle tree through which a manifest commits to every block of every stripe.

A leaf is a hash page: one stripe's block hashes for PAGE_SEGMENTS segments. Leaves are in order of
page and then of stripe. A level of odd width is padded with one node of zeros, so all proofs of a
video have the same length, and a proof holds for one position only.
"""

from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import NamedTuple

from blake3 import blake3

from boxnet.media.geometry import PAGE_SEGMENTS as PAGE_SEGMENTS
from boxnet.media.geometry import Geometry

HASH_BYTES = 16
_PADDING_NODE = bytes(HASH_BYTES)

Digest = Callable[[bytes], bytes]


def short_hash(data: bytes) -> bytes:
    return blake3(data).digest(HASH_BYTES)


class HashPage(NamedTuple):
    hashes: bytes
    proof: bytes

    def block_hash(self, segment: int) -> bytes:
        """The hash of this stripe's block. `segment` counts from the start of the video."""
        return self.hashes[hash_place(segment)]


def hash_place(segment: int) -> slice:
    """Where a segment's hash is in each stripe's `hashes`, for those who want many."""
    start = segment % PAGE_SEGMENTS * HASH_BYTES
    return slice(start, start + HASH_BYTES)


def verify_page(
    root: bytes, geometry: Geometry, stripe: int, page: int, hash_page: HashPage
) -> bool:
    hashes, proof = hash_page
    if not (
        0 <= stripe < geometry.stripes
        and 0 <= page < geometry.pages
        and len(hashes) == len(geometry.page_segments(page)) * HASH_BYTES
        and len(proof) == (geometry.pages * geometry.stripes - 1).bit_length() * HASH_BYTES
    ):
        return False
    node, position = leaf_node(hashes), page * geometry.stripes + stripe
    for start in range(0, len(proof), HASH_BYTES):
        sibling = proof[start : start + HASH_BYTES]
        node = _parent_node(sibling + node if position & 1 else node + sibling)
        position >>= 1
    return node == root


def leaf_node(hashes: bytes) -> bytes:
    return short_hash(b"\0" + hashes)


@lru_cache(64)  # the proofs of one page's stripes share most of their way to the root
def _parent_node(children: bytes) -> bytes:
    return short_hash(b"\1" + children)


def parent_nodes(nodes: bytes) -> bytes:
    """The parents of a run of nodes that starts at an even position of its level."""
    pair = 2 * HASH_BYTES
    return b"".join(
        _parent_node(nodes[start : start + pair].ljust(pair, b"\0"))
        for start in range(0, len(nodes), pair)
    )


def level_widths(geometry: Geometry) -> Iterator[int]:
    """The number of nodes in each level below the root, from the leaves up."""
    width = geometry.pages * geometry.stripes
    while width > 1:
        yield width
        width = (width + 1) // 2


def read_proof(
    geometry: Geometry, stripe: int, page: int, node_at: Callable[[int], bytes]
) -> bytes:
    """Collect a leaf's siblings. Nodes are numbered level after level, from the leaves up."""
    position, level_start, siblings = page * geometry.stripes + stripe, 0, []
    for width in level_widths(geometry):
        sibling = position ^ 1
        siblings.append(node_at(level_start + sibling) if sibling < width else _PADDING_NODE)
        position >>= 1
        level_start += width
    return b"".join(siblings)


class HashTree:
    """A whole tree in memory, for simulations and tests. A server keeps its trees on disk.

    `page_hashes(stripe, page)` gives a page's block hashes, joined. It is asked again whenever a
    page is read, so that only the nodes take memory.
    """

    def __init__(self, geometry: Geometry, page_hashes: Callable[[int, int], bytes]) -> None:
        self._geometry = geometry
        self._page_hashes = page_hashes
        level = b"".join(
            leaf_node(page_hashes(stripe, page))
            for page in range(geometry.pages)
            for stripe in range(geometry.stripes)
        )
        self._nodes = level
        while len(level) > HASH_BYTES:
            level = parent_nodes(level)
            self._nodes += level
        self.root = level

    def page(self, stripe: int, page: int) -> HashPage:
        proof = read_proof(self._geometry, stripe, page, self._node_at)
        return HashPage(self._page_hashes(stripe, page), proof)

    def _node_at(self, number: int) -> bytes:
        return self._nodes[number * HASH_BYTES : (number + 1) * HASH_BYTES]
