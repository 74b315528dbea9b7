"""Publishing a file, in two steps: preparing it, and listing it. And unpublishing a video."""

import logging
import shutil
import stat
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from blake3 import blake3
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from boxnet import limits
from boxnet.coding import Codec, load_codec
from boxnet.errors import BoxnetError, UnavailableError
from boxnet.media.catalog import Catalog, Entry
from boxnet.media.details import PLOT, SERIES_PLOT
from boxnet.media.geometry import Geometry, geometry_for
from boxnet.media.manifest import Attachment, Manifest
from boxnet.text import decode_name
from server.publishing.content import (
    STILL_CHANGING,
    Advance,
    content_id,
    copy_and_hash,
    has_attachment,
    is_intact,
)
from server.publishing.describing.attaching import Portrayal, portray, with_details
from server.publishing.describing.describer import Describer
from server.publishing.describing.description import Description
from server.publishing.probe import probe
from server.publishing.progress import Progress
from server.publishing.refusals import NotVideoError, failures
from server.publishing.subtitles.sidecars import Sidecar, Sidecars, read_sidecars
from server.publishing.writing.folder_writer import FolderWriter
from server.publishing.writing.writer import Addition, LibraryWriter

log = logging.getLogger(__name__)

_FILES_OF_RENDITION = 4  # content, hashes, manifest and fragments


class Prepared(NamedTuple):
    """A file that has been read, and waits to be listed in the catalog."""

    path: Path
    title: str | None
    addition: Addition
    portrayal: Portrayal | None  # None to keep what is published


