"""Giving a published title the renditions that it lacks."""

import logging
from collections.abc import Container, Mapping
from contextlib import ExitStack
from dataclasses import replace
from math import ceil
from pathlib import Path

import av
from blake3 import blake3

from boxnet import limits
from boxnet.errors import BoxnetError, UnavailableError
from boxnet.media.catalog import Entry
from boxnet.media.renditions import Rendition, Renditions, Rung, Sound
from server.publishing.content import (
    STILL_CHANGING,
    Advance,
    content_id,
    is_intact,
)
from server.publishing.progress import CONVERTING, Progress
from server.publishing.renditions.conversion import Part, convert
from server.publishing.renditions.drafting import draft_rendition
from server.publishing.renditions.ladder import KEPT_SHARE, Step, choose_ladder
from server.publishing.renditions.survey import Survey, survey
from server.publishing.writing.writer import Addition, LibraryWriter

log = logging.getLogger(__name__)

_RECIPE = 1  # Raise it when a conversion cannot continue the files of an earlier release.


class Converter:
    def __init__(self, writer: LibraryWriter) -> None:
        self._writer = writer

    def complete(self, path: Path, id: bytes, progress: Progress) -> Entry | None:
        """Make what is missing or damaged. None if nothing was."""
        writer, listed = self._writer, None
        with writer.workshops.enter(id) as folder:
            with writer.locked():
                entry = self._entry(id)
            intact = self._intact(entry, progress)
            if not entry.renditions or len(intact) < len(entry.renditions.all):
                found, files = _convert(path, id, folder, intact, progress)
                listed = self._store(entry, found, files, intact, progress)
            writer.workshops.clear(id)
        return listed

    def _store(
        self,
        entry: Entry,
        found: Survey,
        files: Mapping[Part, Path],
        intact: Mapping[str, Rendition],
        progress: Progress,
    ) -> Entry:
        made: list[Rendition] = []
        additions = []
        with ExitStack() as drafts:
            for part, file in files.items():
                if file.name in intact:
                    made.append(intact[file.name])
                    continue
                size = file.stat().st_size
                if isinstance(part, Step) and made and size > KEPT_SHARE * made[-1].size:
                    continue
                draft = drafts.enter_context(self._writer.draft())
                advance = _stage(progress, "Storing", size)
                rendition, addition = draft_rendition(entry, part, found, file, draft, advance)
                made.append(rendition)
                additions.append(addition)
            return self._list(entry.id, made, additions)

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


def _convert(
    path: Path, id: bytes, folder: Path, intact: Container[str], progress: Progress
) -> tuple[Survey, dict[Part, Path]]:
    """Each part's file, the top rung's first. Those whose names are intact are not written."""
    before = path.stat()
    if content_id(path, _stage(progress, "Comparing", before.st_size)) != id:
        raise BoxnetError("It has changed since it was published. Publish it again.")
    found = survey(path, _stage(progress, "Surveying", before.st_size))
    if found.seconds > limits.MAX_CONVERTED_HOURS * 3600:
        raise BoxnetError(
            f"Renditions last at most {limits.MAX_CONVERTED_HOURS} hours. Cut it into parts."
        )
    for warning in found.warnings:
        log.warning("%r: %s", path.name, warning)
    ladder = choose_ladder(found.width, found.height, found.copy and found.copy.bits_per_second)
    parts: list[Part] = [*ladder, *found.sound]
    files = {part: folder / _name(part, ladder[0]) for part in parts}
    wanted = {part: file for part, file in files.items() if file.name not in intact}
    advance = _stage(progress, CONVERTING, ceil(found.seconds * 1000))
    # Each names its title in a comment, so that no two titles ever share a rendition.
    damaged = convert(path, found, ladder[0], wanted, id.hex(), lambda at: advance(int(at * 1000)))
    after = path.stat()
    if (after.st_size, after.st_mtime_ns) != (before.st_size, before.st_mtime_ns):
        for file in wanted.values():
            file.unlink()
        raise BoxnetError(STILL_CHANGING)
    if damaged:
        log.warning(
            "%r: %d of its packets could not be decoded. Renditions freeze or fall silent there.",
            path.name,
            damaged,
        )
    return found, files


def _stage(progress: Progress, name: str, total: int) -> Advance:
    return lambda done: progress(name, done, total)


def _name(part: Part, top: Step) -> str:
    """It differs whenever the file's header or keyframes would."""
    recipe = blake3(ascii((_RECIPE, av.library_versions, part, top)).encode()).hexdigest(4)
    kind = f"{part.width}x{part.height}" if isinstance(part, Step) else f"sound-{part.stream}"
    return f"{kind}.{recipe}.mp4"
