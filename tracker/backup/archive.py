"""A backup's file: a ZIP archive of a tracker's files, and of its state as a SQLite database."""

import io
import sqlite3
import zipfile
import zlib
from contextlib import closing
from dataclasses import dataclass
from typing import Annotated

import msgspec

from boxnet.errors import FormatError
from boxnet.limits import MAX_BACKUP_BYTES
from boxnet.media.records import NewerFormatError
from boxnet.wire import folders
from boxnet.wire.description import Description, open_description
from boxnet.wire.whereabouts import LISTENING
from tracker.state import sqlite_state
from tracker.state.backends import STATE_FILE

VERSION = 1
KEY_FILES = (folders.DESCRIPTION, folders.KEY, folders.CERTIFICATE, folders.BOX_AUTHORITY_KEY)
NEEDED_FILES = (*KEY_FILES, folders.MEMBER)
FILES = (*KEY_FILES, "dashboard.token", LISTENING, folders.MEMBER)  # which is written last
_LABEL = "backup.json"
_DAMAGE = (zipfile.BadZipFile, zlib.error, sqlite3.Error, msgspec.DecodeError)
_DAMAGE_IN_DISGUISE = (KeyError, ValueError, EOFError, OSError, RuntimeError, OverflowError)

Tables = dict[str, dict[bytes, bytes]]


class _Versioned(msgspec.Struct):
    version: int


class _Label(_Versioned):
    made_at: Annotated[float, msgspec.Meta(ge=0, le=2**37)]


@dataclass(frozen=True)
class Backup:
    made_at: float
    files: dict[str, bytes]
    tables: Tables

    @property
    def description(self) -> Description:
        return open_description(self.files[folders.DESCRIPTION])


def pack(backup: Backup) -> bytes:
    with closing(sqlite3.connect(":memory:")) as database:
        database.execute(sqlite_state.SCHEMA)
        database.execute(f"PRAGMA user_version = {sqlite_state.VERSION}")
        rows = ((name, *pair) for name, table in backup.tables.items() for pair in table.items())
        with database:
            database.executemany("INSERT INTO entries VALUES (?, ?, ?)", rows)
        state = database.serialize()
    label, packed = msgspec.json.encode(_Label(VERSION, backup.made_at)), io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, data in {_LABEL: label, **backup.files, STATE_FILE: state}.items():
            # Each is private when unzipped by hand, and has no date for a wrong clock to spoil.
            archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED)
    return packed.getvalue()


def unpack(data: bytes) -> Backup:
    """No name in the archive becomes a path: only the files that a tracker has are read."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = archive.infolist()
            if sum(each.file_size for each in members) > MAX_BACKUP_BYTES:
                raise FormatError(f"It unpacks to over {MAX_BACKUP_BYTES:,} bytes.")
            if any(each.compress_type not in (0, zipfile.ZIP_DEFLATED) for each in members):
                raise ValueError("it is compressed in another way")
            if msgspec.json.decode(archive.read(_LABEL), type=_Versioned).version > VERSION:
                raise NewerFormatError("A newer release made it. Upgrade boxnet.")
            label = msgspec.json.decode(archive.read(_LABEL), type=_Label)
            names = [n for n in FILES if n in NEEDED_FILES or n in archive.namelist()]
            files = {name: archive.read(name) for name in names}
            open_description(files[folders.DESCRIPTION])
            return Backup(label.made_at, files, _read_tables(archive.read(STATE_FILE)))
    except (*_DAMAGE, *_DAMAGE_IN_DISGUISE) as error:
        raise FormatError(
            f"It is damaged or cut short, or `boxnet backup` did not make it ({error})."
        ) from error


def _read_tables(state: bytes) -> Tables:
    tables: Tables = {}
    if not state:
        raise ValueError("its state is empty")
    with closing(sqlite3.connect(":memory:")) as database:
        database.deserialize(state)
        if database.execute("PRAGMA user_version").fetchone()[0] > sqlite_state.VERSION:
            raise NewerFormatError("A newer release made it. Upgrade boxnet.")
        kinds = database.execute("SELECT type FROM sqlite_master WHERE name = 'entries'")
        if kinds.fetchall() != [("table",)]:
            raise ValueError("its state has no entries")
        for name, key, value in database.execute("SELECT name, key, value FROM entries"):
            if (type(name), type(key), type(value)) != (str, bytes, bytes):
                raise ValueError("its state has a row of the wrong type")
            tables.setdefault(name, {})[key] = value
    return tables
