"""What all commands share in printing. In a terminal, a control character would be a command."""

import re
from collections.abc import Sequence

SHORT_ID_CHARS = 12
# Controls, line separators, lone surrogates, and the marks that reorder the rest of a line.
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]+")


def plain(text: str) -> str:
    """Other people's text, made safe to print."""
    return _UNPRINTABLE.sub(" ", text).strip()


def format_duration(seconds: float) -> str:
    minutes, second = divmod(round(seconds), 60)
    hours, minute = divmod(minutes, 60)
    return f"{hours}:{minute:02}:{second:02}" if hours else f"{minute}:{second:02}"


def print_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    """Figures, aligned to the right, and a last column of titles."""
    lines = [header, *rows]
    widths = [max(len(line[column]) for line in lines) for column in range(len(header) - 1)]
    for *figures, title in lines:
        print(*map(str.rjust, figures, widths), plain(title), sep="  ")
