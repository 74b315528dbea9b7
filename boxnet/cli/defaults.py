"""Which defaults a box's folder has. An upgrade must not make a box use more of its home."""

import shutil
from pathlib import Path

from boxnet.files import write_atomically

RELEASE_1_UPLOAD = "2Mbit"
MOST_DEFAULT_STORAGE_BYTES = 10**10
DEFAULT_DISK_SHARE = 0.1
_MARK = "defaults"


def mark_new(folder: Path) -> None:
    write_atomically(folder / _MARK, b"2\n")


def made_by_release_1(folder: Path) -> bool:
    from boxnet.wire.enrol import has_joined

    return has_joined(folder) and not (folder / _MARK).exists()


def defaults_of(folder: Path) -> dict[str, str]:
    upgraded = made_by_release_1(folder)
    # From the disk's size, and not its free space, which shrinks as the box fills it.
    storage = min(int(disk_bytes(folder) * DEFAULT_DISK_SHARE), MOST_DEFAULT_STORAGE_BYTES)
    return {
        "upload": RELEASE_1_UPLOAD if upgraded else "auto",
        "monthly_upload": "unlimited",
        "storage": f"{storage}B",
        "port_mapping": "off" if upgraded else "auto",
        "preseed_hours": "02:00-06:00",
    }


def disk_bytes(folder: Path) -> int:
    existing = next(each for each in (folder, *folder.absolute().parents) if each.exists())
    return shutil.disk_usage(existing).total
