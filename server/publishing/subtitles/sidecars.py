"""Which subtitle files belong to which of a folder's videos, and reading them.

A file belongs to the video with the longest name that its own begins with, so that a sequel keeps
its subtitles. In a folder like `Subs`, a subfolder's name, an episode's number, or there being only
one video, will do as well. A season's videos also look in their show's `Subs`.
"""

import logging
import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from boxnet import limits
from boxnet.errors import BoxnetError
from boxnet.media.manifest import Attachment
from boxnet.text import decode_name, decode_text
from server.publishing.clutter import is_extra, is_hidden, is_video_name
from server.publishing.describing.extras import by_suffix
from server.publishing.describing.names import SEASON_WORDS
from server.publishing.subtitles.formats import to_webvtt
from server.publishing.subtitles.tracks import (
    Track,
    describe_subtitles,
    too_large,
    track_from,
    words_of,
)

log = logging.getLogger(__name__)

SUBTITLE_SUFFIXES = (".srt", ".vtt", ".ass", ".ssa")
_FOLDER = re.compile(
    r"subs?|subtitles?|srt|vtt|captions|untertitel|sous[- ]titres|subt[ií]tulos|legendas"
    r"|sottotitoli|ondertitels|undertexter|napisy|субтитры|字幕",
    re.IGNORECASE,
)
_FOLDER_WORD = re.compile(r"(?<![a-z])(subs|subtitles)(?![a-z])", re.IGNORECASE)
_SEASON = re.compile(rf"(s|{SEASON_WORDS})[ ._]?\d+|specials", re.IGNORECASE)
_EPISODE = re.compile(r"(?<![a-z0-9])s?(\d{1,2})[ .]?[ex](\d{1,3})(?![0-9])", re.IGNORECASE)
# What marks another film or episode, whose video may be elsewhere.
_SEQUEL = re.compile(r"\d+|ii|iii|[IVX]+|(?i:(part|cd|dis[ck]|vol|episode)\d*|pt\d+|s\d+e\d+)")


class Sidecar(NamedTuple):
    path: Path
    track: Track


class Sidecars:
    """One folder's subtitle files, matched once for all of its videos."""

    def __init__(self, folder: Path, known_videos: Sequence[str] = ()) -> None:
        """Files in `known_videos` count as videos whatever their suffix."""
        names = _names_in(folder)
        videos = list(dict.fromkeys([*filter(is_video_name, names), *known_videos]))
        self._by_name: dict[str, list[str]] = defaultdict(list)
        self._by_episode: dict[tuple[int, ...], list[str]] = defaultdict(list)
        for video in videos:
            for name in {video, video.rsplit(".", 1)[0]}:
                self._by_name[_key(name)].append(video)
            if episode := _episode_of(video):
                self._by_episode[episode].append(video)
        films = [
            one for one in videos if not (is_extra(one) or by_suffix(Path(one).stem))
        ] or videos
        self._only_film = films if len({film.rsplit(".", 1)[0] for film in films}) == 1 else []
        self._found: dict[str, list[Sidecar]] = defaultdict(list)
        for path, within in self._files_near(folder, names):
            self._assign(path, within)
        if _SEASON.fullmatch((season := folder.absolute()).name):
            self._only_film = []  # The show's folder has the other seasons' subtitles too.
            show = folder.parent if folder.name else season.parent
            for name in filter(_FOLDER.fullmatch, _names_in(show)):
                for path, within in _files_under(show / name, []):
                    if _episode_of(" ".join([*within, path.stem])) or season.name in within:
                        self._assign(path, within)

    def of(self, video: str) -> list[Sidecar]:
        return self._found.get(video, [])

    def paths(self) -> set[Path]:
        return {sidecar.path for found in self._found.values() for sidecar in found}

    def _files_near(
        self, folder: Path, names: list[str]
    ) -> Iterator[tuple[Path, list[str] | None]]:
        yield from ((folder / name, None) for name in names if _is_subtitles(name))
        for name in names:
            if _is_subtitles(name) or is_video_name(name):
                continue
            if _FOLDER.fullmatch(name):
                yield from _files_under(folder / name, [])
            elif _FOLDER_WORD.search(name) and not _holds_videos(folder / name):
                yield from _files_under(folder / name, [decode_name(name)])
            elif os.path.isdir(folder / name) and (  # noqa: PTH112 (it raises nothing)
                _key(name) in self._by_name or _is_language(name)
            ):
                # It may as well be a shelf of other films, so its subfolders are left alone.
                inside = () if _holds_videos(folder / name) else _names_in(folder / name)
                for each in filter(_is_subtitles, inside):
                    yield folder / name / each, [decode_name(name)]

    def _assign(self, path: Path, within: list[str] | None) -> None:
        owners, track = self._match(decode_name(path.stem), within)
        for video in owners:
            self._found[video].append(Sidecar(path, track))

    def _match(self, stem: str, within: list[str] | None) -> tuple[list[str], Track]:
        """`within` lists the folders between `Subs` and the file. It is None beside the video."""
        hints = [word for name in within or () for word in _telling_words(name)]
        owners, rest = self._named_by(stem)
        if owners:
            return owners, track_from(words_of(rest) + hints)
        track = track_from(words_of(stem))
        if within is None:
            is_bare = track.language and not track.note and not _SEQUEL.fullmatch(stem)
            return self._only_film if is_bare else [], track
        if len(words_of(stem)) > 4 or not track.language:  # mostly some release's name
            track = track_from(_telling_words(stem))
        for name in within:
            if owners := self._named_by(name)[0]:
                others = [w for other in within if other != name for w in _telling_words(other)]
                return owners, track if track.language else track_from([*others, *track.flags])
        if episode := _episode_of(" ".join([*within, stem])):
            owners, track = self._by_episode.get(episode, []), track_from(_telling_words(stem))
        else:
            owners = self._only_film
        return owners, track if track.language else track_from([*hints, *track.flags])

    def _named_by(self, stem: str) -> tuple[list[str], str]:
        """The videos whose name this one extends, and what it adds."""
        ends = [match.start() for match in re.finditer(r"[-._ (\[]|$", stem)]
        for end in reversed(ends):
            if owners := self._by_name.get(_key(stem[:end])):
                rest = stem[end:]
                words = words_of(rest)
                if words and _SEQUEL.fullmatch(words[0]):
                    break
                # A title goes on after a space, and a track's name after a dot or in brackets.
                track = track_from(words)
                if track.note and re.match(r" +(- )?\w" if track.language else r"[-_ ]+\w", rest):
                    break
                return owners, rest
        return [], ""


