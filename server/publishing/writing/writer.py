"""Changing a library so that a crash at any moment leaves the old state or the new.

A video's files are written first. The change takes effect in one step, when the catalog is
replaced. How files are written and publishers kept apart is up to the kind of storage.
"""

import logging
import re
import time
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from boxnet.errors import FormatError
from boxnet.limits import MAX_LISTED_SUBTITLES
from boxnet.media.catalog import Catalog, Entry
from boxnet.media.manifest import Attachment, Manifest, open_manifest, sign_anew
from boxnet.media.records import NewerFormatError
from boxnet.media.renditions import Rendition
from boxnet.media.signing import Verifier
from server.layout import MANIFEST_PREFIX, Layout
from server.publishing.writing.workshops import Workshops
from server.storage import Storage

log = logging.getLogger(__name__)

# Replacing the catalog costs more the longer it is, so the videos of this long share the cost.
GROUP_SECONDS = 1.0
_SIGNED_AT_ONCE = 16  # each waits for a disk or a bucket


class Addition(NamedTuple):
    manifest: Manifest
    files: Mapping[Attachment, bytes]
    draft: Path | None  # None if the library has the content already
    renditions: Sequence["Addition"] = ()  # those of the manifest's that the library lacks


class LibraryWriter(ABC):
    def __init__(self, storage: Storage, scratch: Path, private_key: Ed25519PrivateKey) -> None:
        self.workshops = Workshops(scratch / "converting")
        self.storage = storage
        self.layout = storage.layout
        self._private_key = private_key
        self._public_key: Verifier = private_key.public_key()
        self.past_keys: Sequence[Verifier] = ()  # of the publisher
        self._catalog = Catalog.empty()
        self._stored = b""  # what `_catalog` was parsed from
        self._sizes: set[int] = set()  # of every video in `_catalog`, and some that have left it

    @abstractmethod
    def locked(self) -> AbstractContextManager[Catalog]:
        """Wait for other writers. Adding and removing need this."""

    @abstractmethod
    def draft(self) -> AbstractContextManager[Path]:
        """A folder for one video's content and hashes, removed on exit."""

    @abstractmethod
    def add_some(self, additions: Sequence[Addition]) -> list[Entry]:
        """Publish different videos in one step: the first, and those that follow in good time.

        A manifest's revision is raised if it differs from the published one.
        """

    @abstractmethod
    def remove(self, id: bytes) -> None: ...

    @abstractmethod
    def _read_catalog(self) -> bytes: ...

    @abstractmethod
    def _write_catalog(self, stored: bytes) -> None: ...

    @abstractmethod
    def _write_manifest(self, path: Path, signed: bytes) -> None: ...

    def sign_anew(self, ever: Verifier) -> int:
        """Put this writer's signature on all that `ever` takes. Returns the number of titles.

        Nothing else changes, and the catalog comes last, so it can be cut short and repeated.
        """

        def sign(path: Path) -> None:
            with suppress(FileNotFoundError, FormatError):  # the server reports damage
                old = self.storage.read(path)
                if (new := sign_anew(old, ever, self._private_key)) != old:
                    self._write_manifest(path, new)

        def sign_renditions(entry: Entry) -> None:
            known, layout = self.manifest(entry) or entry, self.layout.renditions_of(entry.id)
            for each in known.renditions.all if known.renditions else ():
                sign(layout.manifest(each.id, each.revision))

        self._public_key = ever
        try:
            with self.locked() as catalog, ThreadPoolExecutor(_SIGNED_AT_ONCE) as threads:
                list(threads.map(sign, self.storage.manifests()))
                list(threads.map(sign_renditions, catalog.entries.values()))
                if catalog.head:
                    self._store(catalog.changed({}, self._next_revision(), self._private_key))
                return len(catalog.entries)
        finally:
            self._public_key = self._private_key.public_key()

    def add(
        self, manifest: Manifest, files: Mapping[Attachment, bytes], draft: Path | None
    ) -> Entry:
        return self.add_some([Addition(manifest, files, draft)])[0]

    def last_seen(self, id: bytes) -> Entry | None:
        """A video's entry as it was when this writer last held the lock."""
        return self._catalog.entries.get(id)

    def manifest(self, entry: Entry | None) -> Manifest | None:
        """An entry's manifest, unless it is lost or damaged."""
        if entry is None:
            return None
        return self._read_manifest(self.layout.manifest(entry.id, entry.revision))

    def rendition_manifest(self, title: bytes, rendition: Rendition) -> Manifest | None:
        layout = self.layout.renditions_of(title)
        return self._read_manifest(layout.manifest(rendition.id, rendition.revision), layout)

    def may_have_size(self, size: int) -> bool:
        """If not, a file of that size is new, with no need to hash it."""
        return size in self._sizes

    def _catalog_with(self, manifests: Sequence[Manifest]) -> tuple[list[Manifest], Catalog]:
        """Those that change something, at their new revision, and the next catalog."""
        revision = self._next_revision()
        revised = [replace(each, revision=revision) for each in manifests if self._differs(each)]
        if not revised:
            return [], self._catalog
        changes = {}
        for manifest in revised:
            entry = self._catalog.entries.get(manifest.id)
            changes[manifest.id] = _entry_of(manifest, entry.published_at if entry else time.time())
            self._sizes.add(manifest.geometry.size)
        return revised, self._catalog.changed(changes, revision, self._private_key)

    def _differs(self, manifest: Manifest) -> bool:
        if not (entry := self._catalog.entries.get(manifest.id)):
            return True
        same = replace(manifest, revision=entry.revision)
        # An older publisher drops from every entry the fields that it does not know.
        return self.manifest(entry) != same or entry != _entry_of(same, entry.published_at)

    def _unlisted(self, title: bytes, paths: Iterable[Path]) -> list[Path]:
        """Those of the paths among a title's renditions that belong to none that it has."""
        entry, layout = self._catalog.entries.get(title), self.layout.renditions_of(title)
        # Its manifest outlasts an older publisher, which drops renditions from every entry.
        known = self.manifest(entry) or entry
        listed = known.renditions.all if known and known.renditions else ()
        manifests = {layout.manifest(each.id, each.revision) for each in listed}
        folders = {path.parent for path in manifests}
        return [
            path
            for path in paths
            if not folders & {path, path.parent}
            or (path.name.startswith(MANIFEST_PREFIX) and path not in manifests)
        ]

    def _catalog_without(self, id: bytes) -> Catalog:
        return self._catalog.changed({id: None}, self._next_revision(), self._private_key)

    def _next_revision(self) -> int:
        # Boxes refuse to go back. The clock keeps revisions rising after a backup is restored.
        return max(self._catalog.revision + 1, int(time.time() * 1000))

    def _store(self, catalog: Catalog) -> None:
        stored = catalog.to_bytes()
        self._write_catalog(stored)
        self._catalog, self._stored = catalog, stored

    def _load_catalog(self) -> None:
        stored = b""
        try:
            stored = self._read_catalog()
            if not stored or stored != self._stored:
                self._catalog, self._stored = Catalog.from_bytes(stored, self._public_key), stored
                self._sizes = {entry.size for entry in self._catalog.entries.values()}
        except NewerFormatError:
            raise
        except (FileNotFoundError, FormatError):
            self._refuse_past_keys(stored)
            self._rebuild_catalog()

    def _refuse_past_keys(self, stored: bytes) -> None:
        """A catalog that was rebuilt now would lose the videos that are not yet signed anew."""
        for key in self.past_keys:
            try:
                Catalog.from_bytes(stored, key)
            except FormatError:
                continue
            raise FormatError(
                f"{self.storage.describe(self.layout.folder)} is signed by a key that was "
                "replaced. Sign it anew with `boxnet keys apply publisher.key`."
            )

    def _rebuild_catalog(self) -> None:
        """The catalog is only an index: each video's newest manifest has what it needs."""
        paths = self.storage.manifests()
        entries = [
            _entry_of(manifest, written_at)
            for path, written_at in paths.items()
            if (manifest := self._read_manifest(path))
        ]
        if paths and not entries:
            raise FormatError(
                f"Nothing in {self.storage.describe(self.layout.folder)} is signed by this "
                "network's publisher. If that key was replaced, bring the new one here. "
                "Else restore the library, or move that folder away to start an empty one."
            )
        if not entries:
            self._store(Catalog.empty())
            return
        entries.sort(key=lambda entry: entry.revision)
        self._sizes = {entry.size for entry in entries}
        revision = max(self._next_revision(), entries[-1].revision + 1)
        self._store(Catalog.build(entries, revision, self._private_key))
        log.warning("The catalog was lost or damaged, and was rebuilt from the videos' manifests.")

    def _read_manifest(self, path: Path, layout: Layout | None = None) -> Manifest | None:
        try:
            manifest = open_manifest(self.storage.read(path), self._public_key)
        except NewerFormatError:
            raise
        except (FileNotFoundError, FormatError):
            return None
        expected = (layout or self.layout).manifest(manifest.id, manifest.revision)
        return manifest if path == expected else None


