"""Publishing many files: passing over those that are unchanged, and noticing replaced ones.

Small files are listed in groups, with one change of the catalog for each group. Until then they are
only drafts, and are not reported as published, so an interruption takes back nothing that was said.
"""

import logging
import os
import time
from collections import defaultdict
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack
from pathlib import Path
from typing import NamedTuple

from blake3 import blake3

from boxnet.errors import BoxnetError
from boxnet.limits import MIB
from boxnet.media.catalog import Entry
from server.damage import DamageNotes
from server.publishing.clutter import is_video_name
from server.publishing.describing.describer import Describer
from server.publishing.describing.description import Description
from server.publishing.ledger import Ledger, Record
from server.publishing.progress import Progress
from server.publishing.publish import Prepared, Publisher, was_titled
from server.publishing.refusals import NotVideoError, UnfitError
from server.publishing.selection import Source, size_of
from server.publishing.writing.writer import GROUP_SECONDS

log = logging.getLogger(__name__)

_READING = 2  # Raise it when publishing gets more out of the same file, or refuses less.
_GROUP_FILES = 64  # each draft keeps a file open
_SMALL_BYTES = 8 * MIB  # Nothing is left waiting while a larger file is read.


class Published(NamedTuple):
    entry: Entry
    was_read: bool


class _Waiting(NamedTuple):
    source: Source
    stamp: bytes
    prepared: Prepared


class Replacement(NamedTuple):
    path: Path
    old: Entry
    new: Entry
    is_certain: bool  # or else they only have the same name


