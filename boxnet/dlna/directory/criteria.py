"""The properties of an object, and ContentDirectory's languages for searching and sorting by them.

Sets ask about properties of music and photographs too. Those are not errors: no object has them.
"""

import operator
import re
import time
from collections.abc import Callable
from functools import partial

from boxnet import limits
from boxnet.dlna.directory.tree import Node
from boxnet.dlna.upnp.soap import CallError, Code
from boxnet.media.catalog import Entry
from boxnet.media.shelves import folded, natural

Value = str | int | None
Test = Callable[[Node], bool]


def _of_video(read: Callable[[Entry], Value]) -> Callable[[Node], Value]:
    return lambda node: read(node.entry) if node.entry else None


def _date(entry: Entry) -> str:
    if entry.details.year and 1000 <= entry.details.year <= 9999:
        return f"{entry.details.year}-01-01"
    return time.strftime("%Y-%m-%d", time.gmtime(entry.published_at))


ELEMENTS: dict[str, Callable[[Node], Value]] = {
    "dc:title": lambda node: node.title,
    "upnp:class": lambda node: node.kind,
    "dc:date": _of_video(_date),
    "upnp:seriesTitle": _of_video(lambda entry: entry.details.series),
    "upnp:episodeSeason": _of_video(lambda entry: entry.details.season),
    "upnp:episodeNumber": _of_video(lambda entry: entry.details.episode),
}
PROPERTIES = ELEMENTS | {"@id": lambda node: node.id, "@parentID": lambda node: node.parent_id}

_TOKEN = re.compile(r'\s*("(?:[^"\\]|\\.)*"|[()]|[!<>]?=|[<>]|[^\s"()!<>=]+)', re.DOTALL)
_ON_TEXT: dict[str, Callable[[str, str], bool]] = {
    "contains": operator.contains,
    "doesnotcontain": lambda value, wanted: wanted not in value,
    "startswith": str.startswith,
    "derivedfrom": lambda value, wanted: f"{value}.".startswith(f"{wanted}."),
    "=": operator.eq,
    "!=": operator.ne,
}
_ON_ORDER = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


def sort(nodes: list[Node], criteria: str) -> list[Node]:
    """By a list such as `+upnp:class,-dc:date`. Ties keep the order of the shelves."""
    descending: dict[str, bool] = {}
    for text in map(str.strip, criteria.split(",")):
        if (name := text.lstrip("+-")) in PROPERTIES:
            descending.setdefault(name, text.startswith("-"))
    for name, reverse in reversed(descending.items()):
        nodes = sorted(nodes, key=partial(_sort_key, PROPERTIES[name]), reverse=reverse)
    return nodes


def _sort_key(read: Callable[[Node], Value], node: Node) -> str:
    value = read(node)
    return "" if value is None else natural(str(value))


def parse_search(criteria: str) -> Test:
    """Such as `upnp:class derivedfrom "object.item" and dc:title contains "hill"`."""
    criteria = criteria.strip()
    if criteria in ("", "*"):
        return lambda node: True
    tokens: list[str] = []
    position = 0
    while position < len(criteria):
        match = _TOKEN.match(criteria, position)
        if match is None or len(tokens) == limits.MAX_SEARCH_TOKENS:
            raise _invalid()
        tokens.append(match[1])
        position = match.end()
    tokens.reverse()
    test = _either(tokens)
    if tokens:
        raise _invalid()
    return test


def _either(tokens: list[str]) -> Test:
    test = _both(tokens)
    if _take(tokens, "or"):
        other: Test = _either(tokens)
        return lambda node: test(node) or other(node)
    return test


def _both(tokens: list[str]) -> Test:
    if _take(tokens, "("):
        test = _either(tokens)
        if not _take(tokens, ")"):
            raise _invalid()
    elif len(tokens) >= 3:
        test = _comparison(tokens.pop(), tokens.pop().lower(), tokens.pop())
    else:
        raise _invalid()
    if _take(tokens, "and"):
        other: Test = _both(tokens)
        return lambda node: test(node) and other(node)
    return test


def _take(tokens: list[str], word: str) -> bool:
    return bool(tokens and tokens[-1].lower() == word and tokens.pop())


def _comparison(name: str, relation: str, operand: str) -> Test:
    read: Callable[[Node], Value] = PROPERTIES.get(name, lambda node: None)
    if relation == "exists" and operand.lower() in ("true", "false"):
        return lambda node: (read(node) is not None) == (operand.lower() == "true")
    compare = _ON_TEXT.get(relation) or _ON_ORDER.get(relation)
    if compare is None or not operand.startswith('"'):
        raise _invalid()
    form = folded if relation in _ON_TEXT else natural
    wanted = form(re.sub(r"\\(.)", r"\1", operand[1:-1]))
    return lambda node: (value := read(node)) is not None and compare(form(str(value)), wanted)


def _invalid() -> CallError:
    return CallError(Code.INVALID_SEARCH, "The search is malformed, or too long.")
