"""The signed list of videos: a head that holds the hashes of pages, and the pages.

An entry's page follows from its id, so a change to one video moves the head and one page.
A page with no entries is zero bytes long.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType
from typing import Annotated

import msgspec
from blake3 import blake3
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from msgspec import Meta

from boxnet import limits
from boxnet.errors import BoxnetError, FormatError
from boxnet.media import records
from boxnet.media.details import Details
from boxnet.media.geometry import SEGMENT_BLOCKS
from boxnet.media.renditions import Rendition, Renditions, Rung
from boxnet.media.signing import Verifier, is_signed, sign, verify

CATALOG_PAGES = 64
_KIND = "catalog"


class Entry(msgspec.Struct, frozen=True, omit_defaults=True):
    id: records.FullHash
    revision: records.Positive  # of the video's manifest
    title: records.Title
    file_name: records.Name
    media_type: records.MediaType
    size: records.Positive
    duration: records.Duration
    published_at: Annotated[float, Meta(ge=0, le=2**37)]  # Unix time, within what dates can show
    has_poster: bool
    # The attachments that a playlist points to, so that making one takes no manifests.
    subtitles: Annotated[
        tuple[records.AttachmentName, ...], Meta(max_length=limits.MAX_LISTED_SUBTITLES)
    ] = ()
    details: Details = Details()
    renditions: Renditions | None = None
    segment_blocks: Annotated[int, Meta(ge=1, le=limits.MAX_SEGMENT_BLOCKS)] = SEGMENT_BLOCKS
    stripes: Annotated[int, Meta(ge=1, le=limits.MAX_STRIPES)] = limits.MAX_STRIPES

    def __post_init__(self) -> None:
        if self.stripes < self.segment_blocks:
            raise ValueError("a video has at least as many stripes as blocks in a segment")

    @property
    def display_title(self) -> str:
        return self.details.display_title or self.title

    @property
    def names(self) -> tuple[str, ...]:
        """What a person may call it. The year tells a film from its remake."""
        names, year = (self.title, self.display_title), self.details.year
        return (*names, f"{self.display_title} ({year})") if year else names

    def brief(self) -> dict[str, object]:
        """What `/api/videos` and the commands' `--json` say of it."""
        return {
            "id": self.id.hex(),
            "title": self.title,
            "size": self.size,
            "duration": self.duration,
            "display_title": self.display_title,
            "series": self.details.series,
            "season": self.details.season,
            "episode": self.details.episode,
            "year": self.details.year,
        }

    def carried(self) -> list["Entry"]:
        """Itself, and an entry for each of its renditions."""
        return [self, *map(self._entry_of, self.renditions.all if self.renditions else ())]

    def _entry_of(self, rendition: Rendition) -> "Entry":
        return Entry(
            id=rendition.id,
            revision=rendition.revision,
            title=self.title,
            file_name=self.file_name,
            media_type="video/mp4" if isinstance(rendition, Rung) else "audio/mp4",
            size=rendition.size,
            duration=rendition.duration,
            published_at=self.published_at,
            has_poster=False,
            segment_blocks=self.segment_blocks,
            stripes=self.stripes,
        )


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


