"""Showing other people's text in a terminal, where a control character would be a command."""

import re
from collections.abc import Iterable

# Controls, line separators, lone surrogates, and the marks that reorder the rest of a line.
UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]+")


def plain(text: str) -> str:
    return UNPRINTABLE.sub(" ", text).strip()


def format_duration(seconds: float) -> str:
    minutes, second = divmod(round(seconds), 60)
    hours, minute = divmod(minutes, 60)
    return f"{hours}:{minute:02}:{second:02}" if hours else f"{minute}:{second:02}"


def print_rows(rows: Iterable[tuple[str, str]]) -> None:
    for label, text in rows:
        print(f"{label:<13} {plain(text)}")
