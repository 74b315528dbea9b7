"""Hollow videos: blocks have their full size, but only their first 128 bytes are not zero.

The real field and hash run on those bytes. So coefficients, rank, verification and the bytes that
a viewer gets are all real, at a small part of the cost.
"""

from collections.abc import Iterable, Mapping, Sequence
from functools import cache, lru_cache
from random import Random

from blake3 import blake3
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from msgspec.structs import replace

from boxnet.coding import BLOCK_ALIGN, Codec, encode_stripes, load_codec
from boxnet.errors import UnavailableError
from boxnet.media.catalog import Catalog, Entry
from boxnet.media.geometry import Geometry, geometry_for
from boxnet.media.hashes import HashPage, HashTree, short_hash
from boxnet.media.manifest import Attachment, Manifest, sign_manifest
from boxnet.media.renditions import FRAGMENTS, Fragments, Renditions, Rung, Sound
from boxnet.media.time_index import TimeIndex

HEAD_BYTES = BLOCK_ALIGN
FRAGMENT_SECONDS = 2
_FRAGMENTS_HEADER = bytes(800)
_CONTENTS = 8  # titles share this many contents, so that a thousand cost no more to hash
_JOINED_BYTES = 20_000_000  # of each content, kept for checking what viewers get
_SWING_SECONDS = 10.0


@cache
def zeros(block_bytes: int) -> bytes:
    return bytes(block_bytes - HEAD_BYTES)


@cache
def _real_codec() -> Codec:
    return load_codec("auto")


def digest(block: bytes) -> bytes:
    return short_hash(block[:HEAD_BYTES])


class HollowCodec:
    name = "hollow"

    def combine(self, rows: Sequence[bytes], blocks: Sequence[bytes]) -> list[bytes]:
        heads = _real_codec().combine(rows, [block[:HEAD_BYTES] for block in blocks])
        return [head + zeros(len(blocks[0])) for head in heads]


