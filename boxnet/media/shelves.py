"""A catalog's titles in the groups and the order in which people see them."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import groupby

from boxnet.media.catalog import Entry
from boxnet.media.details import SEPARATOR


@dataclass(frozen=True)
class Season:
    number: int | None
    episodes: list[Entry]

    @property
    def name(self) -> str:
        return {None: "Episodes", 0: "Specials"}.get(self.number, f"Season {self.number}")


@dataclass(frozen=True)
class Series:
    name: str  # with its year if a remake shares it, so that no two have the same
    seasons: list[Season]  # specials last
    extras: list[Entry] = field(default_factory=list)

    @property
    def entries(self) -> list[Entry]:
        return [episode for season in self.seasons for episode in season.episodes] + self.extras


@dataclass(frozen=True)
class Film:
    """Any video that is in no series, and is not an extra of one that is published."""

    entry: Entry
    extras: list[Entry] = field(default_factory=list)

    @property
    def entries(self) -> list[Entry]:
        return [self.entry, *self.extras]


class Shelves:
    """Each entry is in exactly one of `series` and `films`, which are in order of name."""

    def __init__(self, entries: Iterable[Entry]) -> None:
        by_series: dict[str, list[Entry]] = defaultdict(list)
        others: list[Entry] = []
        for entry in sorted(entries, key=_title_order):
            name = entry.details.series
            (by_series[folded(name)] if name else others).append(entry)
        self.series = sorted(
            (series for alike in by_series.values() for series in _series_of(alike)),
            key=lambda series: natural(series.name),
        )
        self.films = _films_of(others)

    @property
    def entries(self) -> list[Entry]:
        shelved: list[Series | Film] = [*self.series, *self.films]
        return [entry for each in shelved for entry in each.entries]


def episode_after(episode: Entry, entries: Collection[Entry]) -> Entry | None:
    """The one that a viewer goes on to: not a second copy, nor a special after the last season."""
    own = episode.details
    if not own.series:
        return None
    names = {each.details.series for each in entries if each.details.series}
    spellings = {name for name in names if folded(name) == folded(own.series)}
    alike = [each for each in entries if each.details.series in spellings]
    for series in Shelves(alike).series:
        episodes = [each for season in series.seasons for each in season.episodes]
        for after in episodes[episodes.index(episode) + 1 :] if episode in episodes else ():
            if own.episode is None or _episode_order(after) != _episode_order(episode):
                return after if (own.season == 0) == (after.details.season == 0) else None
    return None


def short_title(entry: Entry) -> str:
    """For under the heading of its series or film, such as "S02E10 - The Flood"."""
    heading = entry.details.series or entry.details.extra_of
    return entry.display_title.removeprefix(heading + SEPARATOR if heading else "")


def _series_of(alike: list[Entry]) -> Iterator[Series]:
    """Years alone do not tell a remake, since a series runs for several. Repeated numbers do."""
    name, years = alike[0].details.series or "", defaultdict(set)
    for details in (entry.details for entry in alike):
        if details.episode is not None and details.year:
            years[details.season, details.episode].add(details.year)
    is_remade = any(len(found) > 1 for found in years.values())
    by_year = defaultdict(list)
    for entry in alike:
        by_year[entry.details.year if is_remade else None].append(entry)
    for year, entries in by_year.items():
        episodes = sorted((one for one in entries if not one.details.extra_of), key=_episode_order)
        seasons = groupby(episodes, lambda episode: episode.details.season)
        yield Series(
            f"{name} ({year})" if year else name,
            [Season(number, list(inside)) for number, inside in seasons],
            [one for one in entries if one.details.extra_of],
        )


def _films_of(entries: list[Entry]) -> list[Film]:
    films = {entry.id: Film(entry) for entry in entries}
    # An extra names its film without the edition or part that may follow the title.
    owners: dict[tuple[str, int | None], Film] = {}
    for film in films.values():
        title, details = film.entry.display_title, film.entry.details
        for name in () if details.extra_of else (title, title.rpartition(SEPARATOR)[0]):
            owners.setdefault((name, details.year), film)
    for entry in entries:
        if (name := entry.details.extra_of or "") and (
            owner := owners.get((name, entry.details.year))
        ):
            owner.extras.append(films.pop(entry.id).entry)
    return list(films.values())


def _title_order(entry: Entry) -> tuple[str, int, bytes]:
    return natural(entry.display_title), entry.details.year or 0, entry.id


def _episode_order(entry: Entry) -> tuple[bool, int, bool, int]:
    """Those with no number keep the order of their titles, which for dated ones is by date."""
    season, episode = entry.details.season, entry.details.episode
    return season == 0, season or 0, episode is None, episode or 0


def natural(name: str) -> str:
    """With episode 2 before episode 10, and É among the Es."""
    return re.sub(r"[0-9]+", lambda digits: digits[0].zfill(8), folded(name))


def folded(name: str) -> str:
    return re.sub(r"[\u0300-\u036f]", "", unicodedata.normalize("NFKD", name.casefold()))