class Publisher:
    """Safe beside other publishers and running servers. Give each thread its own."""

    def __init__(self, library: Path | LibraryWriter, private_key: Ed25519PrivateKey) -> None:
        self._writer = FolderWriter(library, private_key) if isinstance(library, Path) else library

    def catalog(self) -> Catalog:
        where = self._writer.storage.describe(self._writer.layout.folder)
        with failures(f"Cannot open {where}"), self._writer.locked() as found:
            return found

    def publish(
        self,
        path: Path,
        title: str | None = None,
        progress: Progress | None = None,
        sidecars: Sequence[Sidecar] | None = None,
    ) -> Entry:
        """Add a file and the subtitles beside it. For a known video, update and repair it."""
        path = Path(path)
        with failures(f"Cannot publish {str(path)!r}"), self._writer.locked():
            if sidecars is None:
                sidecars = Sidecars(path.parent, [path.name]).of(path.name)
            description = Describer().describe(path)
        with ExitStack() as drafts:
            progress = progress or (lambda *_: None)
            prepared = self.prepare(path, title, progress, sidecars, description, drafts)
            return self.list_some([prepared])[0]

    def prepare(
        self,
        path: Path,
        title: str | None,
        progress: Progress,
        sidecars: Sequence[Sidecar],
        description: Description,
        drafts: ExitStack,
    ) -> Prepared:
        """The slow step. It goes by the catalog as last seen, and lasts until `drafts` closes."""
        title = None if title is None else checked_title(title)
        with failures(f"Cannot publish {str(path)!r}"):
            addition = self._read(path, progress, sidecars, drafts)
            portrayal = portray(path, addition.manifest.duration, description)
            return Prepared(path, title, addition, portrayal)

    def list_some(self, waiting: Sequence[Prepared]) -> list[Entry]:
        """List the first, and those after it that can share one change of the catalog."""
        action = f"Cannot publish {str(waiting[0].path)!r}"
        with failures(action), self._writer.locked() as catalog:
            additions: dict[bytes, Addition] = {}
            for _, title, addition, portrayal in waiting:
                id = addition.manifest.id
                if id in additions:
                    break
                if not addition.draft and id not in catalog.entries:
                    raise UnavailableError("It was unpublished meanwhile. Publish it again.")
                if owner := catalog.titles_of_renditions.get(id):
                    raise BoxnetError(f"It is a rendition of {owner.title!r}, which is published.")
                additions[id] = self._merged(catalog, addition, title, portrayal)
            return self._writer.add_some(list(additions.values()))

    def retitle(self, id: bytes, title: str) -> Entry:
        with failures(f"Cannot rename {id.hex()}"), self._writer.locked() as catalog:
            if manifest := self._writer.manifest(catalog.entries.get(id)):
                renamed = self._merged(catalog, Addition(manifest, {}, None), title)
                return self._writer.add_some([renamed])[0]
        raise UnavailableError(f"Video {id.hex()} is not published.")

    def convert(self, path: Path, id: bytes, progress: Progress | None = None) -> Entry | None:
        """Make those of a published file's renditions that are missing or damaged, if any are."""
        from server.publishing.renditions.converter import Converter

        with failures(f"Cannot convert {str(path)!r}"):
            return Converter(self._writer).complete(path, id, progress or (lambda *_: None))

    def seems_converted(self, entry: Entry) -> bool:
        """Whether it has renditions, and none has lost a file. It reads none of them."""
        storage, layout = self._writer.storage, self._writer.layout.renditions_of(entry.id)
        with failures(f"Cannot check {entry.id.hex()}"):
            files = [storage.stamps_in(layout.video(each.id)) for each in entry.carried()[1:]]
        return bool(files) and all(len(each) >= _FILES_OF_RENDITION for each in files)

    def stamp(self, entry: Entry) -> bytes:
        """Changes when the entry or any of the video's files does. It reads none of them."""
        storage = self._writer.storage
        with failures(f"Cannot check {entry.id.hex()}"):
            stamps = storage.stamps_in(storage.layout.video(entry.id))
        return blake3(ascii((entry, sorted(stamps.items()))).encode()).digest()

    def unpublish(self, id: bytes) -> Entry:
        with failures(f"Cannot unpublish {id.hex()}"), self._writer.locked() as catalog:
            if entry := catalog.entries.get(id):
                self._writer.remove(id)
                return entry
        raise UnavailableError(f"Video {id.hex()} is not published.")

    @cached_property
    def _codec(self) -> Codec:
        return load_codec("auto")

    def _read(
        self, path: Path, progress: Progress, sidecars: Sequence[Sidecar], drafts: ExitStack
    ) -> Addition:
        before = path.stat()
        if not stat.S_ISREG(before.st_mode):
            raise NotVideoError("It is not an ordinary file.")
        if not before.st_size:
            raise NotVideoError("It is empty.")

        def stage(name: str) -> Advance:
            return lambda done: progress(name, done, before.st_size)

        known = self._known_manifest(path, before.st_size, stage("Comparing"))
        # Release 1 did not look at a video's tracks.
        is_described = known is not None and known.sound is not None
        if known and is_described and is_intact(self._writer.storage, known, stage("Checking")):
            return Addition(known, read_sidecars(sidecars), None)

        probed = probe(path, stage("Indexing"))
        # Boxes may hold stripes of a known video, so it must be cut as before.
        geometry = known.geometry if known else geometry_for(before.st_size, probed.duration)
        files = {**read_sidecars(sidecars), **probed.subtitles}
        with ExitStack() as stack:
            draft = stack.enter_context(self._writer.draft())
            _check_room(draft, geometry)
            id, hash_root = copy_and_hash(path, draft, geometry, self._codec, stage("Copying"))
            after = path.stat()
            if (after.st_size, after.st_mtime_ns) != (before.st_size, before.st_mtime_ns):
                raise BoxnetError(STILL_CHANGING)
            manifest = Manifest(
                id=id,
                revision=0,  # The writer sets it.
                title=default_title(path) or id.hex()[:12],
                file_name=decode_name(path.name)[-limits.MAX_FILE_NAME_CHARS :],
                media_type=probed.media_type,
                duration=probed.duration,
                geometry=geometry,
                time_index=probed.time_index,
                hash_root=hash_root,
                sound=probed.sound,
            )
            drafts.push(stack.pop_all())
        return Addition(manifest, files, draft)

    def _known_manifest(self, path: Path, size: int, advance: Advance) -> Manifest | None:
        if not self._writer.may_have_size(size):
            return None
        return self._writer.manifest(self._writer.last_seen(content_id(path, advance)))

    def _merged(
        self,
        catalog: Catalog,
        addition: Addition,
        title: str | None,
        portrayal: Portrayal | None = None,
    ) -> Addition:
        """A published video keeps its names and attachments, except for those given anew."""
        manifest, files, draft, _ = addition
        writer, id = self._writer, manifest.id
        entry = catalog.entries.get(id)
        published = writer.manifest(entry)
        details, outdated = (published or entry or manifest).details, set()
        if portrayal and portrayal.overrules(published):
            details, files = portrayal.details, {**files, **portrayal.files}
            outdated = {PLOT, SERIES_PLOT}
        # Subtitles that were renamed are not kept under their old name too.
        given = {each.hash for each in files}
        kept = [
            each
            for each in (published.attachments if published else ())
            if (each.hash not in given or each.is_embedded)
            and each.name not in outdated
            and has_attachment(writer.storage, id, each)
        ]
        attachments = _within_limit([*kept, *files], manifest.file_name)
        manifest = replace(
            manifest,
            title=title or (entry or manifest).title,
            file_name=(entry or manifest).file_name,
            attachments=attachments,
            renditions=known.renditions if (known := published or entry) else None,
        )
        is_titled = bool(title) or (published or manifest).is_titled or was_titled(manifest)
        manifest = with_details(manifest, details, is_titled=is_titled)
        # Writing one again would make every other copy of the file look changed.
        held = set(published.attachments if published else ())
        intact = {a for a in held.intersection(files) if has_attachment(writer.storage, id, a)}
        new = {a: files[a] for a in attachments if a in files and a not in intact}
        return Addition(manifest, new, draft)


