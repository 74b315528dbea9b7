"""Changing a library so that a crash at any moment leaves the old state or the new.

Slow work happens in a draft folder that its publisher keeps locked. Changes are made under the
library's lock, and take effect in one step, when the catalog is replaced. The video being changed
is noted first, so that whoever takes the lock next can tidy that folder and need trust no other.
"""

import fcntl
import logging
import re
import secrets
import shutil
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from boxnet.errors import FormatError
from boxnet.files import sync_folder, write_atomically
from boxnet.media.catalog import Catalog, Entry
from boxnet.media.manifest import Attachment, Manifest, open_manifest, sign_manifest
from boxnet.media.records import NewerFormatError
from server.layout import CONTENT, FORMAT, HASHES, MANIFEST_PREFIX, Layout

log = logging.getLogger(__name__)

_HEX_ID = re.compile(r"[0-9a-f]{64}")


class LibraryWriter:
    def __init__(self, folder: Path, private_key: Ed25519PrivateKey) -> None:
        self.layout = Layout(folder)
        self._private_key = private_key
        self._public_key = private_key.public_key()
        self._catalog = Catalog.empty()
        self._stored = b""  # what `_catalog` was parsed from

    @contextmanager
    def locked(self) -> Iterator[Catalog]:
        """Wait for other writers, and clear up after dead ones. `add` and `remove` need this."""
        layout = self.layout
        layout.check_version()
        layout.folder.mkdir(parents=True, exist_ok=True)
        with layout.lock.open("ab") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            self._load_catalog()
            if not layout.version.exists():
                write_atomically(layout.version, b"%d\n" % FORMAT)
            layout.videos.mkdir(exist_ok=True)
            layout.drafts.mkdir(exist_ok=True)
            self._remove_dead_drafts()
            self._tidy()
            yield self._catalog

    @contextmanager
    def draft(self) -> Iterator[Path]:
        """A folder for one video's content and hashes, removed on exit."""
        folder = self.layout.drafts / secrets.token_hex(8)
        with ExitStack() as stack:
            with self.locked():  # so that nobody sees the folder before it is locked
                folder.mkdir()
                fcntl.flock(stack.enter_context((folder / "lock").open("ab")), fcntl.LOCK_EX)
                stack.callback(shutil.rmtree, folder, ignore_errors=True)
            yield folder

    def manifest(self, entry: Entry | None) -> Manifest | None:
        """An entry's manifest, unless it is lost or damaged."""
        if entry is None:
            return None
        return self._read_manifest(self.layout.manifest(entry.id, entry.revision))

    def add(
        self, manifest: Manifest, files: Mapping[Attachment, bytes], draft: Path | None
    ) -> Entry:
        """Publish a manifest, raising its revision if it differs from the published one."""
        layout, id = self.layout, manifest.id
        entry = self._catalog.entries.get(id)
        catalog = None
        if entry is None or self.manifest(entry) != replace(manifest, revision=entry.revision):
            manifest = replace(manifest, revision=self._next_revision())
            entry = _entry_of(manifest, entry.published_at if entry else time.time())
            catalog = self._build({**self._catalog.entries, id: entry}.values(), entry.revision)
        with self._changing(id):
            layout.video(id).mkdir(exist_ok=True)
            if draft:
                for name in (CONTENT, HASHES):
                    (draft / name).replace(layout.video(id) / name)
            for attachment, data in files.items():
                write_atomically(layout.attachment(id, attachment), data)
            sync_folder(layout.video(id))
            if catalog:
                signed = sign_manifest(manifest, self._private_key)
                write_atomically(layout.manifest(id, entry.revision), signed)
                sync_folder(layout.videos)
                self._store(catalog)
        return entry

    def remove(self, id: bytes) -> None:
        others = [entry for entry in self._catalog.entries.values() if entry.id != id]
        with self._changing(id):
            self._store(self._build(others, self._next_revision()))

    def _next_revision(self) -> int:
        # Boxes refuse to go back. The clock keeps revisions rising after a backup is restored.
        return max(self._catalog.revision + 1, int(time.time() * 1000))

    def _build(self, entries: Iterable[Entry], revision: int) -> Catalog:
        return Catalog.build(entries, revision, self._private_key)

    def _store(self, catalog: Catalog) -> None:
        stored = catalog.to_bytes()
        write_atomically(self.layout.catalog, stored)
        self._catalog, self._stored = catalog, stored

    @contextmanager
    def _changing(self, id: bytes) -> Iterator[None]:
        write_atomically(self.layout.changing, id.hex().encode())
        try:
            yield
        finally:
            self._load_catalog()  # An interruption may have come just after it was replaced.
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

    def _remove_dead_drafts(self) -> None:
        for folder in self.layout.drafts.iterdir():
            # Its owner may hold the lock, or be removing the folder just now.
            with suppress(OSError), (folder / "lock").open("ab") as lock:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                shutil.rmtree(folder)

    def _load_catalog(self) -> None:
        try:
            stored = self.layout.catalog.read_bytes()
            if not stored or stored != self._stored:
                self._catalog, self._stored = Catalog.from_bytes(stored, self._public_key), stored
        except NewerFormatError:
            raise
        except (FileNotFoundError, FormatError):
            self._rebuild_catalog()

    def _rebuild_catalog(self) -> None:
        """The catalog is only an index: each video's newest manifest has what it needs."""
        paths = list(self.layout.videos.glob(f"*/{MANIFEST_PREFIX}*"))
        entries = [
            _entry_of(manifest, path.stat().st_mtime)
            for path in paths
            if (manifest := self._read_manifest(path))
        ]
        if paths and not entries:
            raise FormatError(
                f"Nothing in {self.layout.folder} is signed by this network's publisher. "
                "Restore this network's library, or move that folder away to start an empty one."
            )
        if not entries:
            self._store(Catalog.empty())
            return
        entries.sort(key=lambda entry: entry.revision)
        self._store(self._build(entries, max(self._next_revision(), entries[-1].revision + 1)))
        log.warning("The catalog was lost or damaged, and was rebuilt from the videos' manifests.")

    def _read_manifest(self, path: Path) -> Manifest | None:
        try:
            manifest = open_manifest(path.read_bytes(), self._public_key)
        except NewerFormatError:
            raise
        except (FileNotFoundError, FormatError):
            return None
        return manifest if path == self.layout.manifest(manifest.id, manifest.revision) else None


def _entry_of(manifest: Manifest, published_at: float) -> Entry:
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
    )
