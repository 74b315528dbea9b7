"""Finding the video that an operator means by either title, a file name or an id."""

import re
from collections import defaultdict
from collections.abc import Mapping
from pathlib import PurePath

from boxnet.cli.terminal import SHORT_ID_CHARS
from boxnet.errors import BoxnetError
from boxnet.media.catalog import Entry
from tracker.planning.popularity.sheet import tidy

_MIN_ID_CHARS = 8  # shorter runs of digits are likelier to be titles
_STRAIGHT = str.maketrans("‘’“”–—", "''\"\"--")  # spreadsheets curl these as one types


class Lookup:
    def __init__(self, entries: Mapping[bytes, Entry]) -> None:
        self._exact: dict[str, set[bytes]] = defaultdict(set)
        self._loose: dict[str, set[bytes]] = defaultdict(set)
        self._by_id_start: dict[str, set[bytes]] = defaultdict(set)
        for video, entry in entries.items():
            self._exact[tidy(entry.title)].add(video)
            for name in (*entry.names, entry.file_name, PurePath(entry.file_name).stem):
                self._loose[_loosened(name)].add(video)
            self._by_id_start[video.hex()[:_MIN_ID_CHARS]].add(video)

    def find(self, name: str) -> bytes | None:
        loose = _loosened(name)
        found = self._exact.get(tidy(name)) or self._loose.get(loose) or set()
        if not found and re.fullmatch("[0-9a-f]+", loose):
            alike = self._by_id_start.get(loose[:_MIN_ID_CHARS], set())
            found = {video for video in alike if video.hex().startswith(loose)}
        if len(found) > 1:
            ids = ", ".join(video.hex()[:SHORT_ID_CHARS] for video in sorted(found)[:5])
            raise BoxnetError(f"{name!r} names {len(found)} videos. Use an id instead: {ids}.")
        return next(iter(found), None)


def _loosened(name: str) -> str:
    return " ".join(tidy(name).split()).casefold().translate(_STRAIGHT)
