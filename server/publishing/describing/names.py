"""What one name says by itself. A name that follows no convention says nothing."""

import re
import unicodedata
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from functools import lru_cache

from server.publishing.describing import releases

SEASON_WORDS = (
    "season|series|staffel|saison|temporada|stagione|seizoen|s[äæe]song?|sæson|kausi|sezon[au]?l?"
    "|sezóna|s[ée]rie|řada|[ée]vad|сезон|σεζόν|κύκλος|עונה|الموسم|シーズン|시즌"
)
_EPISODE_WORDS = (
    "[ée]pisode|epis[oó]dio|ep|folge|cap[ií]tulo|aflevering|afl|avsnitt|afsnit|jakso|odcinek|bölüm"
    "|серия|эпизод"
)
_START, _END, _GAP = r"(?<![^\W_])", r"(?![^\W_])", r"[-._, ]*"
_NUMBER = r"(?P<episode>\d{1,4})"
_AGAIN = r"(?:[-._ ]?e|[-._ ]*s\d+e|-?x|(?:-| - )\d\d?x|-(?=\d\d\b))"
_FURTHER = rf"(?:{_AGAIN}(?P<last>\d{{1,3}})(?![\dpi]))*"
_VERSION = r"(?:v\d)?"


def _patterns(*patterns: str) -> list[re.Pattern[str]]:
    return [re.compile(pattern, re.IGNORECASE) for pattern in patterns]


_WITH_SEASON = _patterns(
    rf"{_START}s(?P<season>\d{{1,4}}){_GAP}x?ep?{_NUMBER}(?!\d){_FURTHER}{_VERSION}",
    rf"{_START}(?:{SEASON_WORDS}){_GAP}(?P<season>\d{{1,4}}){_GAP}(?:{_EPISODE_WORDS}|e){_GAP}"
    rf"{_NUMBER}{_END}",
    rf"{_START}(?P<season>\d\d?)x(?P<episode>\d{{2,3}}){_FURTHER}{_END}(?! \(\d{{4}}\))",
    rf"{_START}s(?P<season>\d\d?) - {_NUMBER}{_VERSION}{_END}",
)
_CALLED_EPISODE = _patterns(
    rf"{_START}(?:(?:{_EPISODE_WORDS}){_GAP}|e(?=\d\d)){_NUMBER}{_FURTHER}{_VERSION}{_END}",
    rf"第{_NUMBER}[話话集]",
    rf"{_START}{_NUMBER}[._ ]*(?:серия|bölüm|화){_END}",
)
_AFTER_DASH = _patterns(rf"[ _]-[ _]{_NUMBER}(?:-(?P<last>\d{{2,4}}))?{_VERSION}(?=[ _\[(]|$)")
_BARE = _patterns(
    rf"^(?P<season>[1-9])(?:x|[-.](?=\d\d{_END})){_NUMBER}{_END}",
    rf"^e?{_NUMBER}(?:-(?P<last>\d\d))?{_VERSION}{_END}",
    rf"{_START}(?P<episode>0\d{{1,3}}|\d{{1,4}}(?=$| - )){_VERSION}{_END}",
)
_DATE = re.compile(r"(?<!\d)((?:19|20)\d\d)[-._ ](\d\d)[-._ ](\d\d)(?!\d)")
_DAY_FIRST = re.compile(r"(?<!\d)(\d\d)[-.](\d\d)[-.]((?:19|20)\d\d)(?!\d)")
_YEAR = r"(?:18[89]|19\d|20\d)\d"
_BRACKETED_YEAR = re.compile(rf"[(\[]({_YEAR})(?: ?[-–] ?(?:{_YEAR})?)?[)\]]")
_BARE_YEAR = re.compile(rf"(?<=[-._ (])({_YEAR}){_END}")
_PART = re.compile(rf"(?i){_START}(?:cd|dvd|part|pt|dis[ck])[-._ ]?(\d\d?|[a-d]){_END}")
_EDITION = re.compile(r"\{edition-([^}]*)\}", re.IGNORECASE)
_LABELS = re.compile(r"(?i) ?[\[{](?:imdb|tmdb|tvdb|anidb|edition)[^\]}]*[\]}]|^www\.\S+ +- +")
_GROUP = re.compile(r"^\[[^\]]*\][-._ ]*(?=[^\W\d]|\d+[^\W\d]|\d+ )")
_ALL_SEASONS = re.compile(r"(?i)[-._ (]+(?:complete(?: series)?\b|(?:s|seasons? )\d+-s?\d+).*")
_BRACKETS = re.compile(rf"\[(?!{_YEAR}\])[^\]]*\]")


@dataclass(frozen=True)
class Name:
    title: str = ""  # of the film or the series
    year: int | None = None
    season: int | None = None
    episode: int | None = None
    last_episode: int | None = None  # of several in one file
    aired: date | None = None
    rest: str = ""  # an episode's own title, or a film's edition and part
    tags: str = ""  # of a film's release, which may name an edition


def key(title: str) -> str:
    """Titles match whatever their case, accents and punctuation."""
    return re.sub(
        r"[\W_]+", "", unicodedata.normalize("NFKD", title.casefold().replace("&", "and"))
    )


def seasoned_episode(name: str) -> Name | None:
    """S01E02 and its kin, which mean an episode wherever they lie."""
    return _episode(name, _WITH_SEASON)


def called_episode(name: str) -> Name | None:
    return _episode(name, _CALLED_EPISODE)


def dashed_episode(name: str) -> Name | None:
    """`Show - 012`, as series that count their episodes straight through are named."""
    found = None if re.match(r"\d+ - (?!\d)", name) else _episode(name, _AFTER_DASH)
    return found if found and not is_year(found.episode) else None


