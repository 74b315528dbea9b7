"""What became of each file that this machine has published, so that it need not be read again.

It also shows which video a file used to be. Losing it costs only time, and that knowledge.
"""

import logging
import os
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

log = logging.getLogger(__name__)

FILE_NAME = "published-1.sqlite3"  # the number is the format's version
# A file's place is its path without the suffix, which a better copy may not share.
_SCHEMA = """
PRAGMA synchronous = OFF;
PRAGMA journal_mode = TRUNCATE;
CREATE TABLE IF NOT EXISTS files (
    library BLOB, path BLOB, place BLOB, id BLOB, is_current INTEGER, stamp BLOB, outcome BLOB,
    PRIMARY KEY (library, path, id)
);
CREATE INDEX IF NOT EXISTS by_place ON files (library, place);
CREATE INDEX IF NOT EXISTS by_id ON files (library, id);
"""
_WAIT_SECONDS = 30  # for another publisher


class Record(NamedTuple):
    id: bytes  # empty for a file that was refused
    stamp: bytes  # of the file and its subtitles
    outcome: bytes  # the stamp of the library's copy, or the reason for refusing


class Ledger:
    def __init__(self, file: Path, library: str) -> None:
        self._file, self._library = file, os.fsencode(library)
        self._database: sqlite3.Connection | None = None
        with self._failures():
            self._database = sqlite3.connect(file, timeout=_WAIT_SECONDS)
            self._database.executescript(_SCHEMA)

    def close(self) -> None:
        if self._database:
            self._database.close()
            self._database = None

    def latest(self, path: Path) -> Record | None:
        query = "SELECT id, stamp, outcome FROM files WHERE library = ? AND path = ? AND is_current"
        return next((Record(*row) for row in self._run(query, _key(path))), None)

    def note(self, path: Path, record: Record) -> None:
        self._run("UPDATE files SET is_current = 0 WHERE library = ? AND path = ?", _key(path))
        values = (_key(path), _place(path), *record)
        self._run("REPLACE INTO files VALUES (?, ?, ?, ?, 1, ?, ?)", *values)

    def videos_from_place_of(self, path: Path) -> list[bytes]:
        query = "SELECT DISTINCT id FROM files WHERE library = ? AND place = ?"
        return [id for (id,) in self._run(query, _place(path))]

    def files_of(self, id: bytes) -> dict[Path, bool]:
        """Those that it came from, each with whether it was still this video when last read."""
        query = "SELECT path, is_current FROM files WHERE library = ? AND id = ?"
        return {Path(os.fsdecode(path)): bool(current) for path, current in self._run(query, id)}

    def forget(self, id: bytes, path: Path) -> None:
        self._run("DELETE FROM files WHERE library = ? AND id = ? AND place = ?", id, _place(path))

    def _run(self, query: str, *values: bytes) -> list[Any]:
        if self._database:
            with self._failures(), self._database:
                return self._database.execute(query, (self._library, *values)).fetchall()
        return []

    @contextmanager
    def _failures(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            self.close()
            log.warning("%s cannot be used (%s), so every file is read.", self._file, error)
            if error.sqlite_errorname in ("SQLITE_NOTADB", "SQLITE_CORRUPT"):
                self._file.unlink(missing_ok=True)


def _key(path: Path) -> bytes:
    return os.fsencode(path.parent.resolve() / path.name)


def _place(path: Path) -> bytes:
    return _key(path.with_suffix(""))
