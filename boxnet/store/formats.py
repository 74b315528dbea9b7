"""The files in a video's folder. docs/reference/formats/store.md describes them.

Each can be checked by itself, so the store needs no index. Readers raise FormatError on damage.
"""

import re
from collections.abc import Mapping, Sequence

import msgpack
import msgspec

from boxnet.errors import FormatError
from boxnet.media.geometry import Geometry
from boxnet.media.hashes import HASH_BYTES, Digest, HashPage, short_hash, verify_page
from boxnet.media.manifest import Manifest

MANIFEST = "manifest"
_NUMBER = "(0|[1-9][0-9]{0,7})"
SEGMENT = re.compile(f"c{_NUMBER}")
RUN = re.compile(f"s{_NUMBER}-{_NUMBER}")
HASHES = re.compile(f"h{_NUMBER}")


def segment_name(segment: int) -> str:
    return f"c{segment}"


def run_name(stripe: int, page: int) -> str:
    return f"s{stripe}-{page}"


def hashes_name(page: int) -> str:
    return f"h{page}"


def attachment_name(name: str) -> str:
    return f"a-{name}"


def is_draft(name: str) -> bool:
    return name.startswith(".") and name.endswith(".tmp")


def segment_file_bytes(geometry: Geometry) -> int:
    return geometry.segment_bytes + HASH_BYTES


def pack_segment(
    video: bytes, segment: int, blocks: Sequence[bytes], digest: Digest, hashes: bytes = b""
) -> list[bytes]:
    """`hashes` are those of the blocks, where they are known already."""
    # The checksum covers the place too, so that a misplaced file is found out.
    place = video + segment.to_bytes(4, "big")
    return [*blocks, short_hash(place + (hashes or b"".join(map(digest, blocks))))]


def unpack_segment(manifest: Manifest, segment: int, data: bytes, digest: Digest) -> list[bytes]:
    blocks = manifest.geometry.split(data)  # which leaves out what follows the segment
    checksum = data[manifest.geometry.segment_bytes :]
    return unpack_segment_parts(manifest.id, segment, [*blocks, checksum], digest)


def segment_part_sizes(geometry: Geometry) -> tuple[int, ...]:
    return (geometry.block_bytes,) * geometry.segment_blocks + (HASH_BYTES,)


def unpack_segment_parts(
    video: bytes, segment: int, parts: list[bytes], digest: Digest
) -> list[bytes]:
    blocks = parts[:-1]
    if parts[-1] != pack_segment(video, segment, blocks, digest)[-1]:
        raise FormatError("a cached segment is damaged")
    return blocks


def pack_run(hash_page: HashPage, blocks: Sequence[bytes]) -> list[bytes]:
    return [hash_page.hashes, hash_page.proof, *blocks]


def run_header_bytes(geometry: Geometry, page: int) -> int:
    depth = (geometry.pages * geometry.stripes - 1).bit_length()
    return HASH_BYTES * (len(geometry.page_segments(page)) + depth)


def run_bytes(geometry: Geometry, page: int) -> int:
    blocks = len(geometry.page_segments(page))
    return run_header_bytes(geometry, page) + blocks * geometry.block_bytes


def stripe_bytes(geometry: Geometry) -> int:
    """Of all of one stripe's runs."""
    last = geometry.pages - 1
    return last * run_bytes(geometry, 0) + run_bytes(geometry, last)


def unpack_run_header(manifest: Manifest, stripe: int, page: int, header: bytes) -> HashPage:
    cut = HASH_BYTES * len(manifest.geometry.page_segments(page))
    return _verified(manifest, stripe, page, HashPage(header[:cut], header[cut:]))


def pack_hashes(pages: Mapping[int, HashPage]) -> list[bytes]:
    return [msgpack.packb([(stripe, *page) for stripe, page in sorted(pages.items())])]


def unpack_hashes(manifest: Manifest, page: int, data: bytes) -> dict[int, HashPage]:
    try:
        rows = msgspec.msgpack.decode(data, type=list[tuple[int, bytes, bytes]])
    except msgspec.DecodeError:
        raise FormatError("a file of hash pages is damaged") from None
    return {j: _verified(manifest, j, page, HashPage(hashes, proof)) for j, hashes, proof in rows}


def _verified(manifest: Manifest, stripe: int, page: int, hash_page: HashPage) -> HashPage:
    if not verify_page(manifest.hash_root, manifest.geometry, stripe, page, hash_page):
        raise FormatError("a stored hash page is damaged")
    return hash_page
