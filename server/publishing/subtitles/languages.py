"""The words by which files and tracks give their language, through langcodes."""

import re
from functools import lru_cache

import langcodes

# What subtitle sites and rippers write in place of a standard code or name.
_CUSTOMS = {
    **dict.fromkeys(("pb", "pob", "ptb", "ptbr", "brazilian"), "pt-BR"),
    **dict.fromkeys(("chs", "cht", "cn"), "zh"),
    **dict.fromkeys(("castellano", "castilian", "esp"), "es"),
    **{"latino": "es-419", "jp": "ja", "jap": "ja", "gr": "el", "cz": "cs", "dk": "da", "ua": "uk"},
}
# Nearly any three letters are the code of some language, and few of those have subtitles.
_MIN_WRITERS = 1_000_000


@lru_cache(1024)
def language_tag(word: str) -> str | None:
    """The BCP 47 tag that a lower-case code or name stands for."""
    if word in _CUSTOMS:
        return _CUSTOMS[word]
    try:
        if not re.fullmatch("[a-z]{1,3}", word):
            language = langcodes.find(word)
        elif not (language := langcodes.get(word)).is_valid():
            return None
    except (LookupError, ValueError):
        return None
    code = language.language
    if code and (len(code) == 2 or language.writing_population() >= _MIN_WRITERS):
        return language.to_tag()
    return None


@lru_cache(1024)
def language_name(code: str) -> str:
    """The language's own name for itself."""
    name = langcodes.get(code).autonym()
    return name if code == "ka" else name[:1].upper() + name[1:]  # Georgian has no capitals.
