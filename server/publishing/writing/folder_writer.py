"""Writing a library in a folder.

Slow work happens in a draft folder that its publisher keeps locked. Changes are made under the
library's lock, and take effect in one step, when the catalog is replaced. The videos being changed
are noted first, so that whoever takes the lock next can tidy their folders and need visit no other.
"""

import fcntl
import shutil
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from boxnet.files import sync_folder, write_atomically
from boxnet.media.catalog import Catalog, Entry
from boxnet.media.manifest import sign_manifest
from server.layout import CONTENT, FORMAT, HASHES, Layout
from server.publishing.writing.drafts import locked_draft, remove_dead_drafts
from server.publishing.writing.writer import Addition, LibraryWriter, in_good_time, noted_ids
from server.storage import FolderStorage, check_version


class FolderWriter(LibraryWriter):
    def __init__(self, folder: Path, private_key: Ed25519PrivateKey) -> None:
        super().__init__(FolderStorage(folder), folder, private_key)
        self._has_swept = False

    @contextmanager
    def locked(self) -> Iterator[Catalog]:
        layout = self.layout
        with self._turn():
            self._load_catalog()
            if not layout.version.exists():
                write_atomically(layout.version, b"%d\n" % FORMAT)
            layout.videos.mkdir(exist_ok=True)
            remove_dead_drafts(layout.drafts)
            self._tidy()
            self._sweep()
            yield self._catalog

    def draft(self) -> AbstractContextManager[Path]:
        return locked_draft(self.layout.drafts, self._turn())

    def add_some(self, additions: Sequence[Addition]) -> list[Entry]:
        layout, placed = self.layout, []
        with self._changing([each.manifest.id for each in additions]):
            for addition in in_good_time(additions):
                _place(layout, addition)
                self._place_renditions(addition)
                placed.append(addition.manifest)
            revised, catalog = self._catalog_with(placed)
            for manifest in revised:
                signed = sign_manifest(manifest, self._private_key)
                write_atomically(layout.manifest(manifest.id, manifest.revision), signed)
            if revised:
                sync_folder(layout.videos)
                self._store(catalog)
        return [catalog.entries[manifest.id] for manifest in placed]

    def remove(self, id: bytes) -> None:
        with self._changing([id]):
            self._store(self._catalog_without(id))
        self.workshops.remove_idle(keeping=self._catalog.entries)

    def _place_renditions(self, title: Addition) -> None:
        layout = self.layout.renditions_of(title.manifest.id)
        for each in title.renditions:
            _place(layout, each)
            signed = sign_manifest(each.manifest, self._private_key)
            write_atomically(layout.manifest(each.manifest.id, each.manifest.revision), signed)
        for folder in (layout.videos, layout.renditions, layout.folder) if title.renditions else ():
            sync_folder(folder)

    def _sweep(self) -> None:
        """An older publisher leaves the renditions of the titles that it unpublishes."""
        if not self._has_swept:
            self._has_swept = True
            for folder in self.layout.renditions.glob("*"):
                with suppress(ValueError):
                    if (title := bytes.fromhex(folder.name)) not in self._catalog.entries:
                        self._remove_unlisted(title)
            self.workshops.remove_idle(keeping=self._catalog.entries)

    def _remove_unlisted(self, title: bytes) -> None:
        if (folder := self.layout.renditions_of(title).videos).exists():
            for path in self._unlisted(title, folder.rglob("*")):
                if path.is_dir():
                    shutil.rmtree(path, ignore_errors=True)
                else:
                    path.unlink(missing_ok=True)
            with suppress(OSError):  # unless some are left
                folder.rmdir()

    @contextmanager
    def _turn(self) -> Iterator[None]:
        check_version(self.storage)
        self.layout.drafts.mkdir(parents=True, exist_ok=True)
        with self.layout.lock.open("ab") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            yield

    def _read_catalog(self) -> bytes:
        return self.layout.catalog.read_bytes()

    def _write_manifest(self, path: Path, signed: bytes) -> None:
        write_atomically(path, signed)

    def _write_catalog(self, stored: bytes) -> None:
        write_atomically(self.layout.catalog, stored)

    @contextmanager
    def _changing(self, ids: Sequence[bytes]) -> Iterator[None]:
        write_atomically(self.layout.changing, "\n".join(id.hex() for id in ids).encode())
        try:
            yield
        except BaseException:
            self._load_catalog()  # An interruption may have come just after it was replaced.
            self._tidy()
            raise
        self._tidy()

    def _tidy(self) -> None:
        """Leave in the changed videos' folders only what the catalog names."""
        layout = self.layout
        for half_written in layout.folder.glob(".*.tmp"):
            half_written.unlink()
        try:
            noted = noted_ids(layout.changing)
        except FileNotFoundError:
            return
        for id in noted:
            self._remove_unlisted(id)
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


def _place(layout: Layout, addition: Addition) -> None:
    id = addition.manifest.id
    layout.video(id).mkdir(parents=True, exist_ok=True)
    if addition.draft:
        for name in (CONTENT, HASHES):
            (addition.draft / name).replace(layout.video(id) / name)
    for attachment, data in addition.files.items():
        write_atomically(layout.attachment(id, attachment), data)
    sync_folder(layout.video(id))
