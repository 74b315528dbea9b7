"""Turning what a person typed into files to publish, or into videos to unpublish."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from pathlib import Path

from boxnet.cli.terminal import SHORT_ID_CHARS
from boxnet.errors import BoxnetError
from boxnet.media.catalog import Catalog, Entry
from server.publishing.sidecars import SUBTITLE_SUFFIXES, track_of

MIN_PREFIX_DIGITS = 4  # fewer would too often match a video that was not meant
_OTHER_SUBTITLES = (".ass", ".ssa", ".sub", ".idx", ".sup", ".smi")
_ARTWORK = (".jpg", ".jpeg", ".png", ".webp", ".gif", ".bmp", ".avif", ".tbn", ".nfo")
_SYSTEM_NAMES = ("thumbs.db", "desktop.ini", "@eadir", "lost+found")


@dataclass
class Selection:
    videos: list[Path] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def select_files(paths: Sequence[Path], own_folders: Sequence[Path]) -> Selection:
    """Keep the order given. Inside folders go by name, and skip the network's own folders."""
    selection = Selection()
    seen = {folder.resolve() for folder in own_folders}
    files = dict.fromkeys(file for path in paths for file in _walk(path, seen, selection))
    neighbours: dict[Path, list[str]] = {}
    for file in files:
        if file.suffix.lower() not in SUBTITLE_SUFFIXES + _OTHER_SUBTITLES + _ARTWORK:
            selection.videos.append(file)
            neighbours.setdefault(file.parent, []).append(file.name)
    for file in files:
        suffix = file.suffix.lower()
        if suffix in _OTHER_SUBTITLES:
            selection.warnings.append(f"{str(file)!r} was left out. Convert it to SRT or WebVTT.")
        elif suffix in SUBTITLE_SUFFIXES and not any(
            track_of(video, file.name) for video in neighbours.get(file.parent, ())
        ):
            selection.warnings.append(
                f"{str(file)!r} matches no video. Subtitles for Film.mkv are named like "
                "Film.en.srt, and are picked up when Film.mkv is published."
            )
    return selection


def _walk(path: Path, seen: set[Path], selection: Selection) -> Iterator[Path]:
    try:
        if not path.is_dir():
            path.stat()
            yield path
        elif path.resolve() not in seen:
            seen.add(path.resolve())
            for child in sorted(path.iterdir()):
                if not child.name.startswith(".") and child.name.lower() not in _SYSTEM_NAMES:
                    yield from _walk(child, seen, selection)
    except OSError as error:
        selection.failures.append(f"Cannot publish {str(path)!r}. {error.strerror}.")


def select_video(catalog: Catalog, wanted: str) -> Entry:
    """The one video with that id, start of an id, or exact title."""
    title = unicodedata.normalize("NFC", wanted).strip()
    prefix = title.lower() if re.fullmatch(f"[0-9a-fA-F]{{{MIN_PREFIX_DIGITS},}}", title) else None
    entries = list(catalog.entries.values())
    found = [entry for entry in entries if entry.id.hex() == prefix] or [
        entry
        for entry in entries
        if entry.title == title or (prefix and entry.id.hex().startswith(prefix))
    ]
    if len(found) == 1:
        return found[0]
    if found:
        choices = ", ".join(
            f"{entry.id.hex()[:SHORT_ID_CHARS]} ({entry.file_name!r})" for entry in found[:10]
        )
        raise BoxnetError(f"{wanted!r} matches {len(found)} videos. Give one's id: {choices}.")
    nearest = get_close_matches(title, [entry.title for entry in entries], n=1)
    raise BoxnetError(
        f"No published video matches {wanted!r}. "
        + (
            f"Did you mean {nearest[0]!r}?"
            if nearest
            else f"Give its exact title, or at least {MIN_PREFIX_DIGITS} digits of its id."
        )
    )
