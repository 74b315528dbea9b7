"""Putting a backup back. It adds what is missing, and takes no revocation or edition back.

Whatever else is there stays, unless the operator forces it. A file that gives way is kept aside.
"""

import time
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, field
from itertools import count, islice
from pathlib import Path

from boxnet.errors import BoxnetError, FormatError
from boxnet.files import as_owner_of, sole_use, write_atomically
from boxnet.media.records import NewerFormatError
from boxnet.wire import folders, identity
from boxnet.wire.description import Description, open_description
from boxnet.wire.network import Role
from boxnet.wire.tls import TlsNetwork
from tracker.backup.archive import KEY_FILES, Backup
from tracker.membership import enrolment
from tracker.state import register
from tracker.state.backends import STATE_FILE, open_state
from tracker.state.sqlite_state import is_damaged
from tracker.state.tables import State

_ROWS_PER_WRITE = 2000
_LOADERS: dict[str, Callable[[Path], object]] = {
    folders.DESCRIPTION: lambda path: folders.load_description(path.parent),
    folders.KEY: folders.load_key,
    folders.CERTIFICATE: folders.load_certificate,
    folders.BOX_AUTHORITY_KEY: folders.load_key,
    folders.MEMBER: lambda path: folders.load_member(path.parent),
}


@dataclass
class Restored:
    folder: str
    made_at: float
    edition: int = 0
    files: list[str] = field(default_factory=list)
    rows: int = 0
    set_aside: list[str] = field(default_factory=list)
    kept_tables: list[str] = field(default_factory=list)  # which differ from the backup's
    warnings: list[str] = field(default_factory=list)


async def restore(backup: Backup, data: Path, redis: str | None, *, force: bool) -> Restored:
    folder = _folder_for(data)
    with as_owner_of(folder):
        return await _restore(backup, data, folder, redis, force)


async def _restore(
    backup: Backup, data: Path, folder: Path, redis: str | None, force: bool
) -> Restored:
    outcome = Restored(str(folder), backup.made_at)
    known = _descriptions_at(data, folder, backup)
    obstacles = _obstacles(folder, backup, known.get(folder))
    if obstacles and not force:
        raise BoxnetError(
            f"{'. '.join(obstacles.values())}. Nothing was changed. Stop the tracker and give "
            "--force, which keeps such files aside and restores them."
        )
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    alone = sole_use(folder, "tracker, which --force needs stopped,") if force else nullcontext()
    with alone:
        outcome.set_aside = [_set_aside(path) for path in obstacles]
        outcome.files = [name for name in backup.files if not (folder / name).exists()]
        for name in set(outcome.files) - {folders.MEMBER}:
            write_atomically(folder / name, backup.files[name], private=True)
        async with open_state(folder, redis) as (state, _):
            # `init` makes an invite, and none is ever removed.
            was_lost = backup.tables.get("invites", {}).keys() - dict(await state.items("invites"))
            stored = await state.get(enrolment.TABLE, enrolment.DESCRIPTION)
            saved = backup.tables.get(enrolment.TABLE, {}).get(enrolment.DESCRIPTION)
            for each in (*known.values(), *map(open_description, filter(None, (saved, stored)))):
                folders.save_description(folder, each)
            await _restore_tables(state, backup, outcome, force)
            if was_lost:
                outcome.warnings.append(await _what_is_lost(state, backup))
        if folders.MEMBER in outcome.files:  # so no tracker starts on half of a state
            write_atomically(folder / folders.MEMBER, backup.files[folders.MEMBER])
    _check_keys(folder, outcome)
    return outcome


def _folder_for(data: Path) -> Path:
    is_network = any((data / name).is_dir() for name in ("root", "tracker", "server"))
    folder = data / "tracker" if is_network else data
    strangers = (folders.ROOT_KEY, folders.PUBLISHER_KEY, "library", "store")
    is_another = any((folder / name).exists() for name in strangers)
    if not is_another and not _is_damaged(folder / folders.MEMBER):
        is_another = (folder / folders.MEMBER).exists() and (
            folders.load_member(folder).role != Role.TRACKER.name.lower()
        )
    if is_another:
        raise BoxnetError(f"{folder} is not a tracker's folder. Give --data that, or a new one.")
    return folder