def numbered_episode(name: str, series: str) -> Name | None:
    """Any number will do, so ask only about what lies in a series' folder."""
    if words := re.findall(r"[^\W_]+", series):  # which may be called 24, or Babylon 5
        own_name = r"(?i)^\W*" + r"[\W_]*".join(words) + r"\b(?=.*\d)[-._ ]*"
        name = re.sub(own_name, "", _BRACKETED_YEAR.sub("", _unlabelled(name)))
    name = releases.before_tags(_BRACKETS.sub("", name)).strip()
    found = _episode(name, _BARE)
    return found if found and not is_year(found.episode) else None


def dated_episode(name: str) -> Name | None:
    name = _unlabelled(name)
    for pattern, order in ((_DATE, (1, 2, 3)), (_DAY_FIRST, (3, 2, 1))):
        if match := pattern.search(name):
            with suppress(ValueError):
                return replace(_around(name, match), aired=date(*map(int, match.group(*order))))
    return None


def released_episode(name: str) -> Name | None:
    """Without a season, but with a group's name or tags, which no home video has."""
    has_group = bool(_GROUP.match(name))
    if not (has_group or releases.is_release(name)):
        return None
    found = dated_episode(name) or (dashed_episode(name) if has_group else None)
    if found or film(name).year:
        return found
    if (found := called_episode(name)) or not re.search("(?i)[hps]dtv", name):
        return found
    guess = releases.guess(name)  # such as Show.102.HDTV
    title, season, episode = (guess.get(each) for each in ("title", "season", "episode"))
    if isinstance(title, str) and isinstance(episode, int) and isinstance(season, int | None):
        return Name(_title(title), None, season, episode, rest=str(guess.get("episode_title", "")))
    return None


@lru_cache(maxsize=1 << 16)
def film(name: str) -> Name:
    """`Summer 2019` is not known to be a film. `Summer (2019)` and `Summer.2019.720p` are."""
    edition, name = _EDITION.search(name), _unlabelled(name)
    year = _BRACKETED_YEAR.search(name, 1) or _release_year(name)
    if year:
        title, tail = _title(name[: year.start()]), name[year.end() :]
    elif releases.is_release(name):
        title, tail = _title(releases.before_tags(name)), name[len(releases.before_tags(name)) :]
    else:
        return Name()
    is_bracketed = year and year[0] != year[1]  # after which people write what they like
    label = edition[1] if edition else _label(tail) if is_bracketed else ""
    rest = ", ".join(filter(None, (label, part_in(tail))))
    tags = "" if label else without_part(releases.before_sure_tags(tail)).strip("[]() ")
    return Name(title, int(year[1]) if year else None, rest=rest, tags=tags) if title else Name()


def series(name: str) -> Name:
    """From a series' folder, or from what stands before an episode's number."""
    name = _ALL_SEASONS.sub("", _unlabelled(name)).rstrip("-._ ([")
    year = _BRACKETED_YEAR.search(name, 1) or re.search(rf"(?<=\w\.)({_YEAR})$", name)
    if year and is_year(int(year[1])):
        return Name(_title(name[: year.start()]), int(year[1]))
    return Name(_title(releases.before_tags(name)))


def part_in(name: str) -> str:
    return f"Part {part[1].lstrip('0').upper()}" if (part := _PART.search(name)) else ""


def without_part(name: str) -> str:
    return _PART.sub("", name).strip("-._ ")


def words(text: str) -> str:
    """Dots and underscores stand for spaces only in a name that has none."""
    text = text.lstrip("-–._, )]").rstrip("-–_, ([")
    if " " not in text:
        text = re.sub(
            r"(?<![^\W_])((?:[A-Z]\.){2,}(?:[A-Z]$)?)|[._]", lambda dot: f"{dot[1] or ''} ", text
        )
    return " ".join(text.split()).rstrip("-– ")


def is_year(number: int | None) -> bool:
    """Blade Runner 2049 is a title."""
    return number is not None and 1888 <= number <= date.today().year + 2


def _episode(name: str, patterns: list[re.Pattern[str]]) -> Name | None:
    name = _unlabelled(name)
    if not (match := next(filter(None, (each.search(name) for each in patterns)), None)):
        return None
    numbers = {part: int(digits) for part, digits in match.groupdict().items() if digits}
    episode, last = numbers["episode"], numbers.get("last", 0)
    return replace(
        _around(name, match),
        season=numbers.get("season"),
        episode=episode,
        last_episode=last if last > episode else None,
    )


def _around(name: str, match: re.Match[str]) -> Name:
    after = releases.before_tags(name[match.end() :])
    return replace(series(name[: match.start()]), rest=words(_BRACKETS.sub("", after)))


def _release_year(name: str) -> re.Match[str] | None:
    """The last before the tags, since a title may hold one too."""
    head = releases.before_sure_tags(name)
    years = [each for each in _BARE_YEAR.finditer(head) if is_year(int(each[1]))]
    if not years or _DATE.search(head) or _DAY_FIRST.search(head):
        return None
    if releases.is_release(name) or releases.picture_size(name).endswith("p"):
        return years[-1]
    is_dotted = " " not in name and name[years[-1].start() - 1] == "." and not name.islower()
    tail = without_part(name[years[-1].end() :])
    return years[-1] if is_dotted and (not tail or releases.edition_in(tail)) else None


def _label(tail: str) -> str:
    label = words(without_part(releases.before_tags(_BRACKETS.sub("", tail))))
    return label[1:].removesuffix(")") if label.startswith("(") else label


def _unlabelled(name: str) -> str:
    return _GROUP.sub("", _LABELS.sub("", name))


def _title(text: str) -> str:
    text = words(_BRACKETS.sub("", text)) or words(text)
    return re.sub(r"(?<!\S)\w", lambda first: first[0].upper(), text) if text.islower() else text