@dataclass(frozen=True, repr=False)
class Catalog:
    revision: int
    entries: MappingProxyType[bytes, Entry]  # the titles, which people see
    head: bytes
    pages: Sequence[bytes]
    # Each page's hash and entries, so that a change costs only as much as its own pages.
    _hashes: Sequence[bytes] = (blake3(b"").digest(),) * CATALOG_PAGES
    _listed: Sequence[Sequence[Entry]] = ((),) * CATALOG_PAGES

    @cached_property
    def carried(self) -> Mapping[bytes, Entry]:
        """All that the swarm carries: the titles and their renditions."""
        if not self.titles_of_renditions:
            return self.entries
        return {one.id: one for entry in self.entries.values() for one in entry.carried()}

    @cached_property
    def titles_of_renditions(self) -> Mapping[bytes, Entry]:
        return {
            rendition.id: entry
            for entry in self.entries.values()
            if entry.renditions
            for rendition in entry.renditions.all
        }

    @classmethod
    def empty(cls) -> "Catalog":
        return cls(0, MappingProxyType({}), b"", (b"",) * CATALOG_PAGES)

    @classmethod
    def build(
        cls, entries: Iterable[Entry], revision: int, private_key: Ed25519PrivateKey
    ) -> "Catalog":
        return cls.empty().changed({entry.id: entry for entry in entries}, revision, private_key)

    def changed(
        self, changes: Mapping[bytes, Entry | None], revision: int, private_key: Ed25519PrivateKey
    ) -> "Catalog":
        """With these entries set, or removed where None. Only their pages are made anew."""
        groups = {
            number: {entry.id: entry for entry in self._listed[number]}
            for number in set(map(_page_of, changes))
        }
        for video, entry in changes.items():
            groups[_page_of(video)].pop(video, None)
            if entry:
                groups[_page_of(video)][video] = entry
        added = sum(len(group) - len(self._listed[number]) for number, group in groups.items())
        if len(self.entries) + added > limits.MAX_CATALOG_VIDEOS:
            raise BoxnetError(
                f"A catalog holds at most {limits.MAX_CATALOG_VIDEOS:,} videos. Unpublish some."
            )
        pages, hashes = {}, list(self._hashes)
        for number, group in groups.items():
            entries = [group[video] for video in sorted(group)]
            page = records.pack_record(_Page(entries)) if entries else b""
            _check_page_size(number, page)
            pages[number], hashes[number] = (page, entries), blake3(page).digest()
        signed = sign(private_key, _KIND, records.pack_record(_Head(revision, hashes)))
        # Read back as a box would, so that a catalog which boxes refuse is never handed out.
        new = _Page([entry for entry in changes.values() if entry])
        records.unpack_record(records.pack_record(new), _Page, _KIND)
        return self._with(signed, _open_head(signed, private_key.public_key()), pages)

    def is_signed_by(self, public_key: Verifier) -> bool:
        return is_signed(public_key, _KIND, self.head)

    def yields(self, revision: int, public_key: Verifier) -> bool:
        """To that key's catalog. A thief may have given one under an earlier key any revision."""
        return revision > self.revision or not self.is_signed_by(public_key)

    def stale_pages(self, signed_head: bytes, public_key: Verifier) -> list[int] | None:
        """The pages that `updated` needs, or None if the head is not newer."""
        if not signed_head or signed_head == self.head:
            return None
        head = _open_head(signed_head, public_key)
        return self._differing_pages(head) if self.yields(head.revision, public_key) else None

    def updated(
        self, signed_head: bytes, pages: Mapping[int, bytes], public_key: Verifier
    ) -> "Catalog":
        head = _open_head(signed_head, public_key)
        if not self.yields(head.revision, public_key):
            raise FormatError(
                f"Catalog revision {head.revision} is not newer than {self.revision}."
            )
        opened = {}
        for number in self._differing_pages(head):
            page = pages.get(number, b"")
            if blake3(page).digest() != head.page_hashes[number]:
                raise FormatError(f"Page {number} of the catalog is missing, damaged or forged.")
            opened[number] = page, _open_page(number, page)
        return self._with(signed_head, head, opened)

    def to_bytes(self) -> bytes:
        return records.pack_record(_Stored(self.head, list(self.pages)))

    @classmethod
    def from_bytes(cls, data: bytes, public_key: Verifier) -> "Catalog":
        stored = records.unpack_record(data, _Stored, _KIND)
        if not stored.head:
            return cls.empty()
        return cls.empty().updated(stored.head, dict(enumerate(stored.pages)), public_key)

    def _with(
        self, signed_head: bytes, head: _Head, opened: Mapping[int, tuple[bytes, list[Entry]]]
    ) -> "Catalog":
        entries, pages, listed = self.entries.copy(), list(self.pages), list(self._listed)
        for number, (page, page_entries) in opened.items():
            by_id = {entry.id: entry for entry in page_entries}
            for gone in {entry.id for entry in listed[number]} - by_id.keys():
                del entries[gone]
            entries.update(by_id)
            pages[number], listed[number] = page, page_entries
        if len(entries) > limits.MAX_CATALOG_VIDEOS:
            raise FormatError(f"The catalog has more than {limits.MAX_CATALOG_VIDEOS:,} videos.")
        view = MappingProxyType(entries)
        return Catalog(head.revision, view, signed_head, tuple(pages), head.page_hashes, listed)

    def _differing_pages(self, head: _Head) -> list[int]:
        return [n for n in range(CATALOG_PAGES) if self._hashes[n] != head.page_hashes[n]]

    def __repr__(self) -> str:
        return f"<Catalog revision {self.revision} of {len(self.entries)} videos>"


def _page_of(video: bytes) -> int:
    return video[0] % CATALOG_PAGES


def _open_head(signed: bytes, public_key: Verifier) -> _Head:
    records.check_size(signed, limits.MAX_CATALOG_HEAD_BYTES, "catalog's head")
    return records.unpack_record(verify(public_key, _KIND, signed), _Head, _KIND)


def _check_page_size(number: int, page: bytes) -> None:
    records.check_size(page, limits.MAX_CATALOG_PAGE_BYTES, f"catalog's page {number}")


def _open_page(number: int, page: bytes) -> list[Entry]:
    if not page:
        return []
    _check_page_size(number, page)
    entries = records.unpack_record(page, _Page, _KIND).entries
    if any(_page_of(entry.id) != number for entry in entries):
        raise FormatError(f"Page {number} of the catalog lists a video of another page.")
    return entries
