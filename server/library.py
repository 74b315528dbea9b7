"""What the server serves, and the folder that holds it.

Only what the catalog names exists. Readers take no lock and write nothing, so any number of them
can run beside publishers. Whatever is read from disk is checked before it is handed out.
"""

import logging
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Protocol

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

from boxnet.errors import FormatError, UnavailableError
from boxnet.media.catalog import Catalog
from boxnet.media.hashes import HashPage, short_hash, verify_page
from boxnet.media.manifest import Manifest, open_manifest
from boxnet.media.records import NewerFormatError
from server.hash_file import read_hash_page, read_source_hashes
from server.layout import CONTENT, HASHES, Layout

log = logging.getLogger(__name__)

MAX_LOADED_MANIFESTS = 256  # up to 200 KiB each once parsed; loading one again takes a few ms


class Library(Protocol):
    """Calls block and are thread-safe. What is absent raises UnavailableError."""

    def catalog(self) -> Catalog:
        """The newest catalog. Cheap when it has not changed."""

    def signed_manifest(self, id: bytes, /) -> bytes: ...

    def segment(self, id: bytes, segment: int, /) -> list[bytes]:
        """A segment's source blocks, padded to their full number and size."""

    def hash_page(self, id: bytes, stripe: int, page: int, /) -> HashPage: ...

    def attachment(self, id: bytes, name: str, /) -> bytes: ...


class FolderLibrary:
    """Refuses to open a damaged catalog. Once open, it keeps the last good one instead."""

    def __init__(self, folder: Path, public_key: Ed25519PublicKey) -> None:
        self._layout = Layout(folder)
        self._public_key = public_key
        self._lock = threading.Lock()
        self._manifest_at = lru_cache(MAX_LOADED_MANIFESTS)(self._load_manifest)
        self._reported: set[bytes] = set()
        self._stamp = self._catalog_stamp()
        self._catalog = self._load_catalog()

    def catalog(self) -> Catalog:
        with self._lock:
            stamp = self._catalog_stamp()
            if stamp != self._stamp:
                try:
                    loaded = self._load_catalog()
                except FormatError as error:
                    log.error("%s The videos already known are still served.", error)
                else:
                    if loaded.revision > self._catalog.revision:
                        self._catalog = loaded
                        self._reported.clear()
                self._stamp = stamp
            return self._catalog

    def signed_manifest(self, id: bytes) -> bytes:
        return self._current(id)[0]

    def segment(self, id: bytes, segment: int) -> list[bytes]:
        geometry = self._current(id)[1].geometry
        if not 0 <= segment < geometry.segments:
            raise UnavailableError(f"Video {id.hex()} has no segment {segment}.")
        folder = self._layout.video(id)
        with self._opened(id, folder / CONTENT) as content:
            start = segment * geometry.segment_bytes
            blocks = geometry.split(os.pread(content, geometry.segment_length(segment), start))
        with self._opened(id, folder / HASHES) as hashes:
            expected = read_source_hashes(hashes, geometry, segment)
        if list(map(short_hash, blocks)) != expected:
            raise self._damaged(id, f"segment {segment} does not match its hashes")
        return blocks

    def hash_page(self, id: bytes, stripe: int, page: int) -> HashPage:
        manifest = self._current(id)[1]
        geometry = manifest.geometry
        if not (0 <= stripe < geometry.stripes and 0 <= page < geometry.pages):
            raise UnavailableError(f"Video {id.hex()} has no page {page} of stripe {stripe}.")
        with self._opened(id, self._layout.video(id) / HASHES) as hashes:
            hash_page = read_hash_page(hashes, geometry, stripe, page)
        if not verify_page(manifest.hash_root, geometry, stripe, page, hash_page):
            raise self._damaged(id, f"hash page {page} does not match the manifest")
        return hash_page

    def attachment(self, id: bytes, name: str) -> bytes:
        for attachment in self._current(id)[1].attachments:
            if attachment.name == name:
                with self._opened(id, self._layout.attachment(id, attachment)) as file:
                    data = os.pread(file, attachment.size, 0)
                if not attachment.matches(data):
                    raise self._damaged(id, f"{name} does not match the manifest")
                return data
        raise UnavailableError(f"Video {id.hex()} has no attachment called {name!r}.")

    def _catalog_stamp(self) -> tuple[int, int, int] | None:
        try:
            status = self._layout.catalog.stat()
        except FileNotFoundError:
            return None
        return status.st_ino, status.st_mtime_ns, status.st_size

    def _load_catalog(self) -> Catalog:
        self._layout.check_version()
        path = self._layout.catalog
        # A catalog is written before the first video, so this order cannot race with a publisher.
        has_videos = any(self._layout.videos.glob("*"))
        try:
            return Catalog.from_bytes(path.read_bytes(), self._public_key)
        except NewerFormatError:
            raise
        except FileNotFoundError:
            if not has_videos:
                return Catalog.empty()
            problem = "It is missing."
        except FormatError as error:
            problem = str(error)
        raise FormatError(f"{path} cannot be used. {problem} Publishing any video rebuilds it.")

    def _current(self, id: bytes) -> tuple[bytes, Manifest]:
        while entry := self.catalog().entries.get(id):
            try:
                return self._manifest_at(id, entry.revision)
            except (OSError, FormatError) as error:
                # A publisher removes a manifest once the catalog names its successor.
                if self.catalog().entries.get(id) == entry:
                    raise self._damaged(id, "its manifest cannot be read") from error
        raise _not_published(id)

    def _load_manifest(self, id: bytes, revision: int) -> tuple[bytes, Manifest]:
        signed = self._layout.manifest(id, revision).read_bytes()
        manifest = open_manifest(signed, self._public_key)
        if (manifest.id, manifest.revision) != (id, revision):
            raise FormatError("The manifest is not the one that the catalog names.")
        return signed, manifest

    @contextmanager
    def _opened(self, id: bytes, path: Path) -> Iterator[int]:
        try:
            with path.open("rb", buffering=0) as file:
                yield file.fileno()
        except OSError as error:
            if id not in self.catalog().entries:
                raise _not_published(id) from None
            raise self._damaged(id, f"{path.name}: {error.strerror}") from error

    def _damaged(self, id: bytes, cause: str) -> UnavailableError:
        message = (
            f"The server's copy of video {id.hex()} is damaged ({cause}). "
            "Publish the file again to repair it."
        )
        if id not in self._reported:
            self._reported.add(id)
            log.error("%s", message)
        return UnavailableError(message)


def _not_published(id: bytes) -> UnavailableError:
    return UnavailableError(f"Video {id.hex()} is not published.")
