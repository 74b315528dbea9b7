"""Writing a library in a bucket.

Publishers on one machine take turns by a lock. Those on different machines replace the catalog
only if it is still the one that they read, and otherwise try again.

The video being uploaded is noted on this machine, so that its next publisher can remove what a
killed one left in the bucket.
"""

import fcntl
import logging
import re
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path

from blake3 import blake3
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from boxnet.errors import BusyError, UnavailableError
from boxnet.limits import MIB
from boxnet.media.catalog import Catalog, Entry
from boxnet.media.manifest import Attachment, Manifest, sign_manifest
from server.bucket import Bucket
from server.layout import CONTENT, FORMAT, HASHES
from server.publishing.drafts import locked_draft, remove_dead_drafts
from server.publishing.writer import LibraryWriter
from server.storage import check_version

log = logging.getLogger(__name__)

_ATTEMPTS = 8
_ABANDONED_SECONDS = 2 * 86400  # after which an upload from any machine is taken for dead
_CACHE_BYTES = 32 * MIB  # for checking a video that is published again


class BucketWriter(LibraryWriter):
    def __init__(self, url: str, scratch: Path, private_key: Ed25519PrivateKey) -> None:
        """Videos wait in the folder `scratch` for their upload."""
        self._bucket = Bucket(url, _CACHE_BYTES, patient=True)
        super().__init__(self._bucket, private_key)
        self._scratch = scratch
        self._tag: str | None = None
        self._uploading = scratch / f"uploading-{blake3(url.encode()).hexdigest(8)}"
        self._has_swept = False

    @contextmanager
    def locked(self) -> Iterator[Catalog]:
        (self._scratch / "drafts").mkdir(parents=True, exist_ok=True)
        with (self._scratch / "lock").open("ab") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            remove_dead_drafts(self._scratch / "drafts")
            if not self._bucket.stamp(self.layout.version):
                self._bucket.has_videos()  # tells a missing bucket from an empty one
                self._bucket.write(self.layout.version, b"%d\n" % FORMAT)
            check_version(self._bucket)
            self._retrying(lambda: None)
            self._sweep()
            yield self._catalog

    def draft(self) -> AbstractContextManager[Path]:
        return locked_draft(self._scratch / "drafts", self.locked())

    def add(
        self, manifest: Manifest, files: Mapping[Attachment, bytes], draft: Path | None
    ) -> Entry:
        layout, id = self.layout, manifest.id
        if draft:
            self._uploading.write_text(id.hex())
            for name in (CONTENT, HASHES):
                self._bucket.write(layout.video(id) / name, draft / name)
        for attachment, data in files.items():
            self._bucket.write(layout.attachment(id, attachment), data)

        def list_it() -> None:
            before = self.manifest(self._catalog.entries.get(id))
            if change := self._catalog_with(manifest):
                revised, catalog = change
                signed = sign_manifest(revised, self._private_key)
                self._bucket.write(layout.manifest(id, revised.revision), signed)
                self._store(catalog)
                if before and before.revision != revised.revision:
                    self._bucket.delete(list(self._files(before) - self._files(revised)))

        self._retrying(list_it)
        self._uploading.unlink(missing_ok=True)
        return self._catalog.entries[id]

    def remove(self, id: bytes) -> None:
        self._retrying(lambda: self._store(self._catalog_without(id)))
        self._bucket.delete(list(self._bucket.files_in(self.layout.video(id))))

    def _sweep(self) -> None:
        """Remove what was left by this machine's last upload, and long ago by any other's."""
        noted = self._uploading.read_text("ascii", "replace") if self._uploading.exists() else None
        if self._has_swept and noted is None:
            return
        self._has_swept = True
        if noted and re.fullmatch("[0-9a-f]{64}", noted):
            id = bytes.fromhex(noted)
            if id not in self._catalog.entries:
                self._bucket.delete(list(self._bucket.files_in(self.layout.video(id))))
        long_ago = time.time() - _ABANDONED_SECONDS
        try:
            self._bucket.abort_uploads(lambda path, at: path.parent.name == noted or at < long_ago)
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

    def _write_catalog(self, stored: bytes) -> None:
        self._tag = self._bucket.replace(self.layout.catalog, stored, self._tag)
