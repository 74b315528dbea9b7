"""Deciding whether a video is an extra, an episode or a film.

The answer depends on where the file lies, and not on which path led to it, so a season's folder or
one file can be published by itself.
"""

import os
from pathlib import Path
from typing import NamedTuple

from boxnet.media.details import Details
from server.publishing.describing import extras, names
from server.publishing.describing.description import Description, joined
from server.publishing.describing.episodes import describe_episode
from server.publishing.describing.films import describe_film
from server.publishing.describing.folders import Folder, stem_of
from server.publishing.describing.nfo import Facts


class _Owner(NamedTuple):
    title: str
    year: int | None
    is_series: bool = False


class Describer:
    """It remembers what folders hold, so make a new one for each run."""

    def __init__(self) -> None:
        self._folders: dict[Path, Folder] = {}

    def describe(self, path: Path) -> Description:
        place = Path(os.path.abspath(path.parent))  # noqa: PTH100 (a link's own name counts)
        folder, stem = Folder.at(place, self._folders), stem_of(path.name)
        facts = folder.nfo(stem)
        return (
            _describe_extra(folder, stem, facts or Facts())
            or describe_episode(folder, stem, facts)
            or describe_film(folder, stem, facts).description
        )


def _describe_extra(folder: Folder, stem: str, facts: Facts) -> Description | None:
    suffixed = extras.by_suffix(stem)
    owner = _owner_above(folder) or (suffixed and _owner_beside(folder, stem, suffixed.before))
    if not owner:
        return None
    label = names.words(suffixed.before if suffixed else stem)
    if suffixed and (not label or _names_it(suffixed.before, owner, folder)):
        label = suffixed.kind
    title = joined(owner.title)
    details = Details(
        joined(owner.title, (facts.title or label).removeprefix(f"{owner.title} - ")),
        series=title if owner.is_series else None,
        year=owner.year,
        extra_of=title,
    )
    return Description(details, facts.plot, tuple(folder.images(f"{stem}-thumb", stem)))


def _names_it(name: str, owner: _Owner, folder: Folder) -> bool:
    title = names.film(name).title or name
    return name in folder.features or names.key(title) == names.key(owner.title)


def _owner_above(folder: Folder) -> _Owner | None:
    """For `Film/Extras`, and for `Film/Extras/Disc 2`."""
    for inner in (folder, folder.parent):
        if extras.may_be_extras_folder(inner.name) and not inner.series_nfo:
            is_telling = extras.is_extras_folder(inner.name)
            is_for_it = not inner.parent.is_shelf or (is_telling and inner is folder)
            if is_for_it and (owner := _owner_of(inner.parent, is_telling=is_telling)):
                return owner
    return None


def _owner_beside(folder: Folder, stem: str, before: str) -> _Owner | None:
    if names.seasoned_episode(stem) and before not in folder.features:
        return None  # an episode called The Trailer
    namesakes = folder.films.get(folder.film_key(before))
    if namesakes and (owner := _owner_by(folder, namesakes[0])):
        return owner
    if (name := names.film(before)).year:
        return _Owner(name.title, name.year)
    is_numbered = folder.season and names.numbered_episode(stem, "")
    return (
        None
        if is_numbered or folder.is_shelf
        else _owner_of(folder, is_telling=before == folder.name)
    )


def _owner_of(folder: Folder, *, is_telling: bool) -> _Owner | None:
    """The one film or series that a folder is for. Its first video shows which."""
    inner = (each for each in folder.subfolders() if each.season or each.is_disc)
    place = next((each for each in (folder, *inner) if each.features), None)
    if not place:
        name = folder.as_series if folder.is_series else folder.as_film
        return _Owner(name.title, name.year, folder.is_series) if name.title else None
    first, *_, last = [*place.features] * 2
    owner = _owner_by(place, first)
    if owner and owner.is_series:
        other = _owner_by(place, last)
        return owner if other and other.title == owner.title else None
    if not place.main_film:
        return None
    stem = place.films[place.main_film][0]
    is_namesake = names.key(stem) == names.key(folder.name)
    return _owner_by(place, stem) or (_Owner(stem, None) if is_telling and is_namesake else None)


def _owner_by(folder: Folder, stem: str) -> _Owner | None:
    facts = folder.nfo(stem)
    if episode := describe_episode(folder, stem, facts):
        return _Owner(episode.details.series or "", episode.details.year, is_series=True)
    title, film = describe_film(folder, stem, facts)
    return _Owner(title, film.details.year) if title else None
