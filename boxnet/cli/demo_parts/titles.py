"""The generated titles.

`python -m boxnet.cli.demo_parts.titles FOLDER [NAME]...` makes those that the folder lacks, and
prints each one's path when it is there.
"""

import importlib
import sys
from pathlib import Path
from typing import NamedTuple

BITS_PER_SECOND = 1_500_000
RENDITIONS_SHARE = 1.2  # their size together, as a share of their title's


class Title(NamedTuple):
    name: str
    seconds: int

    def path(self, folder: Path) -> Path:
        return folder / f"{self.name}.mp4"


# Longer than a box's maximum lead, so that traffic goes on while they play.
SHOWCASE = (Title("Harbour Lights", 90), Title("High Plains", 90), Title("Northern Sky", 90))
QUICK = Title("Test Video", 30)
_BY_NAME = {title.name: title for title in (*SHOWCASE, QUICK)}


def _make(folder: Path, titles: list[Title]) -> None:
    # By name, as commands are loaded: nothing that runs on a box depends on the server.
    make_test_video = importlib.import_module("server.publishing.test_video").make_test_video
    folder.mkdir(parents=True, exist_ok=True)
    for title in titles:
        if not title.path(folder).exists():
            seed = list(_BY_NAME).index(title.name)
            make_test_video(title.path(folder), title.seconds, BITS_PER_SECOND, title.name, seed)
        print(title.path(folder), flush=True)


if __name__ == "__main__":
    _make(Path(sys.argv[1]), [_BY_NAME[name] for name in sys.argv[2:]] or list(SHOWCASE))
