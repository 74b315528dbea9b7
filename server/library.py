"""What the server serves, and reading it from storage.

Only what the catalog names exists. Readers take no lock and write nothing, so any number of them
can run beside publishers. Whatever is read is checked before it is handed out.
"""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from pathlib import Path
from typing import Protocol
from weakref import WeakValueDictionary

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

from boxnet import limits
from boxnet.errors import FormatError, UnavailableError
from boxnet.media.catalog import Catalog
from boxnet.media.hashes import HashPage, short_hash, verify_page
from boxnet.media.manifest import Manifest, open_manifest
from boxnet.media.records import NewerFormatError
from boxnet.media.signing import Publishers
from server.damage import DamageNotes
from server.hash_file import ReadRange, preload_page, read_hash_page, read_source_hashes
from server.layout import CONTENT, HASHES, Layout
from server.storage import FolderStorage, Storage, check_version

log = logging.getLogger(__name__)
_PRELOADED_PAGES = 128  # 50 KiB each, and needed only while one request is being loaded


class Library(Protocol):
    """Calls block and are thread-safe. What is absent raises UnavailableError."""

    def catalog(self) -> Catalog:
        """The newest catalog. Cheap when it has not changed."""

    def signed_manifest(self, id: bytes, /) -> bytes: ...

    def segment(self, id: bytes, segment: int, /) -> list[bytes]:
        """A segment's source blocks, padded to their full number and size."""

    def peek_segment(self, id: bytes, segment: int, /) -> list[bytes] | None:
        """The same if it is in memory and sound, and otherwise None. This call does not block."""

    def hash_page(self, id: bytes, stripe: int, page: int, /) -> HashPage: ...

    def attachment(self, id: bytes, name: str, /) -> bytes: ...


@dataclass(frozen=True, eq=False)
class _Video:
    signed: bytes
    manifest: Manifest
    layout: Layout

    @cached_property
    def content(self) -> Path:
        return self.layout.video(self.manifest.id) / CONTENT

    @cached_property
    def hashes(self) -> Path:
        return self.layout.video(self.manifest.id) / HASHES


