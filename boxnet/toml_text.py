"""TOML as people type it, for configuration files and scenarios."""

import re
import unicodedata
from collections.abc import Iterable
from typing import Any

from boxnet.errors import BoxnetError

_SETTING = re.compile(r"\s*([\w-]+)\s*[=:]\s*(.*?)\s*(?:\s#.*)?")
_CURLY_QUOTED = re.compile(r"[“”„‘’«]([^\"“”]*)[“”‘’»]")


def parse_toml(text: str, name: str) -> dict[str, Any]:
    """Errors name the line and its key, and not its value, which may be a secret."""
    import tomllib  # most boxes have no such file, and little memory

    try:
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            text = "\n".join(map(_mended, text.split("\n")))
            return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        lines, place = text.rstrip().split("\n"), re.search(r"\(at line ([0-9]+)", str(error))
        number = min(int(place[1]), len(lines)) if place else len(lines)
        remedy = _remedy(lines[number - 1].strip(), str(error))
        raise BoxnetError(f"{name}, line {number}: {remedy}") from None
    except (ValueError, RecursionError):
        raise BoxnetError(
            f"{name} has too long a number, or too many brackets. Check that it is the right file."
        ) from None


def same_word(typed: str, choices: Iterable[object]) -> str:
    """The choice that differs only in case, spacing, hyphens or underscores. Or else `typed`."""
    words = (each for each in choices if isinstance(each, str))
    return next((word for word in words if _bare(word) == _bare(typed)), typed)


def _bare(word: str) -> str:
    plain = unicodedata.normalize("NFKC", word).casefold()
    return " ".join(re.sub(r"[-_\u2010-\u2015]", " ", plain).split())


def _mended(line: str) -> str:
    """Undoes what editors and web pages do: no-break spaces, curly quotes and capitals."""
    line = line.strip()
    if not (setting := re.fullmatch(r"([\w-]+)\s*=\s*(.*)", line)):
        return line
    key, value = setting.groups()
    if value[:1] not in "\"'":
        value = _CURLY_QUOTED.sub(r'"\1"', value)
        value = re.sub(r"(?i)^(true|false)\b", lambda word: word[0].lower(), value)
    return f"{key} = {value}"


def _remedy(line: str, complaint: str) -> str:
    if line.startswith("["):
        if "twice" in complaint or "overwrite" in complaint:
            return f"{line} appears twice. Merge the two, or write each of a list as [[name]]."
        return "that is not a heading. Write it like [name], on a line of its own."
    if not (setting := _SETTING.fullmatch(line)):
        return 'that is not a setting. Write it like name = "value", or begin a comment with #.'
    key, value = setting.groups()
    if "overwrite" in complaint:
        return f"{key} is set twice. Remove one."
    if not re.match(r"[\w-]+ =", line):
        return f"write {key} = VALUE, with an equals sign."
    if "\\" in value:
        return f"put a value with backslashes in single quotes: {key} = '...'."
    if re.fullmatch(r"[-+]?[0-9.,][0-9.,'\s]*", value):
        return f"write {key} as a plain number, like 1500 or 0.5, with no comma or space."
    if value.startswith("["):
        return f'write the list like {key} = ["one", "another"].'
    return f'put the value between straight quotes, with nothing after them: {key} = "...".'
