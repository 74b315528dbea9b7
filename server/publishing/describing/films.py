"""The title and year of a video that is no episode. One that shows neither keeps its plain name."""

import re
from typing import NamedTuple

from boxnet.media.details import Details
from server.publishing.describing import names, releases
from server.publishing.describing.description import Description, joined
from server.publishing.describing.folders import Folder
from server.publishing.describing.names import Name
from server.publishing.describing.nfo import Facts

_POSTERS = ("poster", "folder", "cover", "default", "movie")
_MAX_VERSIONS = 16  # that one is compared with
_FROM_A_CAMERA = re.compile(r"(img|vid|mov|mvi|dsc|dji|pxl|gopr|g[hx])[-_]?\d{4}|\d{8}", re.I)


class Film(NamedTuple):
    title: str  # without edition or part; empty if it is not known to be a film
    description: Description


def describe_film(folder: Folder, stem: str, facts: Facts | None) -> Film:
    name, whole = names.film(stem), names.without_part(stem)
    images = folder.images(f"{stem}-poster", f"{whole}-poster", stem, whole, f"{stem}-thumb")
    facts = facts or (folder.nfo(whole) if whole != stem else None)
    part = names.part_in(stem) if _versions(folder, stem)[1:] else ""
    if home := _own_folder(folder, stem):
        part = part if home is folder else names.part_in(folder.name)
        facts = facts or home.nfo("movie") or home.nfo(home.name)
        images += home.images(*_POSTERS)
        if _is_named_by(home, name, stem):
            name = Name(
                home.as_film.title,
                home.as_film.year,
                rest=name.rest or home.as_film.rest,
                tags=name.tags,
            )
    facts = facts or Facts()
    title = facts.title or name.title
    others = [names.film(each) for each in _versions(folder, stem) if each != stem]
    edition = releases.edition_in(name.tags) if others else ""
    is_twin = any(
        (one.rest, releases.edition_in(one.tags)) == (name.rest, edition) for one in others
    )
    labels = (
        edition,
        name.rest,
        "" if part in name.rest or part in title else part,
        releases.picture_size(stem) if is_twin else "",
    )
    display_title = joined(title, ", ".join(filter(None, labels))) if title else None
    details = Details(display_title, year=facts.year or name.year)
    return Film(title, Description(details, facts.plot, tuple(images)))


def _own_folder(folder: Folder, stem: str) -> Folder | None:
    """The folder whose name and whose poster.jpg are this film's."""
    if folder.films and folder.main_film != folder.film_key(stem):
        return None
    return folder.parent if folder.is_disc else folder


def _versions(folder: Folder, stem: str) -> list[str]:
    return folder.films.get(folder.film_key(stem), [])[:_MAX_VERSIONS]


def _is_named_by(home: Folder, name: Name, stem: str) -> bool:
    of_folder = home.as_film
    if not of_folder.year or _FROM_A_CAMERA.match(stem):
        return False
    return name.year in (None, of_folder.year) or names.key(name.title) == names.key(
        of_folder.title
    )