class StoredLibrary:
    """Refuses to open a damaged catalog. Once open, it keeps the last good one instead."""

    def __init__(
        self,
        storage: Storage,
        public_key: Ed25519PublicKey | Publishers,
        damage: DamageNotes | None = None,
    ) -> None:
        self._damage = damage
        self._storage = storage
        self._layout = storage.layout
        keys = public_key if isinstance(public_key, Publishers) else Publishers(public_key)
        self._publishers, self._public_key = keys, keys.ever
        self._lock = threading.Lock()
        self._video_at = lru_cache(limits.SERVER_LOADED_MANIFESTS)(self._load_video)
        self._loaded = WeakValueDictionary[tuple[bytes, int], _Video]()  # those that it holds
        self._preloaded = lru_cache(_PRELOADED_PAGES)(self._preload)
        self._reported: set[bytes] = set()
        self._stamp = self._catalog_stamp()
        self._catalog = self._load_catalog()
        self._check_key()

    def catalog(self) -> Catalog:
        with self._lock:
            stamp = self._catalog_stamp()
            if stamp != self._stamp:
                try:
                    loaded = self._load_catalog()
                except FormatError as error:
                    log.error("%s The videos already known are still served.", error)
                else:
                    self._take(loaded)
                self._stamp = stamp
            return self._catalog

    def signed_manifest(self, id: bytes) -> bytes:
        return self._current(id, fresh=not self._storage.remote).signed

    def segment(self, id: bytes, segment: int) -> list[bytes]:
        video = self._current(id)
        geometry = video.manifest.geometry
        if not 0 <= segment < geometry.segments:
            raise UnavailableError(f"Video {id.hex()} has no segment {segment}.")
        with self._reading(id, video.content) as read:
            data = read(segment * geometry.segment_bytes, geometry.segment_length(segment))
        with self._reading(id, video.hashes) as read:
            expected = read_source_hashes(read, geometry, segment)
        blocks = geometry.split(data)
        if list(map(short_hash, blocks)) != expected:
            raise self._damaged(id, f"segment {segment} does not match its hashes")
        return blocks

    def peek_segment(self, id: bytes, segment: int) -> list[bytes] | None:
        entry = self._catalog.carried.get(id)
        if not (entry and (video := self._loaded.get((id, entry.revision)))):
            return None
        geometry, peek = video.manifest.geometry, self._storage.peek_range
        start, length = segment * geometry.segment_bytes, geometry.segment_length(segment)
        if length <= 0 or not (data := peek(video.content, start, length)):
            return None
        expected = read_source_hashes(lambda *at: peek(video.hashes, *at) or b"", geometry, segment)
        blocks = geometry.split(data)
        return blocks if list(map(short_hash, blocks)) == expected else None

    def hash_page(self, id: bytes, stripe: int, page: int) -> HashPage:
        video = self._current(id)
        manifest, geometry = video.manifest, video.manifest.geometry
        if not (0 <= stripe < geometry.stripes and 0 <= page < geometry.pages):
            raise UnavailableError(f"Video {id.hex()} has no page {page} of stripe {stripe}.")
        hash_page = read_hash_page(self._preloaded(video, page), geometry, stripe, page)
        if not verify_page(manifest.hash_root, geometry, stripe, page, hash_page):
            raise self._damaged(id, f"hash page {page} does not match the manifest")
        return hash_page

    def attachment(self, id: bytes, name: str) -> bytes:
        video = self._current(id, fresh=not self._storage.remote)
        for attachment in video.manifest.attachments:
            if attachment.name == name:
                path = video.layout.attachment(id, attachment)
                with self._reading(id, path) as read:
                    data = read(0, attachment.size)
                if not attachment.matches(data):
                    self._storage.forget(path)
                    raise self._damaged(id, f"{name} does not match the manifest")
                return data
        raise UnavailableError(f"Video {id.hex()} has no attachment called {name!r}.")

    def _catalog_stamp(self) -> object:
        return self._storage.stamp(self._layout.catalog), self._publishers.key

    def _take(self, loaded: Catalog) -> None:
        theirs, ours = (
            (each.is_signed_by(self._publishers), each.revision) for each in (loaded, self._catalog)
        )
        if theirs > ours:
            self._catalog = loaded
            self._reported.clear()
            if theirs[0] != ours[0]:
                self._video_at.cache_clear()  # the manifests were signed anew
        self._check_key()

    def _check_key(self) -> None:
        if self._catalog.head and not self._catalog.is_signed_by(self._publishers):
            log.warning(
                "The library is signed by a publisher's key that was replaced, so boxes can open "
                "no video that is new to them until `boxnet keys apply` has signed it anew."
            )

    def _load_catalog(self) -> Catalog:
        check_version(self._storage)
        path = self._layout.catalog
        # A catalog is written before the first video, so this order cannot race with a publisher.
        has_videos = self._storage.has_videos()
        try:
            return Catalog.from_bytes(self._storage.read(path), self._public_key)
        except NewerFormatError:
            raise
        except FileNotFoundError:
            if not has_videos:
                return Catalog.empty()
            problem = "It is missing."
        except FormatError as error:
            problem = str(error)
        where = self._storage.describe(path)
        raise FormatError(f"{where} cannot be used. {problem} Publishing any video rebuilds it.")

    def _current(self, id: bytes, *, fresh: bool = False) -> _Video:
        """Unless `fresh`, the stored catalog is looked at only when the one at hand fails."""
        entry = None if fresh else self._catalog.carried.get(id)
        while entry := entry or self.catalog().carried.get(id):
            try:
                return self._video_at(id, entry.revision)
            except (OSError, FormatError) as error:
                # A publisher removes a manifest once the catalog names its successor.
                if self.catalog().carried.get(id) == entry:
                    raise self._damaged(id, "its manifest cannot be read") from error
                entry = None
        raise _not_published(id)

    def _load_video(self, id: bytes, revision: int) -> _Video:
        layout = self._layout_of(id)
        signed = self._storage.read(layout.manifest(id, revision))
        manifest = open_manifest(signed, self._public_key)
        if (manifest.id, manifest.revision) != (id, revision):
            raise FormatError("The manifest is not the one that the catalog names.")
        video = self._loaded[id, revision] = _Video(signed, manifest, layout)
        return video

    def _layout_of(self, id: bytes) -> Layout:
        title = self._catalog.titles_of_renditions.get(id)
        return self._layout.renditions_of(title.id) if title else self._layout

    def _preload(self, video: _Video, page: int) -> ReadRange:
        with self._reading(video.manifest.id, video.hashes) as read:
            return preload_page(read, video.manifest.geometry, page)

    @contextmanager
    def _reading(self, id: bytes, path: Path) -> Iterator[ReadRange]:
        try:
            yield partial(self._storage.read_range, path)
        except OSError as error:
            if id not in self.catalog().carried:
                raise _not_published(id) from None
            raise self._damaged(id, f"{path.name}: {error.strerror}") from error

    def _damaged(self, id: bytes, cause: str) -> UnavailableError:
        self._preloaded.cache_clear()  # so that a repair is seen
        for name in (CONTENT, HASHES):
            self._storage.forget(self._layout_of(id).video(id) / name)
        title = self._catalog.titles_of_renditions.get(id)
        message = (
            f"A rendition of video {title.id.hex()} is damaged ({cause}). "
            "Publish the file again, with --adaptive, to repair it."
            if title
            else f"The server's copy of video {id.hex()} is damaged ({cause}). "
            "Publish the file again, by its name, to repair it."
        )
        if self._damage:
            self._damage.add(id)
        if id not in self._reported:
            self._reported.add(id)
            log.error("%s", message)
        return UnavailableError(message)


class FolderLibrary(StoredLibrary):
    def __init__(
        self,
        folder: Path,
        public_key: Ed25519PublicKey | Publishers,
        damage: DamageNotes | None = None,
    ) -> None:
        super().__init__(FolderStorage(folder), public_key, damage)


def _not_published(id: bytes) -> UnavailableError:
    return UnavailableError(f"Video {id.hex()} is not published.")
