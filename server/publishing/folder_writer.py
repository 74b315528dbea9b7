"""Writing a library in a folder.

Slow work happens in a draft folder that its publisher keeps locked. Changes are made under the
library's lock, and take effect in one step, when the catalog is replaced. The video being changed
is noted first, so that whoever takes the lock next can tidy that folder and need trust no other.
"""

import fcntl
import re
import shutil
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from boxnet.files import sync_folder, write_atomically
from boxnet.media.catalog import Catalog, Entry
from boxnet.media.manifest import Attachment, Manifest, sign_manifest
from server.layout import CONTENT, FORMAT, HASHES
from server.publishing.drafts import locked_draft, remove_dead_drafts
from server.publishing.writer import LibraryWriter
from server.storage import FolderStorage, check_version

_HEX_ID = re.compile(r"[0-9a-f]{64}")


class FolderWriter(LibraryWriter):
    def __init__(self, folder: Path, private_key: Ed25519PrivateKey) -> None:
        super().__init__(FolderStorage(folder), private_key)

    @contextmanager
    def locked(self) -> Iterator[Catalog]:
        layout = self.layout
        check_version(self.storage)
        layout.folder.mkdir(parents=True, exist_ok=True)
        with layout.lock.open("ab") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            self._load_catalog()
            if not layout.version.exists():
                write_atomically(layout.version, b"%d\n" % FORMAT)
            layout.videos.mkdir(exist_ok=True)
            layout.drafts.mkdir(exist_ok=True)
            remove_dead_drafts(layout.drafts)
            self._tidy()
            yield self._catalog

    def draft(self) -> AbstractContextManager[Path]:
        return locked_draft(self.layout.drafts, self.locked())

    def add(
        self, manifest: Manifest, files: Mapping[Attachment, bytes], draft: Path | None
    ) -> Entry:
        layout, id = self.layout, manifest.id
        change = self._catalog_with(manifest)
        with self._changing(id):
            layout.video(id).mkdir(exist_ok=True)
            if draft:
                for name in (CONTENT, HASHES):
                    (draft / name).replace(layout.video(id) / name)
            for attachment, data in files.items():
                write_atomically(layout.attachment(id, attachment), data)
            sync_folder(layout.video(id))
            if change:
                manifest, catalog = change
                signed = sign_manifest(manifest, self._private_key)
                write_atomically(layout.manifest(id, manifest.revision), signed)
                sync_folder(layout.videos)
                self._store(catalog)
        return self._catalog.entries[id]

    def remove(self, id: bytes) -> None:
        with self._changing(id):
            self._store(self._catalog_without(id))

    def _read_catalog(self) -> bytes:
        return self.layout.catalog.read_bytes()

    def _write_catalog(self, stored: bytes) -> None:
        write_atomically(self.layout.catalog, stored)

    @contextmanager
    def _changing(self, id: bytes) -> Iterator[None]:
        write_atomically(self.layout.changing, id.hex().encode())
        try:
            yield
        except BaseException:
            self._load_catalog()  # An interruption may have come just after it was replaced.
            self._tidy()
            raise
        self._tidy()

    def _tidy(self) -> None:
        """Leave in the changed video's folder only what the catalog names."""
        layout = self.layout
        for half_written in layout.folder.glob(".*.tmp"):
            half_written.unlink()
        try:
            noted = layout.changing.read_text("ascii", "replace")
        except FileNotFoundError:
            return
        if _HEX_ID.fullmatch(noted):
            id = bytes.fromhex(noted)
            entry = self._catalog.entries.get(id)
            if entry is None:
                shutil.rmtree(layout.video(id), ignore_errors=True)
            elif manifest := self.manifest(entry):
                wanted = {CONTENT, HASHES, layout.manifest(id, entry.revision).name}
                wanted.update(layout.attachment(id, each).name for each in manifest.attachments)
                for path in layout.video(id).iterdir():
                    if path.name not in wanted:
                        path.unlink()
        layout.changing.unlink()
