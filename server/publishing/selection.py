"""Turning what a person typed into files to publish, or into videos to unpublish."""

import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from pathlib import Path

from boxnet.cli.terminal import SHORT_ID_CHARS
from boxnet.errors import BoxnetError
from boxnet.media.catalog import Catalog, Entry
from server.publishing import clutter
from server.publishing.subtitles.sidecars import SUBTITLE_SUFFIXES, Sidecar, Sidecars

MIN_PREFIX_DIGITS = 4  # fewer would too often match a video that was not meant
_OTHER_SUBTITLES = (".sub", ".idx", ".sup", ".smi")
_ARTWORK = (".jpg", ".jpeg", ".png", ".webp", ".gif", ".bmp", ".avif", ".tbn", ".nfo")
_COMPANIONS = SUBTITLE_SUFFIXES + _OTHER_SUBTITLES + _ARTWORK


@dataclass(frozen=True)
class Source:
    path: Path
    named: bool  # by itself, and not found in a folder
    sidecars: Sequence[Sidecar]


@dataclass
class Selection:
    videos: list[Source] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def select_files(paths: Sequence[Path], own_folders: Sequence[Path]) -> Selection:
    """Keep the order given. Inside folders go by name, and skip the network's own folders."""
    selection = Selection()
    search, named = _Search(own_folders, selection), set(paths)
    files = dict.fromkeys(file for path in paths for file in search.files(path))
    videos = [file for file in files if file.suffix.lower() not in _COMPANIONS]
    names: dict[Path, list[str]] = defaultdict(list)
    for video in videos:
        names[video.parent] += [video.name] * (video in named or _is_videolike(video))
    sidecars = {folder: Sidecars(folder, known) for folder, known in names.items()}
    selection.videos = [
        Source(video, video in named, sidecars[video.parent].of(video.name)) for video in videos
    ]
    matched = {path for each in sidecars.values() for path in each.paths()}
    for file in files:
        if file.suffix.lower() in _OTHER_SUBTITLES:
            selection.warnings.append(
                f"{str(file)!r} was left out. Convert it to SRT, WebVTT or ASS."
            )
        elif file.suffix.lower() in SUBTITLE_SUFFIXES and file not in matched:
            selection.warnings.append(
                f"{str(file)!r} matches no video. Subtitles for Film.mkv are named like "
                "Film.en.srt, and are picked up when Film.mkv is published."
            )
    return selection


def _is_videolike(path: Path) -> bool:
    """A file with an odd suffix may be a video, and is taken for one if it has subtitles."""
    return clutter.is_video_name(path.name) or any(
        os.path.lexists(path.with_suffix(suffix)) for suffix in SUBTITLE_SUFFIXES
    )


class _Search:
    def __init__(self, own_folders: Sequence[Path], selection: Selection) -> None:
        self._seen = {folder.resolve() for folder in own_folders}
        self._selection = selection

    def files(self, path: Path, films_above: Mapping[str, int] | None = None) -> Iterator[Path]:
        """What is named is always taken. Only inside folders is anything passed over."""
        try:
            if not path.is_dir():
                path.stat()
                yield path
            elif path.resolve() not in self._seen:
                self._seen.add(path.resolve())
                yield from self._files_in(path, films_above)
        except OSError as error:
            self._selection.failures.append(f"Cannot publish {str(path)!r}. {error.strerror}.")

    def _files_in(self, folder: Path, films_above: Mapping[str, int] | None) -> Iterator[Path]:
        children = sorted(path for path in folder.iterdir() if not clutter.is_hidden(path.name))
        unfinished = {clutter.being_fetched(child.name) for child in children}
        streams = clutter.unmerged_streams(child.name for child in children)
        sizes = {
            child.name: size_of(child) for child in children if clutter.is_video_name(child.name)
        }
        films = {name: size for name, size in sizes.items() if not clutter.is_extra(name)}
        holds_samples = films_above is not None and clutter.is_sample_folder(folder.name)
        originals = (films_above or {}) if holds_samples else films
        for child in children:
            name = child.name
            if os.path.isdir(child):  # noqa: PTH112 (it raises nothing)
                if not clutter.is_system_folder(name) and not _is_desktop_bin(child):
                    yield from self.files(child, films)
            elif name not in sizes:
                is_companion = child.suffix.lower() in _COMPANIONS
                if is_companion or (clutter.may_be_video(name) and size_of(child)):
                    yield child
            elif name in streams or (name in unfinished and _is_being_filled(child)):
                self._pass_over(child, "is still being downloaded")
            elif clutter.is_sample(name, sizes[name], originals, holds_samples):
                self._pass_over(child, "looks like a sample. To publish it, name it by itself")
            else:
                yield from self.files(child)

    def _pass_over(self, path: Path, reason: str) -> None:
        self._selection.warnings.append(f"Passed over {str(path)!r}, which {reason}.")


def size_of(path: Path) -> int:
    try:
        return path.stat().st_size
    except OSError:
        return 0


def _is_being_filled(path: Path) -> bool:
    """Otherwise the working file beside it is only left over."""
    notes = (path.with_name(path.name + suffix) for suffix in clutter.PROGRESS_SUFFIXES)
    return not size_of(path) or any(map(size_of, notes))


def _is_desktop_bin(folder: Path) -> bool:
    """Films are called Trash too, so the name is not enough."""
    inside = (folder / "files", folder / "info")
    return folder.name.lower().startswith("trash") and all(map(os.path.isdir, inside))


def select_video(catalog: Catalog, wanted: str) -> Entry:
    """The one video with that id, start of an id, or exact title, as published or as shown."""
    title = unicodedata.normalize("NFC", wanted).strip()
    prefix = title.lower() if re.fullmatch(f"[0-9a-fA-F]{{{MIN_PREFIX_DIGITS},}}", title) else None
    entries = list(catalog.entries.values())
    found = [entry for entry in entries if entry.id.hex() == prefix] or [
        entry
        for entry in entries
        if title in entry.names or (prefix and entry.id.hex().startswith(prefix))
    ]
    if len(found) == 1:
        return found[0]
    if found:
        choices = ", ".join(
            f"{entry.id.hex()[:SHORT_ID_CHARS]} ({entry.display_title!r}, {entry.file_name!r})"
            for entry in found[:10]
        )
        raise BoxnetError(f"{wanted!r} matches {len(found)} videos. Give one's id: {choices}.")
    nearest = get_close_matches(title, {name for one in entries for name in one.names}, n=1)
    raise BoxnetError(
        f"No published video matches {wanted!r}. "
        + (
            f"Did you mean {nearest[0]!r}?"
            if nearest
            else f"Give its exact title, or at least {MIN_PREFIX_DIGITS} digits of its id."
        )
    )