def read_sidecars(sidecars: Sequence[Sidecar]) -> dict[Attachment, bytes]:
    """A file that cannot be used is left out with a warning, and does not hold up its video."""
    found: dict[Attachment, bytes] = {}
    taken: set[str] = set()
    for path, track in sidecars:
        name, label, copy = track.name, track.label, 1
        while name in taken:
            copy += 1
            name, label = f"{track.name}.{copy}", f"{track.label} {copy}"
        try:
            webvtt = _read_as_webvtt(path, track.language)
            found[describe_subtitles(webvtt, name, label, track, repr(path.name))] = webvtt
        except BoxnetError as error:
            log.warning("Subtitles were left out. %s", error)
        else:
            taken.add(name)
    return found


def _names_in(folder: Path) -> list[str]:
    try:
        names = os.listdir(folder)  # noqa: PTH208 (a Path for each entry of a large folder is slow)
    except OSError:
        return []
    return sorted(name for name in names if not is_hidden(name))


def _files_under(folder: Path, within: list[str]) -> Iterator[tuple[Path, list[str]]]:
    names = _names_in(folder)
    yield from ((folder / name, within) for name in names if _is_subtitles(name))
    for name in names if len(within) < 2 else ():
        if not _is_subtitles(name) and not _holds_videos(folder / name):
            yield from _files_under(folder / name, [*within, decode_name(name)])


def _is_subtitles(name: str) -> bool:
    return name.lower().endswith(SUBTITLE_SUFFIXES)


def _holds_videos(folder: Path) -> bool:
    return any(map(is_video_name, _names_in(folder)))


def _is_language(name: str) -> bool:
    track = track_from(words_of(decode_name(name)))
    return bool(track.language and not track.note)


def _telling_words(name: str) -> list[str]:
    """The last words, as far back as they give a language and flags and nothing else."""
    words = words_of(name)
    for start in range(max(len(words) - 3, 0), len(words)):
        if not track_from(words[start:]).note:
            return words[start:]
    return []


def _episode_of(name: str) -> tuple[int, ...]:
    match = _EPISODE.search(name)
    return tuple(map(int, match.groups())) if match else ()


def _key(name: str) -> str:
    """Names match whatever their case and their marks between words."""
    folded = unicodedata.normalize("NFC", decode_name(name).casefold())
    return re.sub("[._ ]+", " ", folded)


def _read_as_webvtt(path: Path, language: str) -> bytes:
    name = repr(path.name)
    try:
        if not path.is_file():
            raise BoxnetError(f"{name} is not an ordinary file.")
        if path.stat().st_size > limits.MAX_SIDECAR_BYTES:
            raise too_large(name)
        data = path.read_bytes()
    except OSError as error:
        raise BoxnetError(f"{name} cannot be read: {error.strerror}.") from error
    return to_webvtt(decode_text(data, name, language=language, mend=True), name).encode()