def default_title(path: Path) -> str:
    return decode_name(path.stem).strip()[: limits.MAX_TITLE_CHARS]


def was_titled(video: Manifest | Entry) -> bool:
    """As far as the title shows it, which is all that release 1 recorded."""
    return video.title != (default_title(Path(video.file_name)) or video.id.hex()[:12])


def _within_limit(attachments: list[Attachment], file_name: str) -> tuple[Attachment, ...]:
    """The last of each name. Tracks that players also find inside the video give way first."""
    latest = {each.name: each for each in attachments}.values()
    ranked = sorted(
        latest, key=lambda each: (each.kind == "subtitles", each.is_embedded, each.name)
    )
    if dropped := ranked[limits.MAX_ATTACHMENTS :]:
        log.warning(
            "%r has more subtitles than the limit of %d. Left out: %s.",
            file_name,
            sum(each.kind == "subtitles" for each in ranked[: limits.MAX_ATTACHMENTS]),
            ", ".join(each.label for each in dropped),
        )
    return tuple(
        sorted(ranked[: limits.MAX_ATTACHMENTS], key=lambda each: each.name.split(".")[:-1])
    )


def checked_title(title: str) -> str:
    title = decode_name(title).strip()
    if not 0 < len(title) <= limits.MAX_TITLE_CHARS:
        raise BoxnetError(
            f"A title needs 1 to {limits.MAX_TITLE_CHARS} characters, "
            f"and this one has {len(title)}."
        )
    return title


def _check_room(draft: Path, geometry: Geometry) -> None:
    free = shutil.disk_usage(draft).free
    if free < geometry.size:
        raise BoxnetError(
            f"The library's copy needs {geometry.size / 1e6:,.0f} MB, and its disk has "
            f"{free / 1e6:,.0f} MB free. Make room, or unpublish something."
        )