class Batch:
    def __init__(self, publisher: Publisher, ledger: Ledger, damage: DamageNotes) -> None:
        self._publisher, self._ledger, self._damage = publisher, ledger, damage
        self._before = publisher.catalog().entries
        self._published: dict[Path, Entry] = {}
        self._describer = Describer()
        self._described: set[bytes] = set()
        self._read: set[Path] = set()

    def publish(
        self,
        sources: Sequence[Source],
        title: str | None,
        watching: Callable[[int], AbstractContextManager[Progress]],
    ) -> Generator[Published | BoxnetError, None, None]:
        """What became of each file, in order, unless it is no video and never claimed to be.

        `watching` is entered with a file's index for as long as that is being read.
        """
        index = 0
        while index < len(sources):
            group: list[_Waiting | Published | BoxnetError] = []
            until = time.monotonic() + GROUP_SECONDS
            with ExitStack() as drafts:
                for source in sources[index : index + _GROUP_FILES]:
                    if group and (time.monotonic() >= until or size_of(source.path) > _SMALL_BYTES):
                        break
                    try:
                        with watching(index) as progress:
                            found = self._prepare(source, title, progress, drafts)
                        group += [found] if found else []
                    except BoxnetError as error:
                        group.append(error)
                    index += 1
                listed = self._list([each for each in group if isinstance(each, _Waiting)])
                for each in group:
                    yield next(listed) if isinstance(each, _Waiting) else each

    def _prepare(
        self, source: Source, title: str | None, progress: Progress, drafts: ExitStack
    ) -> _Waiting | Published | None:
        path, description = source.path, self._describe(source.path)
        stamp = _stamp_of(source, description)
        record = self._ledger.latest(path)
        if record and record.stamp == stamp and not source.named and title is None:
            if not record.id and record.outcome:
                raise UnfitError(record.outcome.decode())
            if not record.id:
                return None
            if (entry := self._before.get(record.id)) and self._is_as_left(entry, record):
                self._published[path] = entry
                self._note_described(entry.id, description)
                return Published(entry, was_read=False)
        try:
            prepared = self._publisher.prepare(
                path, title, progress, source.sidecars, description, drafts
            )
        except UnfitError as error:
            is_clutter = isinstance(error, NotVideoError) and not is_video_name(path.name)
            self._ledger.note(path, Record(b"", stamp, b"" if is_clutter else str(error).encode()))
            if is_clutter and not source.named:
                return None
            raise
        # Or else two copies would take turns to describe a video, and both be read at every run.
        if (id := prepared.addition.manifest.id) in self._described:
            prepared = prepared._replace(portrayal=None)
        self._note_described(id, description)
        return _Waiting(source, stamp, prepared)

    def _describe(self, path: Path) -> Description:
        try:
            return self._describer.describe(path)
        except Exception as error:  # Whatever it is, it is no reason to refuse the video.
            log.warning("%r gets no details: reading them failed with %r.", str(path), error)
            return Description()

    def _note_described(self, id: bytes, description: Description) -> None:
        if description != Description():
            self._described.add(id)

    def _list(self, waiting: list[_Waiting]) -> Iterator[Published | BoxnetError]:
        while waiting:
            try:
                entries = self._publisher.list_some([each.prepared for each in waiting])
            except BoxnetError as error:
                # Any one of them may be the cause, and the others' drafts may be used up.
                yield from (self._note(each) for each in waiting) if waiting[1:] else [error]
                return
            yield from map(self._note, waiting, entries)
            waiting = waiting[len(entries) :]

    def _note(self, waiting: _Waiting, entry: Entry | None = None) -> Published | BoxnetError:
        """Without an entry, the file is first published by itself."""
        source, stamp, (path, title, *_) = waiting
        try:
            entry = entry or self._publisher.publish(path, title, None, source.sidecars)
            self._damage.clear(entry.id)
            self._ledger.note(path, Record(entry.id, stamp, self._publisher.stamp(entry)))
        except BoxnetError as error:
            return error
        self._published[path] = entry
        self._read.add(path)
        return Published(entry, was_read=True)

    def read_without_renditions(self) -> list[Path]:
        published = self._published.items()
        return [path for path, entry in published if path in self._read and not entry.renditions]

    def to_convert(self) -> list[Path]:
        """One file for each video whose renditions are missing, or ought to be checked."""
        wanting = {
            entry.id: path
            for path, entry in self._published.items()
            if path in self._read
            or not self._publisher.seems_converted(entry)
            or any(each.id in self._damage for each in entry.carried())
        }
        return list(wanting.values())

    def convert(self, path: Path, progress: Progress) -> Entry | None:
        """None if its renditions were all sound."""
        before = self._published[path]
        if entry := self._publisher.convert(path, before.id, progress):
            for same in [each for each, its in self._published.items() if its.id == entry.id]:
                if record := self._ledger.latest(same):
                    self._ledger.note(same, record._replace(outcome=self._publisher.stamp(entry)))
        for each in before.carried()[1:]:
            self._damage.clear(each.id)
        return entry

    def replacements(self) -> Iterator[Replacement]:
        """Ask last: until every file has been seen, one that was renamed looks replaced."""
        entries, ledger = self._publisher.catalog().entries, self._ledger
        present = {entry.id for entry in self._published.values()}
        by_title = defaultdict(list)
        for entry in entries.values():
            if entry.id not in present:
                by_title[entry.title].append(entry)
        for path, new in self._published.items() if by_title else ():
            earlier = [
                entries[id]
                for id in ledger.videos_from_place_of(path)
                if id in entries and id not in present and not self._has_a_file(id)
            ]
            present.update(old.id for old in earlier)
            yield from (Replacement(path, old, new, True) for old in earlier)
            namesakes = [old for old in by_title.get(new.title, ()) if old.id not in present]
            if not earlier and len(namesakes) == 1:
                yield Replacement(path, namesakes[0], new, False)

    def is_news(self, replacement: Replacement) -> bool:
        """Whether a namesake may be an older copy. Episodes of different shows share names too."""
        return replacement.new.id not in self._before and not self._has_a_file(replacement.old.id)

    def replace(self, replacement: Replacement, *, keep_title: bool) -> Entry:
        """Unpublish the old video. A title that it was given goes to the new one."""
        path, old, new, _ = replacement
        if keep_title and was_titled(old) and not was_titled(new):
            new = self._publisher.retitle(new.id, old.title)
            if record := self._ledger.latest(path):
                self._ledger.note(path, record._replace(outcome=self._publisher.stamp(new)))
        self._publisher.unpublish(old.id)
        self.keep_both(replacement)
        return new

    def keep_both(self, replacement: Replacement) -> None:
        self._ledger.forget(replacement.old.id, replacement.path)

    def _is_as_left(self, entry: Entry, record: Record) -> bool:
        return entry.id not in self._damage and self._publisher.stamp(entry) == record.outcome

    def _has_a_file(self, id: bytes) -> bool:
        files = self._ledger.files_of(id)
        return any(is_current and os.path.lexists(path) for path, is_current in files.items())


def _stamp_of(source: Source, description: Description) -> bytes:
    """The time of change is in it because copying tools keep a file's size and date.

    An .nfo file counts by what it says, because library managers write them again and again.
    """
    facts: list[object] = [_READING, description.details, description.plot, description.series_plot]
    images = (*description.images, *description.series_images)
    for path in (source.path, *(sidecar.path for sidecar in source.sidecars), *images):
        try:
            status = path.stat()
            facts.append((path.name, status.st_size, status.st_mtime_ns, status.st_ctime_ns))
        except OSError as error:
            facts.append(error.errno)
    return blake3(ascii(facts).encode()).digest()
