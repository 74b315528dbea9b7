"""What guessit knows about the names of releases, such as `Heat.1995.PROPER.720p.BluRay-GRP`.

It takes 10 ms for a name, finds an episode in any number, and takes words out of titles such as
Charlotte's Web. So it is asked only about releases, and where possible only about their tags, which
repeat and are remembered.
"""

import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

_SOURCES = r"blu-?ray|(?:b[dr]|dvd|hd|tv|web)-?(?:rip|remux)|web[-. ]?dl|[hps]dtv|remux|dvdscr"
_SIZES = r"(?:360|480|540|576|720|1080|1440|2160)[pi]|4k|uhd|\d{3,4}x\d{3,4}"
_CODECS = r"[xh][. ]?26[45]|hevc|avc|av1|xvid|divx|aac|e?ac3|dts|10bit"
# No title has these, unlike other tags such as WEB, PROPER or FRENCH.
_SURE_TAG = re.compile(rf"(?i)(?<![^\W_])(?:({_SOURCES})|({_SIZES})|{_CODECS})(?![^\W_])")
_LAST_WORD = re.compile(r"([^\W_]+)[\W_]*$")
_TAG_KINDS = ("source", "other", "language", "subtitle_language", "streaming_service", "edition")


def has_tags(name: str) -> bool:
    return bool(_SURE_TAG.search(name))


def is_release(name: str) -> bool:
    """A size or a codec alone is not enough: people call their own videos `Garden 4K` too."""
    has_source = any(tag[1] for tag in _SURE_TAG.finditer(name))
    return has_source or (has_tags(name) and " " not in name and name.count(".") > 1)


def picture_size(name: str) -> str:
    return next((tag[2] for tag in _SURE_TAG.finditer(name) if tag[2]), "")


def before_sure_tags(text: str) -> str:
    return text[: tag.start()] if (tag := _SURE_TAG.search(text)) else text


def before_tags(text: str) -> str:
    """A word that is written as in a title is kept, whatever else it could mean."""
    if not has_tags(text):
        return text
    text = re.sub(r"[(\[][^)\]]*$", "", before_sure_tags(text))
    while (word := _LAST_WORD.search(text)) and not word[1].istitle() and _is_tag(word[1]):
        text = text[: word.start()]
    return text


def edition_in(tags: str) -> str:
    found = guess(f"Film.2000.{tags}.720p").get("edition", []) if tags else []
    return ", ".join(found) if isinstance(found, list) else str(found)


@lru_cache(maxsize=4096)
def guess(name: str) -> Mapping[str, Any]:
    from guessit import guessit  # slow to import, and plain names never need it

    return dict(guessit(f"{name}.mkv"))


def _is_tag(word: str) -> bool:
    # Short words in lower case are also codes of languages and services: it, us, max.
    if word.isdecimal() or (word.islower() and len(word) < 4 and word != "web"):
        return False
    return any(kind in guess(f"Show.S01E01.{word}.x264") for kind in _TAG_KINDS)
