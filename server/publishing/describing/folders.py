"""What a folder's name and listing say. Each is listed once, however many videos it holds."""

import os
import re
from collections import defaultdict
from collections.abc import Iterator, KeysView
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from boxnet.text import decode_name
from server.publishing.clutter import is_extra, is_hidden, is_video_name
from server.publishing.describing import extras, names, nfo, releases
from server.publishing.describing.names import SEASON_WORDS, Name

_COUNTING = ("one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten")
_NUMBER = rf"(\d{{1,4}}|{'|'.join(_COUNTING)})(?![^\W_])"
_SEASON = re.compile(
    rf"(?:(?:{SEASON_WORDS})[-._ ]*{_NUMBER}|(\d\d?)(?:st|nd|rd|th|[ªºa]|-й)?[-._ ]*"
    rf"(?:{SEASON_WORDS})\b|第(\d\d?)[季期]).*",
    re.IGNORECASE,
)
_TITLED_SEASON = re.compile(
    rf"(|.*?[-._ (\[])(?:s|(?:{SEASON_WORDS})[-._ ]*){_NUMBER}(?![-._ ]*e\d).*", re.IGNORECASE
)
_SPECIALS = re.compile(r"specials?|especiales|especiais|speciali|sp[ée]ciaux|спецвыпуски|ovas?")
_SERIES_SHELVES = re.compile(r"tv|(tv)?(shows|series|serien)|television|anime|сериалы|cartoons")
_OTHER_SHELVES = re.compile(
    r"|(my|home)?(videos?|movies|films?|filme)|downloads?|media|library|desktop|documents|te?mp"
    r"|complete|torrents|incoming|new|unsorted|recordings|public|data|mnt"
)
_HUNDREDS = re.compile(r"(?<!\d)(\d)\d\d(?!\d)")
_IMAGE_SUFFIXES = (".jpg", ".jpeg", ".png", ".webp", ".tbn", ".gif", ".bmp")


class SeasonFolder(NamedTuple):
    number: int
    series: Name  # from a name such as `Moss Lane S02`
    is_certain: bool  # `Galaxy S10` and `Specials` are seasons only if they hold episodes


class Folder:
    def __init__(self, path: Path, known: "dict[Path, Folder]") -> None:
        self.path, self._known = path, known
        self.name = decode_name(path.name)

    @classmethod
    def at(cls, path: Path, known: "dict[Path, Folder]") -> "Folder":
        return known.get(path) or known.setdefault(path, cls(path, known))

    @cached_property
    def parent(self) -> "Folder":
        return self.at(self.path.parent, self._known)

    @cached_property
    def season(self) -> SeasonFolder | None:
        if match := _SEASON.fullmatch(self.name):
            return SeasonFolder(_number(match[1] or match[2] or match[3]), Name(), True)
        if match := _TITLED_SEASON.fullmatch(self.name):
            return SeasonFolder(_number(match[2]), names.series(match[1]), False)
        if _SPECIALS.fullmatch(self.name.lower()):
            return SeasonFolder(0, Name(), self.parent.is_series)
        if re.fullmatch(r"\d\d?", self.name) and self.parent.series_nfo:
            return SeasonFolder(int(self.name), Name(), True)
        return None

    @cached_property
    def is_series(self) -> bool:
        has_seasons = any(map(_SEASON.fullmatch, self._listing[1]))
        return bool(self.series_nfo) or (has_seasons and not self.is_shelf)

    @cached_property
    def is_disc(self) -> bool:
        return bool(self.name) and not names.without_part(self.name)

    @cached_property
    def is_shelf(self) -> bool:
        """Whether its name, such as Downloads, is surely not that of what it holds."""
        is_common = _OTHER_SHELVES.fullmatch(names.key(self.name))
        return bool(is_common) or self.holds_series or self.path.parent.name in ("home", "Users")

    @cached_property
    def holds_series(self) -> bool:
        return bool(_SERIES_SHELVES.fullmatch(names.key(self.name)))

    @cached_property
    def hundreds(self) -> set[int]:
        """Of its videos' three-digit numbers. Episodes that count straight through have several."""
        found = (_HUNDREDS.search(releases.before_sure_tags(stem)) for stem in self.features)
        return {int(match[1]) for match in found if match}

    @cached_property
    def as_series(self) -> Name:
        return names.series(self.name)

    @cached_property
    def as_film(self) -> Name:
        is_shelved = names.key(self.parent.name) in ("movies", "films")  # so `Heat 1995` is one
        return names.film(
            re.sub(r" (\d{4})$", _bracketed, self.name)
            if is_shelved and self.name in self.features
            else self.name
        )

    @cached_property
    def main_film(self) -> tuple[str, int | None] | None:
        """The only one of `films`, or the one that the folder is named for."""
        if len(self.films) == 1:
            return next(iter(self.films))
        title, year = names.key(self.as_film.title), self.as_film.year
        return next(
            (key for key in ((title, year), (title, None)) if year and key in self.films), None
        )

    @cached_property
    def series_nfo(self) -> nfo.Facts | None:
        return self.nfo("tvshow")

    @cached_property
    def features(self) -> KeysView[str]:
        """The videos that are not named as extras, in order and without their suffixes."""
        videos = filter(is_video_name, self._listing[0].values())
        stems = (stem_of(file) for file in videos if not is_extra(file))
        return dict.fromkeys(stem for stem in stems if not extras.by_suffix(stem)).keys()

    @cached_property
    def films(self) -> dict[tuple[str, int | None], list[str]]:
        """The features by title and year, so that a film's parts and versions are together."""
        found = defaultdict(list)
        for stem in self.features:
            found[self.film_key(stem)].append(stem)
        return dict(found)

    def film_key(self, stem: str) -> tuple[str, int | None]:
        name = names.film(stem)
        return names.key(name.title or names.without_part(stem)), name.year

    def subfolders(self) -> Iterator["Folder"]:
        return (self.at(self.path / name, self._known) for name in self._listing[1])

    def nfo(self, stem: str) -> nfo.Facts | None:
        file = self._listing[0].get(f"{stem}.nfo".casefold())
        return nfo.read(self.path / file) if file else None

    def images(self, *stems: str) -> list[Path]:
        wanted = (stem.casefold() + suffix for stem in stems for suffix in _IMAGE_SUFFIXES)
        return [self.path / file for file in map(self._listing[0].get, wanted) if file]

    @cached_property
    def _listing(self) -> tuple[dict[str, str], list[str]]:
        """Files by their names in lower case, and folders."""
        try:
            with os.scandir(self.path) as found:
                kinds = sorted((one.name, _is_folder(one)) for one in found)
        except OSError:
            return {}, []
        kinds = [(name, is_folder) for name, is_folder in kinds if not is_hidden(name)]
        files = {decode_name(name).casefold(): name for name, is_folder in kinds if not is_folder}
        return files, [name for name, is_folder in kinds if is_folder]


def stem_of(file: str) -> str:
    return decode_name(file.rpartition(".")[0] or file)


def _is_folder(entry: os.DirEntry[str]) -> bool:
    try:
        return entry.is_dir()
    except OSError:  # such as a link to itself
        return False


def _bracketed(year: re.Match[str]) -> str:
    return f" ({year[1]})" if names.is_year(int(year[1])) else year[0]


def _number(text: str) -> int:
    return int(text) if text.isdecimal() else _COUNTING.index(text.casefold()) + 1
