"""`boxnet backup` and `boxnet restore`."""

import json as json_module
import sys
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from boxnet.cli.arguments import Flag
from boxnet.errors import BoxnetError, FormatError
from tracker.state.backends import RedisUrl

_PIPE = "-"
File = Annotated[Path, Parameter(name="FILE", allow_leading_hyphen=True)]


def backup(
    file: File, /, *, data: Path, redis: RedisUrl = None, force: Flag = False, json: Flag = False
) -> None:
    """Save a tracker's keys and state in one file. The tracker may be running.

    Example:
      boxnet backup tracker.zip --data network

    Parameters
    ----------
    file
        The new file, or - for standard output. It holds private keys.
    data
        The network folder, or its tracker subfolder.
    force
        Replace an earlier backup of that name.
    json
        Print JSON.
    """
    import asyncio

    from boxnet.files import as_owner_of, write_atomically
    from boxnet.wire.folders import role_folder
    from boxnet.wire.network import Role
    from tracker.backup.archive import pack, unpack
    from tracker.backup.taking import take_backup

    file, is_piped = file.expanduser(), str(file) == _PIPE
    if is_piped and sys.stdout.isatty():
        raise BoxnetError("A backup is not text. Send it to a file, or give a file's name.")
    if not is_piped:
        _check_target(file, force)
    with as_owner_of(folder := role_folder(data.expanduser(), Role.TRACKER)):  # SQLite makes files
        saved = asyncio.run(take_backup(folder, redis))
    packed = pack(saved)
    made = unpack(packed)  # what could not be restored is not passed off as a backup
    if is_piped:
        sys.stdout.buffer.write(packed)
        sys.stdout.buffer.flush()
    else:
        write_atomically(file, packed, private=True)
    counts = {name: len(made.tables.get(name, ())) for name in ("boxes", "invites", "revoked")}
    facts = {"made_at": made.made_at, "edition": made.description.edition, **counts}
    told = (
        f"Saved the tracker{'' if is_piped else f' in {file}'}. Boxes: {counts['boxes']:,}. "
        f"Revoked: {counts['revoked']:,}. Invites: {counts['invites']:,}. It holds private keys."
    )
    print(json_module.dumps(facts) if json else told, file=sys.stderr if is_piped else sys.stdout)


def restore(
    file: File, /, *, data: Path, redis: RedisUrl = None, force: Flag = False, json: Flag = False
) -> None:
    """Put back what a tracker has lost. Later revocations and keys stay.

    Example:
      boxnet restore tracker.zip --data network

    Parameters
    ----------
    file
        What `boxnet backup` made, or - for standard input.
    data
        The network folder, its tracker subfolder, or a new folder. The tracker may be running.
    force
        Also replace damaged or older files, which are kept aside, and go back to the backup's
        plan, popularity and catalog. The tracker must be stopped.
    json
        Print JSON.
    """
    import asyncio

    from boxnet.files import read_limited
    from boxnet.limits import MAX_BACKUP_BYTES
    from tracker.backup import restoring
    from tracker.backup.archive import unpack
    from tracker.state.register import format_time

    if str(file) == _PIPE:
        packed = sys.stdin.buffer.read(MAX_BACKUP_BYTES)
    else:
        packed = read_limited(file.expanduser(), MAX_BACKUP_BYTES)
    try:
        saved = unpack(packed)
    except FormatError as error:
        raise FormatError(f"{file} cannot be restored. {error}") from error
    done = asyncio.run(restoring.restore(saved, data.expanduser(), redis, force=force))
    if json:
        print(json_module.dumps(asdict(done)))
        return
    print(
        f"Restored {done.folder} from the backup of {format_time(done.made_at)}. "
        f"Files: {len(done.files)}. Rows of state: {done.rows:,}."
    )
    for path in done.set_aside:
        print(f"What was there is now {path}.")
    if done.edition > saved.description.edition:
        print(f"The keys have changed since, and stay at edition {done.edition}.")
    if done.kept_tables:
        print(f"Kept as they are, unless you give --force: {', '.join(done.kept_tables)}.")
    for warning in done.warnings:
        print(warning)


def _check_target(file: Path, force: bool) -> None:
    import zipfile

    if not file.parent.is_dir():
        raise BoxnetError(f"There is no folder {file.parent}. Make it, or mount it.")
    if file.exists() and not (file.is_file() and zipfile.is_zipfile(file)):
        raise BoxnetError(f"{file} exists, and is not a backup. Give the name of a new file.")
    if file.exists() and not force:
        raise BoxnetError(f"{file} exists. Give another name, or --force to replace it.")