def _descriptions_at(data: Path, folder: Path, backup: Backup) -> dict[Path, Description]:
    found = {}
    for each in (folder, data / "root", data / "server"):
        if (path := each / folders.DESCRIPTION).exists() and not _is_damaged(path):
            found[each] = folders.load_description(each)
            if found[each].fingerprint != backup.description.fingerprint:
                raise BoxnetError(
                    f"{each} is of another network than the backup. Give --data a new folder."
                )
    return found


def _obstacles(folder: Path, backup: Backup, present: Description | None) -> dict[Path, str]:
    """The files that would have to give way, and why."""
    found = {
        folder / name: f"{folder / name} is damaged"
        for name in _LOADERS
        if _is_damaged(folder / name)
    }
    if present is None or present.edition < backup.description.edition:
        for path in (folder / name for name in KEY_FILES):
            if path.exists() and path.read_bytes() != backup.files[path.name]:
                found.setdefault(path, f"{path} is not the backup's, and may be older")
    if is_damaged(state := folder / STATE_FILE):
        found[state] = f"{state} is damaged"
    return found


def _is_damaged(path: Path) -> bool:
    try:
        if path.exists():
            _LOADERS[path.name](path)
    except NewerFormatError:
        raise
    except FormatError:
        return True
    return False


def _set_aside(path: Path) -> str:
    names = (path.with_name(f"{path.name}.before-restore-{number}") for number in count(1))
    aside = next(each for each in names if not each.exists())
    for ending in ("-wal", "-shm", ""):  # SQLite would apply an old log to the new file
        if (part := path.with_name(path.name + ending)).exists():
            part.rename(aside.with_name(aside.name + ending))
    return str(aside)


async def _restore_tables(state: State, backup: Backup, outcome: Restored, force: bool) -> None:
    # Revocations go in first and invites last, since a running tracker acts on each row at once.
    for name in sorted(backup.tables, key=lambda name: (name != "revoked", name == "invites")):
        saved, present = backup.tables[name], dict(await state.items(name))
        if name == enrolment.TABLE or saved == present:  # a tracker stores the edition itself
            continue
        changes: dict[bytes, bytes | None] = {}
        if name in register.TABLES or name == "names":
            changes.update({key: saved[key] for key in saved.keys() - present.keys()})
            if name == "invites":
                for key in saved.keys() & present.keys():
                    outcome.rows += await _merge_invite(state, key, saved[key])
        elif present and not force:
            outcome.kept_tables.append(name)
        else:
            changes = {**dict.fromkeys(present), **saved}
        outcome.rows += len(changes)
        pairs = iter(changes.items())
        while part := dict(islice(pairs, _ROWS_PER_WRITE)):
            await state.write(name, part)


async def _merge_invite(state: State, key: bytes, saved: bytes) -> bool:
    while present := await state.get("invites", key):  # repeats if another change got through
        if (merged := register.merged("invites", saved, present)) == present:
            break
        if await state.compare_and_set("invites", key, present, merged):
            return True
    return False


async def _what_is_lost(state: State, backup: Backup) -> str:
    invites = (await register.Register(state).invites()).values()
    still_open = sum(each.status(time.time()) == "open" for each in invites)
    return (
        f"The state had been lost, so what happened after {register.format_time(backup.made_at)} "
        "is not known. Revoke again what you have revoked since. The tracker will name the boxes "
        "that a server knows to be revoked, but nobody else knows of invites. Open now, in "
        f"`boxnet invite --list`: {still_open}."
    )


def _check_keys(folder: Path, outcome: Restored) -> None:
    network = TlsNetwork(folder)
    description = network.description
    outcome.edition = description.edition
    authority = folders.load_key(folder / folders.BOX_AUTHORITY_KEY).public_key()
    if network.trust.own_refusal or identity.peer_id(authority) in description.revoked:
        outcome.warnings.append(
            "The backup has a key that was replaced since. Install the new one from the root's "
            "folder with `boxnet keys apply`."
        )
