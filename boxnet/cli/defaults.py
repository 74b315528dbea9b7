"""Which defaults a box's folder has. An upgrade must not make a box use more of its home."""

from pathlib import Path

from boxnet.files import write_atomically

RELEASE_1_UPLOAD = "2Mbit"
_MARK = "defaults"


def mark_new(folder: Path) -> None:
    write_atomically(folder / _MARK, b"2\n")


def made_by_release_1(folder: Path) -> bool:
    from boxnet.wire.enrol import has_joined

    return has_joined(folder) and not (folder / _MARK).exists()
