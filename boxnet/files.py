"""Reading a file that a person names, writing one so that a crash is safe, and owning a folder."""

import fcntl
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from boxnet.errors import BoxnetError


def read_limited(path: Path, max_bytes: int) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise BoxnetError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    if len(data) > max_bytes:
        raise BoxnetError(f"{path} is over {max_bytes:,} bytes long. Is it the right file?")
    return data


def write_atomically(path: Path, data: bytes, *, private: bool = False) -> None:
    """A crash leaves the old content or the new."""
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}.tmp")
    try:
        descriptor = os.open(
            draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600 if private else 0o644
        )
        with os.fdopen(descriptor, "wb") as file:
            file.write(data)
            file.flush()
            os.fsync(descriptor)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    sync_folder(path.parent)


def sync_folder(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextmanager
def as_owner_of(folder: Path) -> Iterator[None]:
    """Under sudo, so that a daemon can read what is written in its folder."""
    if os.geteuid() or not folder.exists() or not (status := folder.stat()).st_uid:
        yield
        return
    with as_user(status.st_uid, status.st_gid):
        yield


@contextmanager
def as_user(user_id: int, group_id: int) -> Iterator[None]:
    """For root only."""
    group = os.getegid()
    os.setegid(group_id)
    os.seteuid(user_id)
    try:
        yield
    finally:
        os.seteuid(0)
        os.setegid(group)


@contextmanager
def sole_use(folder: Path, user: str) -> Iterator[None]:
    """Refuse a second `user` of the folder. The kernel frees the lock however the process ends."""
    with (folder / "lock").open("ab") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise BoxnetError(
                f"Another {user} is using {folder}. Stop it, or give this one its own --data."
            ) from None
        yield