def in_good_time(additions: Sequence[Addition]) -> Iterator[Addition]:
    """Stops once the caller has spent a group's time on them, so that the first need not wait."""
    until = time.monotonic() + GROUP_SECONDS
    for addition in additions:
        yield addition
        if time.monotonic() >= until:
            return


def noted_ids(note: Path) -> list[bytes]:
    """The videos that a writer was changing, which it lists one to a line."""
    lines = note.read_text("ascii", "replace").split()
    return [bytes.fromhex(line) for line in lines if re.fullmatch("[0-9a-f]{64}", line)]


def _entry_of(manifest: Manifest, published_at: float) -> Entry:
    beside = [a for a in manifest.attachments if a.kind == "subtitles" and not a.is_embedded]
    beside.sort(key=lambda each: not each.is_forced)  # A player starts with the first.
    return Entry(
        id=manifest.id,
        revision=manifest.revision,
        title=manifest.title,
        file_name=manifest.file_name,
        media_type=manifest.media_type,
        size=manifest.geometry.size,
        duration=manifest.duration,
        published_at=published_at,
        has_poster=any(attachment.kind == "poster" for attachment in manifest.attachments),
        subtitles=tuple(each.name for each in beside[:MAX_LISTED_SUBTITLES]),
        details=manifest.details,
        renditions=manifest.renditions,
        segment_blocks=manifest.geometry.segment_blocks,
        stripes=manifest.geometry.stripes,
    )
