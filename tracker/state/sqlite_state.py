"""Tracker state in one SQLite file, which commands may open beside a running tracker."""

import sqlite3
import threading
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import TypeVar

from boxnet.errors import BoxnetError, FormatError
from boxnet.runtime import Offload

T = TypeVar("T")

VERSION = 1
BUSY_SECONDS = 10.0  # how long to wait for another process's write
SCHEMA = """CREATE TABLE IF NOT EXISTS entries (
    name TEXT NOT NULL, key BLOB NOT NULL, value BLOB NOT NULL, PRIMARY KEY (name, key)
) WITHOUT ROWID"""


def is_damaged(path: Path) -> bool:
    if not path.exists():
        return False
    try:
        with closing(sqlite3.connect(path, timeout=BUSY_SECONDS)) as database:
            return database.execute("PRAGMA quick_check").fetchall() != [("ok",)]
    except sqlite3.OperationalError:  # such as a lack of permission, which opening it will name
        return False
    except sqlite3.DatabaseError:
        return True


class SqliteState:
    def __init__(self, path: Path | str, offload: Offload) -> None:
        self._path = path
        self._offload = offload
        self._lock = threading.Lock()
        try:
            self._db = sqlite3.connect(
                path, timeout=BUSY_SECONDS, isolation_level=None, check_same_thread=False
            )
        except sqlite3.Error as error:
            raise self._failure(error) from error
        try:
            self._locked(self._prepare)
        except BoxnetError:
            self._db.close()
            raise

    async def get(self, table: str, key: bytes) -> bytes | None:
        return await self._run(lambda: self._get(table, key))

    async def get_many(self, table: str, keys: Sequence[bytes]) -> list[bytes | None]:
        return await self._run(lambda: [self._get(table, key) for key in keys])

    async def keys(self, table: str) -> set[bytes]:
        query = "SELECT key FROM entries WHERE name = ?"
        return await self._run(lambda: {key for (key,) in self._db.execute(query, (table,))})

    async def items(self, table: str) -> list[tuple[bytes, bytes]]:
        query = "SELECT key, value FROM entries WHERE name = ? ORDER BY key"
        return await self._run(lambda: self._db.execute(query, (table,)).fetchall())

    async def write(self, table: str, changes: Mapping[bytes, bytes | None]) -> None:
        snapshot = dict(changes)  # the caller may go on changing its mapping

        def work() -> None:
            with self._transaction():
                for key, value in snapshot.items():
                    self._set(table, key, value)

        await self._run(work)

    async def compare_and_set(
        self, table: str, key: bytes, old: bytes | None, new: bytes | None
    ) -> bool:
        def work() -> bool:
            with self._transaction():
                unchanged = self._get(table, key) == old
                if unchanged:
                    self._set(table, key, new)
                return unchanged

        return await self._run(work)

    async def tables(self) -> list[str]:
        def work() -> list[str]:
            query, names = "SELECT min(name) FROM entries WHERE name > ?", [""]
            while name := self._db.execute(query, names[-1:]).fetchone()[0]:
                names.append(name)
            return names[1:]

        return await self._run(work)

    async def close(self) -> None:
        await self._run(self._db.close)

    def _prepare(self) -> None:
        (version,) = self._db.execute("PRAGMA user_version").fetchone()
        if version > VERSION:
            raise FormatError(
                f"{self._path} was written by a newer release of boxnet (format {version}). "
                "Upgrade boxnet to use it."
            )
        self._db.execute("PRAGMA journal_mode = WAL")
        self._db.execute("PRAGMA synchronous = FULL")  # a revocation must outlast a power cut
        if version < VERSION:
            with self._transaction():
                self._db.execute(SCHEMA)
                self._db.execute(f"PRAGMA user_version = {VERSION}")

    def _transaction(self) -> sqlite3.Connection:
        self._db.execute("BEGIN IMMEDIATE")
        return self._db

    def _get(self, table: str, key: bytes) -> bytes | None:
        query = "SELECT value FROM entries WHERE name = ? AND key = ?"
        row = self._db.execute(query, (table, key)).fetchone()
        return row[0] if row else None

    def _set(self, table: str, key: bytes, value: bytes | None) -> None:
        if value is None:
            self._db.execute("DELETE FROM entries WHERE name = ? AND key = ?", (table, key))
        else:
            self._db.execute("REPLACE INTO entries VALUES (?, ?, ?)", (table, key, value))

    async def _run(self, work: Callable[[], T]) -> T:
        return await self._offload(lambda: self._locked(work))

    def _locked(self, work: Callable[[], T]) -> T:
        try:
            with self._lock:
                return work()
        except sqlite3.Error as error:
            raise self._failure(error) from error

    def _failure(self, error: sqlite3.Error) -> BoxnetError:
        return BoxnetError(
            f"The tracker's state in {self._path} cannot be used: {error}. Check that the folder "
            "is writable and has room, or run `boxnet restore`."
        )
