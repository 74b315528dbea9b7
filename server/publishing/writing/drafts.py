"""Folders in which slow work is done. Each is locked by its publisher for as long as that lives."""

import fcntl
import secrets
import shutil
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from pathlib import Path


@contextmanager
def locked_draft(drafts: Path, library_lock: AbstractContextManager[object]) -> Iterator[Path]:
    folder = drafts / secrets.token_hex(8)
    with ExitStack() as stack:
        with library_lock:  # so that nobody sees the folder before it is locked
            folder.mkdir()
            fcntl.flock(stack.enter_context((folder / "lock").open("ab")), fcntl.LOCK_EX)
            stack.callback(shutil.rmtree, folder, ignore_errors=True)
        yield folder


def remove_dead_drafts(drafts: Path) -> None:
    for folder in drafts.iterdir():
        # Its owner may hold the lock, or be removing the folder just now.
        with suppress(OSError), (folder / "lock").open("ab") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            shutil.rmtree(folder)
