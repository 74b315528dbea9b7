"""Whether a video is an episode, and of what.

An .nfo file overrules a folder's name, and that a file's. But a file's own season overrules its
folder's. A bare number or date makes an episode only where the folders show a series.
"""

from dataclasses import replace
from pathlib import Path

from boxnet.media.details import Details
from server.publishing.describing import names
from server.publishing.describing.description import Description, joined
from server.publishing.describing.folders import Folder
from server.publishing.describing.names import Name
from server.publishing.describing.nfo import Facts

_POSTERS = ("poster", "folder", "cover", "default", "show")


def describe_episode(folder: Folder, stem: str, facts: Facts | None) -> Description | None:
    if facts and not facts.is_episode:
        return None
    images = folder.images(f"{stem}-thumb", stem, f"{stem}-poster")
    name = _certain_name(stem)
    if (own_folder := names.seasoned_episode(folder.name)) and len(folder.features) == 1:
        folder, name = folder.parent, name or own_folder
    elif folder.parent.season and not folder.season and (name or folder.is_disc):
        folder = folder.parent
    if not (name := name or _name_by_place(folder, stem, is_episode=bool(facts))):
        return None
    facts = facts or Facts()
    home = _series_folder(folder, name)
    about = (home and home.series_nfo) or Facts()
    of_season = folder.season.series if folder.season else Name()
    candidates = (home.as_series if home else Name(), of_season, name)
    series = about.title or facts.series or next((one.title for one in candidates if one.title), "")
    if not series:
        return None
    season = _first(facts.season, name.season, folder.season.number if folder.season else None)
    if season and name.season is None and name.episode and folder.hundreds == {season}:
        name = replace(name, episode=name.episode % 100)  # 203 in Season 2
    episode = _first(facts.episode, name.episode)
    # The series' year comes first, since it is what tells a remake from its original.
    years = (one.year for one in candidates if not series.endswith(f" {one.year}"))  # Space 1999
    year = _first(about.year, *years, facts.year)
    details = Details(
        joined(series, _numbers(season, episode, name), facts.title or name.rest),
        joined(series),
        season,
        episode,
        year or (name.aired.year if name.aired else None),
    )
    of_series = about.plot, tuple(_series_images(folder, home, season))
    return Description(details, facts.plot or about.plot, tuple(images), *of_series)


def _certain_name(stem: str) -> Name | None:
    return names.seasoned_episode(stem) or names.released_episode(stem)


def _name_by_place(folder: Folder, stem: str, *, is_episode: bool) -> Name | None:
    season, film = folder.season, names.film(stem)
    home = folder.parent if season else folder
    series = (season and season.series.title) or home.as_series.title
    is_film = bool(film.year) and not (is_episode or home.series_nfo)
    if is_film and _is_same(film.title, folder.as_film.title):
        return None  # such as `Open Season 2 (2008)`
    marked = names.dated_episode(stem) or names.called_episode(stem) or names.dashed_episode(stem)
    if is_episode or (season.is_certain if season else folder.series_nfo):
        return marked or names.numbered_episode(stem, series) or Name(rest=stem)
    if is_film:
        return None
    if marked:
        is_its_own = _is_same(marked.title, series) or not (marked.title or marked.aired)
        is_spelled_out = marked.title and " - episode " in stem.lower()
        return marked if is_its_own or is_spelled_out or home.parent.holds_series else None
    if season or home.is_series or home.parent.holds_series:
        found = names.numbered_episode(stem, series)
        return found if found and not found.title else None
    return None


def _series_folder(folder: Folder, name: Name) -> Folder | None:
    """The folder that is the series' own, if it has one."""
    season = folder.season
    home = folder.parent if season or folder.name == str(name.season).zfill(2) else folder
    title = (season and season.series.title) or name.title
    if home.series_nfo or _is_same(title, home.as_series.title):
        return home
    if home.is_shelf or (season and season.series.title):
        return None
    return home if season or not title else None


def _is_same(title: str, other: str) -> bool:
    """One of them may leave out an article, a studio, a country or a year."""
    short, long = sorted((names.key(title), names.key(other)), key=len)
    extra = long.replace(short, "", 1)
    is_slight = extra in ("", "the", "marvels", "us", "uk", "au") or (
        len(extra) == 4 and extra.isdecimal()
    )
    return bool(short) and short in long and is_slight


def _numbers(season: int | None, episode: int | None, name: Name) -> str:
    if episode is None:
        return name.aired.isoformat() if name.aired else ""
    last = name.last_episode if episode == name.episode else None
    if season is None:
        return f"Episodes {episode}-{last}" if last else f"Episode {episode}"
    return f"S{season:02}E{episode:02}" + (f"-E{last:02}" if last else "")


def _series_images(folder: Folder, home: Folder | None, season: int | None) -> list[Path]:
    """Its own first, and then its season's."""
    images = home.images(*_POSTERS) if home else []
    images += folder.images(*_POSTERS) if folder.season else []
    if home and season is not None:
        stem = f"season{season:02}" if season else "season-specials"
        images += home.images(f"{stem}-poster", stem)
    return images


def _first(*numbers: int | None) -> int | None:
    return next((number for number in numbers if number is not None), None)
