"""Writing a library in a bucket.

Publishers on one machine take turns by a lock. Those on different machines replace the catalog
only if it is still the one that they read, and otherwise try again.

The videos being uploaded are noted on this machine, so that its next publisher can remove what a
killed one left in the bucket.
"""

import fcntl
import logging
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path

from blake3 import blake3
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from boxnet.errors import BusyError, UnavailableError
from boxnet.limits import MIB
from boxnet.media.catalog import Catalog, Entry
from boxnet.media.manifest import Manifest, sign_manifest
from server.bucket import Bucket
from server.layout import CONTENT, FORMAT, HASHES, Layout
from server.publishing.writing.drafts import locked_draft, remove_dead_drafts
from server.publishing.writing.writer import Addition, LibraryWriter, in_good_time, noted_ids
from server.storage import check_version

log = logging.getLogger(__name__)

_ATTEMPTS = 8
_ABANDONED_SECONDS = 2 * 86400  # after which an upload from any machine is taken for dead
_CACHE_BYTES = 32 * MIB  # for checking a video that is published again


class BucketWriter(LibraryWriter):
    def __init__(self, url: str, scratch: Path, private_key: Ed25519PrivateKey) -> None:
        """Videos wait in the folder `scratch` for their upload."""
        self._bucket = Bucket(url, _CACHE_BYTES, patient=True)
        super().__init__(self._bucket, scratch, private_key)
        self._scratch = scratch
        self._tag: str | None = None
        self._uploading = scratch / f"uploading-{blake3(url.encode()).hexdigest(8)}"
        self._has_swept = False

    @contextmanager
    def locked(self) -> Iterator[Catalog]:
        with self._turn():
            remove_dead_drafts(self._scratch / "drafts")
            if not self._bucket.stamp(self.layout.version):
                self._bucket.has_videos()  # tells a missing bucket from an empty one
                self._bucket.write(self.layout.version, b"%d\n" % FORMAT)
            check_version(self._bucket)
            self._retrying(lambda: None)
            self._sweep()
            yield self._catalog

    def draft(self) -> AbstractContextManager[Path]:
        return locked_draft(self._scratch / "drafts", self._turn())

    def add_some(self, additions: Sequence[Addition]) -> list[Entry]:
        layout, placed = self.layout, []
        for addition in in_good_time(additions):
            id = addition.manifest.id
            if addition.draft or addition.renditions:
                with self._uploading.open("a") as note:
                    print(id.hex(), file=note)
            self._place(layout, addition)
            for each in addition.renditions:
                self._place(layout.renditions_of(id), each)
                path = layout.renditions_of(id).manifest(each.manifest.id, each.manifest.revision)
                self._bucket.write(path, sign_manifest(each.manifest, self._private_key))
            placed.append(addition.manifest)

        def list_them() -> None:
            revised, catalog = self._catalog_with(placed)
            outdated: set[Path] = set()
            for manifest in revised:
                if before := self.manifest(self._catalog.entries.get(manifest.id)):
                    outdated |= self._files(before) - self._files(manifest)
                signed = sign_manifest(manifest, self._private_key)
                self._bucket.write(layout.manifest(manifest.id, manifest.revision), signed)
            if revised:
                self._store(catalog)
            if outdated:
                self._bucket.delete(list(outdated))

        self._retrying(list_them)
        for addition in additions[: len(placed)]:
            if addition.renditions:
                self._remove_unlisted(addition.manifest.id)
        self._uploading.unlink(missing_ok=True)
        return [self._catalog.entries[manifest.id] for manifest in placed]

    def remove(self, id: bytes) -> None:
        self._retrying(lambda: self._store(self._catalog_without(id)))
        self._bucket.delete(list(self._bucket.files_in(self.layout.video(id))))
        self._remove_unlisted(id)
        self.workshops.remove_idle(keeping=self._catalog.entries)

    def _place(self, layout: Layout, addition: Addition) -> None:
        id = addition.manifest.id
        if addition.draft:
            for name in (CONTENT, HASHES):
                self._bucket.write(layout.video(id) / name, addition.draft / name)
        for attachment, data in addition.files.items():
            self._bucket.write(layout.attachment(id, attachment), data)

    def _remove_unlisted(self, title: bytes) -> None:
        files = self._bucket.files_in(self.layout.renditions_of(title).videos)
        self._bucket.delete(self._unlisted(title, files))

    @contextmanager
    def _turn(self) -> Iterator[None]:
        (self._scratch / "drafts").mkdir(parents=True, exist_ok=True)
        with (self._scratch / "lock").open("ab") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            yield

    def _sweep(self) -> None:
        """Remove what was left by this machine's last upload, and long ago by any other's."""
        noted = noted_ids(self._uploading) if self._uploading.exists() else []
        if self._has_swept and not noted:
            return
        self._has_swept = True
        self.workshops.remove_idle(keeping=self._catalog.entries)
        for id in noted:
            self._remove_unlisted(id)
            if id not in self._catalog.entries:
                self._bucket.delete(list(self._bucket.files_in(self.layout.video(id))))
        ours, long_ago = {id.hex() for id in noted}, time.time() - _ABANDONED_SECONDS
        try:
            self._bucket.abort_uploads(
                lambda path, at: bool(ours & set(path.parts)) or at < long_ago
            )
        except UnavailableError as error:
            log.log(
                logging.WARNING if noted else logging.DEBUG,
                "An interrupted upload could not be removed. %s Give the bucket a lifecycle rule "
                "that aborts incomplete multipart uploads.",
                error,
            )
        self._uploading.unlink(missing_ok=True)

    def _files(self, manifest: Manifest) -> set[Path]:
        attached = {self.layout.attachment(manifest.id, each) for each in manifest.attachments}
        return {self.layout.manifest(manifest.id, manifest.revision), *attached}

    def _retrying(self, change: Callable[[], None]) -> None:
        for _ in range(_ATTEMPTS - 1):
            with suppress(BusyError):
                self._load_catalog()
                return change()
        self._load_catalog()
        return change()

    def _read_catalog(self) -> bytes:
        self._tag = None
        stored, self._tag = self._bucket.read_with_tag(self.layout.catalog)
        return stored

    def _write_manifest(self, path: Path, signed: bytes) -> None:
        self._bucket.write(path, signed)

    def _write_catalog(self, stored: bytes) -> None:
        self._tag = self._bucket.replace(self.layout.catalog, stored, self._tag)
