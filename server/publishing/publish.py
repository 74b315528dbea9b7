"""Publishing and unpublishing one video at a time."""

import os
import re
import shutil
import stat
import unicodedata
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from pathlib import Path

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from boxnet import limits
from boxnet.coding import Codec, load_codec
from boxnet.errors import BoxnetError, UnavailableError
from boxnet.media.catalog import Catalog, Entry
from boxnet.media.geometry import Geometry, geometry_for
from boxnet.media.manifest import Attachment, Manifest
from server.publishing.content import (
    STILL_CHANGING,
    Advance,
    content_id,
    copy_and_hash,
    has_attachment,
    is_intact,
)
from server.publishing.folder_writer import FolderWriter
from server.publishing.poster import make_poster
from server.publishing.probe import probe
from server.publishing.sidecars import subtitles_beside
from server.publishing.writer import LibraryWriter

# Called with the name of a pass over the file, the bytes that it has covered, and the file's size.
Progress = Callable[[str, int, int], None]


class Publisher:
    """Safe beside other publishers and running servers. Give each thread its own."""

    def __init__(self, library: Path | LibraryWriter, private_key: Ed25519PrivateKey) -> None:
        self._writer = FolderWriter(library, private_key) if isinstance(library, Path) else library

    def catalog(self) -> Catalog:
        where = self._writer.storage.describe(self._writer.layout.folder)
        with _failures(f"Cannot open {where}"), self._writer.locked() as found:
            return found

    def publish(
        self, path: Path, title: str | None = None, progress: Progress | None = None
    ) -> Entry:
        """Add a file and the subtitles beside it. For a known video, update and repair it."""
        path = Path(path)
        title = None if title is None else checked_title(title)
        with _failures(f"Cannot publish {str(path)!r}"):
            return self._publish(path, title, progress or (lambda *_: None))

    def unpublish(self, id: bytes) -> Entry:
        with _failures(f"Cannot unpublish {id.hex()}"), self._writer.locked() as catalog:
            if entry := catalog.entries.get(id):
                self._writer.remove(id)
                return entry
        raise UnavailableError(f"Video {id.hex()} is not published.")

    @cached_property
    def _codec(self) -> Codec:
        return load_codec("auto")

    def _publish(self, path: Path, title: str | None, progress: Progress) -> Entry:
        before = path.stat()
        if not stat.S_ISREG(before.st_mode):
            raise BoxnetError("It is not an ordinary file.")
        if not before.st_size:
            raise BoxnetError("It is empty.")

        def stage(name: str) -> Advance:
            return lambda done: progress(name, done, before.st_size)

        known = self._known_manifest(path, before.st_size, stage("Comparing"))
        if known and is_intact(self._writer.storage, known, stage("Checking")):
            subtitles = subtitles_beside(path)
            with self._writer.locked() as catalog:
                if known.id in catalog.entries:  # or else it was unpublished meanwhile
                    return self._add(catalog, known, title, subtitles, None)

        probed = probe(path, stage("Indexing"))
        # Boxes may hold stripes of a known video, so it must be cut as before.
        geometry = known.geometry if known else geometry_for(before.st_size, probed.duration)
        files = subtitles_beside(path)
        if poster := make_poster(path, probed.duration):
            files[Attachment.describe(poster, "poster.jpg", "poster")] = poster
        with self._writer.draft() as draft:
            _check_room(draft, geometry)
            id, hash_root = copy_and_hash(path, draft, geometry, self._codec, stage("Copying"))
            after = path.stat()
            if (after.st_size, after.st_mtime_ns) != (before.st_size, before.st_mtime_ns):
                raise BoxnetError(STILL_CHANGING)
            manifest = Manifest(
                id=id,
                revision=0,  # The writer sets it.
                title=_as_text(path.stem).strip()[: limits.MAX_TITLE_CHARS] or id.hex()[:12],
                file_name=_as_text(path.name)[-limits.MAX_FILE_NAME_CHARS :],
                media_type=probed.media_type,
                duration=probed.duration,
                geometry=geometry,
                time_index=probed.time_index,
                hash_root=hash_root,
            )
            with self._writer.locked() as catalog:
                return self._add(catalog, manifest, title, files, draft)

    def _known_manifest(self, path: Path, size: int, advance: Advance) -> Manifest | None:
        with self._writer.locked() as catalog:
            if all(entry.size != size for entry in catalog.entries.values()):
                return None
        return self._writer.manifest(catalog.entries.get(content_id(path, advance)))

    def _add(
        self,
        catalog: Catalog,
        manifest: Manifest,
        title: str | None,
        files: dict[Attachment, bytes],
        draft: Path | None,
    ) -> Entry:
        """A published video keeps its names and attachments, except for those given anew."""
        writer, id = self._writer, manifest.id
        entry = catalog.entries.get(id)
        published = writer.manifest(entry)
        kept = published.attachments if published else ()
        by_name = {each.name: each for each in kept if has_attachment(writer.storage, id, each)}
        by_name.update((each.name, each) for each in files)
        if len(by_name) > limits.MAX_ATTACHMENTS:
            raise BoxnetError(
                f"It has over {limits.MAX_ATTACHMENTS - 1} subtitle files. Remove some."
            )
        manifest = replace(
            manifest,
            title=title or (entry or manifest).title,
            file_name=(entry or manifest).file_name,
            attachments=tuple(by_name[name] for name in sorted(by_name)),
        )
        return writer.add(manifest, files, draft)


def checked_title(title: str) -> str:
    title = _as_text(title).strip()
    if not 0 < len(title) <= limits.MAX_TITLE_CHARS:
        raise BoxnetError(
            f"A title needs 1 to {limits.MAX_TITLE_CHARS} characters, "
            f"and this one has {len(title)}."
        )
    return title


def _as_text(name: str) -> str:
    """Names from old disks are not UTF-8, and names from macOS keep their accents apart."""
    if re.search("[\udc80-\udcff]", name):
        try:
            name = os.fsencode(name).decode()
        except UnicodeDecodeError:
            name = os.fsencode(name).decode("cp1252", "replace")
    return unicodedata.normalize("NFC", name)


def _check_room(draft: Path, geometry: Geometry) -> None:
    free = shutil.disk_usage(draft).free
    if free < geometry.size:
        raise BoxnetError(
            f"The library's copy needs {geometry.size / 1e6:,.0f} MB, and its disk has "
            f"{free / 1e6:,.0f} MB free. Make room, or unpublish something."
        )


@contextmanager
def _failures(action: str) -> Iterator[None]:
    try:
        yield
    except BoxnetError as error:
        raise type(error)(f"{action}. {error}") from error
    except OSError as error:
        named = error.filename and repr(str(error.filename)) not in action
        where = f": {str(error.filename)!r}" if named else ""
        raise BoxnetError(f"{action}. {error.strerror or error}{where}.") from error
