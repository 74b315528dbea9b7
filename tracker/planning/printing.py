"""Plain tables for the terminal. The last column holds titles, which must stay text."""

import unicodedata
from collections.abc import Sequence


def print_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    lines = [header, *rows]
    widths = [max(len(line[column]) for line in lines) for column in range(len(header) - 1)]
    for *figures, title in lines:
        print(*map(str.rjust, figures, widths), printable(title), sep="  ")


def printable(text: str) -> str:
    unsafe = ("Cc", "Zl", "Zp")
    return "".join(repr(c)[1:-1] if unicodedata.category(c) in unsafe else c for c in text)
