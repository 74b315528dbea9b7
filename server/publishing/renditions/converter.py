"""Giving a published title the renditions that it lacks."""

import logging
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import av
from blake3 import blake3

from boxnet import limits
from boxnet.coding import load_codec
from boxnet.errors import BoxnetError, UnavailableError
from boxnet.media.catalog import Entry
from boxnet.media.geometry import geometry_for
from boxnet.media.manifest import Attachment, Manifest
from boxnet.media.renditions import FRAGMENTS, Rendition, Renditions, Rung, Sound
from server.publishing.content import (
    STILL_CHANGING,
    Advance,
    content_id,
    copy_and_hash,
    is_intact,
)
from server.publishing.renditions import measures, mp4
from server.publishing.renditions.conversion import Part, convert
from server.publishing.renditions.ladder import KEPT_SHARE, Step, choose_ladder
from server.publishing.renditions.sample_lists import sample_lists
from server.publishing.renditions.sound import CHANNELS
from server.publishing.renditions.survey import Survey, survey
from server.publishing.writing.writer import Addition, LibraryWriter

log = logging.getLogger(__name__)

CONVERTING = "Converting"  # the pass that is counted in milliseconds of the video, not in bytes
_RECIPE = 1  # Raise it when a conversion cannot continue the files of an earlier release.

Progress = Callable[[str, int, int], None]


class Converter:
    def __init__(self, writer: LibraryWriter) -> None:
        self._writer = writer

    def complete(self, path: Path, id: bytes, progress: Progress) -> Entry | None:
        """Make what is missing or damaged. None if nothing was."""
        writer = self._writer
        with ExitStack() as stack:
            folder = stack.enter_context(writer.workshops.enter(id))
            with writer.locked():
                entry = self._entry(id)
            intact = self._intact(entry, progress)
            if entry.renditions and len(intact) == len(entry.renditions.all):
                writer.workshops.clear(id)
                return None
            before = path.stat()
            if content_id(path, _stage(progress, "Comparing", before.st_size)) != id:
                raise BoxnetError("It has changed since it was published. Publish it again.")
            found = survey(path, _stage(progress, "Surveying", before.st_size))
            if found.seconds > limits.MAX_CONVERTED_HOURS * 3600:
                raise BoxnetError(
                    f"Renditions last at most {limits.MAX_CONVERTED_HOURS} hours. Cut it up."
                )
            for warning in found.warnings:
                log.warning("%r: %s", path.name, warning)
            copied = found.copy.bits_per_second if found.copy else None
            ladder = choose_ladder(found.width, found.height, copied)
            parts: list[Part] = [*ladder, *found.sound]
            names = {part: _name(part, ladder[0]) for part in parts}
            wanted = {part: folder / name for part, name in names.items() if name not in intact}
            advance = _stage(progress, CONVERTING, round(found.seconds * 1000))
            # Each names its title, so that no two titles ever share a rendition.
            damaged = convert(
                path, found, ladder[0], wanted, id.hex(), lambda done: advance(round(done * 1000))
            )
            after = path.stat()
            if (after.st_size, after.st_mtime_ns) != (before.st_size, before.st_mtime_ns):
                writer.workshops.clear(id)
                raise BoxnetError(STILL_CHANGING)
            if damaged:
                log.warning(
                    "%r: %d of its packets could not be decoded. Its renditions freeze or fall "
                    "silent there.",
                    path.name,
                    damaged,
                )
            made, additions = [], []
            for part, name in names.items():
                if name in intact:
                    made.append(intact[name])
                    continue
                size = wanted[part].stat().st_size
                if isinstance(part, Step) and made and size > KEPT_SHARE * made[-1].size:
                    continue
                draft = stack.enter_context(writer.draft())
                storing = _stage(progress, "Storing", size)
                rendition, addition = _drafted(entry, part, found, wanted[part], draft, storing)
                made.append(rendition)
                additions.append(addition)
            listed = self._list(id, made, additions)
            writer.workshops.clear(id)
            return listed

    def _entry(self, id: bytes) -> Entry:
        if entry := self._writer.last_seen(id):
            return entry
        raise UnavailableError("It was unpublished meanwhile. Publish it again.")

    def _intact(self, entry: Entry, progress: Progress) -> dict[str, Rendition]:
        """By the names of the files that they were made as."""
        writer, found = self._writer, {}
        layout = writer.layout.renditions_of(entry.id)
        for rendition in entry.renditions.all if entry.renditions else ():
            manifest = writer.rendition_manifest(entry.id, rendition)
            advance = _stage(progress, "Checking", rendition.size)
            if manifest and is_intact(writer.storage, manifest, advance, layout):
                found[manifest.file_name] = rendition
        return found

    def _list(self, id: bytes, made: list[Rendition], additions: list[Addition]) -> Entry:
        renditions = Renditions(
            tuple(each for each in reversed(made) if isinstance(each, Rung)),
            tuple(each for each in made if isinstance(each, Sound)),
        )
        with self._writer.locked():
            if not (manifest := self._writer.manifest(self._entry(id))):
                raise BoxnetError("The library's copy is damaged. Publish it again, by its name.")
            title = Addition(replace(manifest, renditions=renditions), {}, None, additions)
            return self._writer.add_some([title])[0]


def _stage(progress: Progress, name: str, total: int) -> Advance:
    return lambda done: progress(name, done, total)


def _name(part: Part, top: Step) -> str:
    """It differs whenever the file's header or keyframes would."""
    recipe = blake3(ascii((_RECIPE, av.library_versions, part, top)).encode()).hexdigest(4)
    kind = f"{part.width}x{part.height}" if isinstance(part, Step) else f"sound-{part.stream}"
    return f"{kind}.{recipe}.mp4"


def _drafted(
    title: Entry, part: Part, found: Survey, file: Path, draft: Path, advance: Advance
) -> tuple[Rendition, Addition]:
    size, duration = file.stat().st_size, round(found.seconds, 3)
    codec, fragments = mp4.describe(file)
    geometry, listing = geometry_for(size, duration), fragments.to_bytes()
    id, hash_root = copy_and_hash(file, draft, geometry, load_codec("auto"), advance)
    attachments = {Attachment.describe(listing, FRAGMENTS, "fragments"): listing}
    attachments |= sample_lists(file, fragments)
    manifest = Manifest(
        id=id,
        revision=max(int(time.time() * 1000), title.revision + 1),
        title=title.title,
        file_name=file.name,
        media_type="video/mp4" if isinstance(part, Step) else "audio/mp4",
        duration=duration,
        geometry=geometry,
        time_index=measures.time_index(fragments),
        hash_root=hash_root,
        attachments=tuple(attachments),
    )
    common = id, manifest.revision, size, duration, codec, measures.peak_bits_per_second(fragments)
    rendition = (
        Rung(*common, part.width, part.height, round(float(found.rate), 3))
        if isinstance(part, Step)
        else Sound(*common, CHANNELS, part.language, part.label)
    )
    return rendition, Addition(manifest, attachments, draft)
