"""The names that Jellyfin, Kodi and Plex give to a film's or a series' extras."""

import re
from typing import NamedTuple

from server.publishing.describing.names import key

_FOLDERS = re.compile(
    "extras?|featurettes?|behindthescenes|deletedscenes|trailers?|bonus(features|material|disc)?"
    "|specialfeatures|makingof"
)
_COMMON_FOLDERS = re.compile("interviews?|scenes|shorts|clips|others?|samples?")
_KINDS = {
    "behindthescenes": "Behind the Scenes",
    "deleted": "Deleted Scene",
    "deletedscene": "Deleted Scene",
} | {
    kind.lower(): kind
    for kind in ("Trailer", "Featurette", "Interview", "Scene", "Short", "Clip", "Other", "Extra")
}
_SUFFIX = re.compile(
    rf"(?:(.*)-({'|'.join(_KINDS)})|(.*[-._ ]|)(trailer))[-_ ]?(\d?\d?)", re.I | re.A
)


class Suffixed(NamedTuple):
    before: str  # the film's name, or the extra's own
    kind: str


def is_extras_folder(name: str) -> bool:
    return bool(_FOLDERS.fullmatch(key(name)))


def may_be_extras_folder(name: str) -> bool:
    """People also keep their own videos in Clips and Other."""
    return is_extras_folder(name) or bool(_COMMON_FOLDERS.fullmatch(key(name)))


def by_suffix(stem: str) -> Suffixed | None:
    if not (match := _SUFFIX.fullmatch(stem)):
        return None
    kind = _KINDS[(match[2] or match[4]).lower()]
    return Suffixed((match[1] or match[3] or "").rstrip("-._ "), f"{kind} {match[5]}".strip())
