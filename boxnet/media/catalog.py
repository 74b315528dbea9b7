"""The signed list of videos: a head that holds the hashes of pages, and the pages.

An entry's page follows from its id, so a change to one video moves the head and one page.
A page with no entries is zero bytes long.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Annotated

import msgspec
from blake3 import blake3
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey
from msgspec import Meta

from boxnet import limits
from boxnet.errors import BoxnetError, FormatError
from boxnet.media import records
from boxnet.media.signing import sign, verify

CATALOG_PAGES = 64
_KIND = "catalog"


class Entry(msgspec.Struct, frozen=True):
    id: records.FullHash
    revision: records.Positive  # of the video's manifest
    title: records.Title
    file_name: records.Name
    media_type: records.MediaType
    size: records.Positive
    duration: records.Duration
    published_at: Annotated[float, Meta(ge=0, le=2**37)]  # Unix time, within what dates can show
    has_poster: bool


class _Head(msgspec.Struct):
    revision: records.Positive
    page_hashes: Annotated[
        list[records.FullHash], Meta(min_length=CATALOG_PAGES, max_length=CATALOG_PAGES)
    ]


class _Page(msgspec.Struct):
    entries: list[Entry]


class _Stored(msgspec.Struct):
    head: bytes
    pages: Annotated[list[bytes], Meta(min_length=CATALOG_PAGES, max_length=CATALOG_PAGES)]


@dataclass(frozen=True, slots=True, repr=False)
class Catalog:
    revision: int
    entries: Mapping[bytes, Entry]
    head: bytes
    pages: Sequence[bytes]

    @classmethod
    def empty(cls) -> "Catalog":
        return cls(0, MappingProxyType({}), b"", (b"",) * CATALOG_PAGES)

    @classmethod
    def build(
        cls, entries: Iterable[Entry], revision: int, private_key: Ed25519PrivateKey
    ) -> "Catalog":
        by_id = {entry.id: entry for entry in entries}
        if len(by_id) > limits.MAX_CATALOG_VIDEOS:
            raise BoxnetError(
                f"A catalog holds at most {limits.MAX_CATALOG_VIDEOS:,} videos. Unpublish some."
            )
        groups: list[list[Entry]] = [[] for _ in range(CATALOG_PAGES)]
        for video in sorted(by_id):
            groups[_page_of(video)].append(by_id[video])
        pages = [records.pack_record(_Page(group)) if group else b"" for group in groups]
        head = records.pack_record(_Head(revision, [blake3(page).digest() for page in pages]))
        # Read back as a box would, so that a catalog which boxes refuse is never handed out.
        return cls.empty().updated(
            sign(private_key, _KIND, head), dict(enumerate(pages)), private_key.public_key()
        )

    def stale_pages(self, signed_head: bytes, public_key: Ed25519PublicKey) -> list[int] | None:
        """The pages that `updated` needs, or None if the head is not newer."""
        if not signed_head or signed_head == self.head:
            return None
        head = _open_head(signed_head, public_key)
        return self._differing_pages(head) if head.revision > self.revision else None

    def updated(
        self, signed_head: bytes, pages: Mapping[int, bytes], public_key: Ed25519PublicKey
    ) -> "Catalog":
        head = _open_head(signed_head, public_key)
        if head.revision <= self.revision:
            raise FormatError(
                f"Catalog revision {head.revision} is not newer than {self.revision}."
            )
        stale = set(self._differing_pages(head))
        entries = {id: entry for id, entry in self.entries.items() if _page_of(id) not in stale}
        new_pages = list(self.pages)
        for number in sorted(stale):
            page = new_pages[number] = pages.get(number, b"")
            if blake3(page).digest() != head.page_hashes[number]:
                raise FormatError(f"Page {number} of the catalog is missing, damaged or forged.")
            entries.update((entry.id, entry) for entry in _open_page(number, page))
        if len(entries) > limits.MAX_CATALOG_VIDEOS:
            raise FormatError(f"The catalog has more than {limits.MAX_CATALOG_VIDEOS:,} videos.")
        return Catalog(head.revision, MappingProxyType(entries), signed_head, tuple(new_pages))

    def to_bytes(self) -> bytes:
        return records.pack_record(_Stored(self.head, list(self.pages)))

    @classmethod
    def from_bytes(cls, data: bytes, public_key: Ed25519PublicKey) -> "Catalog":
        stored = records.unpack_record(data, _Stored, _KIND)
        if not stored.head:
            return cls.empty()
        return cls.empty().updated(stored.head, dict(enumerate(stored.pages)), public_key)

    def _differing_pages(self, head: _Head) -> list[int]:
        return [
            number
            for number, page in enumerate(self.pages)
            if blake3(page).digest() != head.page_hashes[number]
        ]

    def __repr__(self) -> str:
        return f"<Catalog revision {self.revision} of {len(self.entries)} videos>"


def _page_of(video: bytes) -> int:
    return video[0] % CATALOG_PAGES


def _open_head(signed: bytes, public_key: Ed25519PublicKey) -> _Head:
    records.check_size(signed, limits.MAX_CATALOG_HEAD_BYTES, "catalog's head")
    return records.unpack_record(verify(public_key, _KIND, signed), _Head, _KIND)


def _open_page(number: int, page: bytes) -> list[Entry]:
    if not page:
        return []
    records.check_size(page, limits.MAX_CATALOG_PAGE_BYTES, f"catalog's page {number}")
    entries = records.unpack_record(page, _Page, _KIND).entries
    if any(_page_of(entry.id) != number for entry in entries):
        raise FormatError(f"Page {number} of the catalog lists a video of another page.")
    return entries