class Content:
    def __init__(self, geometry: Geometry, seed: int) -> None:
        self.geometry = geometry
        random, length = Random(seed), geometry.segments * HEAD_BYTES
        sources = [random.randbytes(length) for _ in range(geometry.segment_blocks)]
        self._heads = encode_stripes(_real_codec(), sources, range(geometry.stripes))
        self._page_hashes = cache(self._hash_page)
        self.joined = lru_cache(_JOINED_BYTES // geometry.segment_bytes)(self._join)
        self.tree = HashTree(geometry, self._page_hashes)

    def block(self, stripe: int, segment: int) -> bytes:
        return self._head(stripe, segment) + zeros(self.geometry.block_bytes)

    def segment(self, segment: int) -> list[bytes]:
        return [self.block(stripe, segment) for stripe in range(self.geometry.segment_blocks)]

    def _join(self, segment: int) -> bytes:
        return b"".join(self.segment(segment))

    def _head(self, stripe: int, segment: int) -> bytes:
        return self._heads[stripe][segment * HEAD_BYTES : (segment + 1) * HEAD_BYTES]

    def _hash_page(self, stripe: int, page: int) -> bytes:
        segments = self.geometry.page_segments(page)
        return b"".join(digest(self._head(stripe, segment)) for segment in segments)


def swinging(size: int, seconds: float) -> TimeIndex:
    """A bitrate that is half the mean for two thirds of each period, and double for the rest."""
    points, rate = [(0, 0.0)], size / seconds
    periods = max(1, round(seconds / (1.5 * _SWING_SECONDS)))
    period = seconds / periods
    for start in (number * period for number in range(periods)):
        points.append((int(rate * (start + period / 3)), start + period * 2 / 3))
        points.append((min(size, round(rate * (start + period))), start + period))
    return TimeIndex([*points[:-1], (size, seconds)])


class HollowLibrary:
    """A server's library of equal titles, in order of popularity."""

    def __init__(
        self, key: Ed25519PrivateKey, titles: int, size: int, seconds: float, *, swing: bool
    ) -> None:
        geometry = geometry_for(size, seconds)
        index = swinging(size, seconds) if swing else TimeIndex.constant(size, seconds)
        contents = [Content(geometry, seed) for seed in range(min(titles, _CONTENTS))]
        self.manifests: dict[bytes, Manifest] = {}
        self.contents: dict[bytes, Content] = {}
        self._signed: dict[bytes, bytes] = {}
        self._fragments: dict[bytes, bytes] = {}
        entries = []
        for number in range(titles):
            title, content = f"Title {number + 1}", contents[number % len(contents)]
            video = blake3(title.encode()).digest()
            named = (video, 1, title, f"{number + 1}.mp4", "video/mp4")
            self.manifests[video] = Manifest(*named, seconds, geometry, index, content.tree.root)
            self.contents[video] = content
            self._signed[video] = sign_manifest(self.manifests[video], key)
            entries.append(Entry(*named, size, float(seconds), 0.0, False))
        self._catalog = Catalog.build(entries, 1, key)
        self.entries, self._key = {entry.id: entry for entry in entries}, key

    def withhold(self, videos: Iterable[bytes]) -> None:
        self._change(dict.fromkeys(videos))

    def release(self, video: bytes, wall_time: float) -> None:
        self._change({video: replace(self.entries[video], published_at=wall_time)})

    def add_renditions(self, video: bytes, rungs: Sequence[float], sound: float) -> Entry:
        """The rates are in bytes a second, and all differ."""
        title = self.entries[video]
        renditions = Renditions(
            tuple(Rung(*self._add_rendition(title, rate), 640, 360, 25) for rate in rungs),
            (Sound(*self._add_rendition(title, sound), 2, "en", "English"),),
        )
        self.entries[video] = title = replace(title, renditions=renditions)
        self._change({video: title})
        return title

    def _add_rendition(self, title: Entry, rate: float) -> tuple[bytes, int, int, float, str, int]:
        video, header = blake3(title.id + f"{rate}".encode()).digest(), _FRAGMENTS_HEADER
        count = int(title.duration / FRAGMENT_SECONDS)
        sizes, seconds = [round(rate * FRAGMENT_SECONDS)] * count, float(count * FRAGMENT_SECONDS)
        listed = Fragments(header, sizes, [FRAGMENT_SECONDS * 10**6] * count).to_bytes()
        size = len(header) + sum(sizes)
        geometry = geometry_for(size, seconds)
        content = self.contents[video] = Content(geometry, len(self.contents))
        index = TimeIndex([(0, 0), (len(header), 0), (size, seconds)])
        named = (video, 1, title.title, title.file_name, title.media_type, seconds)
        attachments = (Attachment.describe(listed, FRAGMENTS, "fragments"),)
        self.manifests[video] = Manifest(*named, geometry, index, content.tree.root, attachments)
        self._signed[video] = sign_manifest(self.manifests[video], self._key)
        self._fragments[video] = listed
        return video, 1, size, seconds, "codec", round(rate * 8)

    def _change(self, changes: Mapping[bytes, Entry | None]) -> None:
        self._catalog = self._catalog.changed(changes, self._catalog.revision + 1, self._key)

    def catalog(self) -> Catalog:
        return self._catalog

    def signed_manifest(self, video: bytes, /) -> bytes:
        return self._signed[video]

    def segment(self, video: bytes, segment: int, /) -> list[bytes]:
        return self.contents[video].segment(segment)

    def peek_segment(self, video: bytes, segment: int, /) -> list[bytes] | None:
        return None

    def hash_page(self, video: bytes, stripe: int, page: int, /) -> HashPage:
        return self.contents[video].tree.page(stripe, page)

    def attachment(self, video: bytes, name: str, /) -> bytes:
        if name != FRAGMENTS or video not in self._fragments:
            raise UnavailableError("This video has no such attachment.")
        return self._fragments[video]
