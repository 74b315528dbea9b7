"""Reading a table of titles and views, however a spreadsheet saved it.

The decimal mark is the one under which every number makes sense.
"""

import math
import re
import unicodedata
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from boxnet import limits
from boxnet.errors import BoxnetError
from tracker.planning.popularity.sheet import Sheet

_TOTALS = ("total", "totals", "grand total", "sum")


class Row(NamedTuple):
    number: int  # as a spreadsheet shows it
    title: str
    views: float


class _Cells(NamedTuple):
    number: int
    title: str
    views: str


def read_views(path: Path, encoding: str | None = None, decimal: str | None = None) -> list[Row]:
    sheet = Sheet(path, ("title", "views"), encoding)
    cells = list(islice(_cells(sheet, path), limits.MAX_CATALOG_VIDEOS + 2))
    if not cells:
        raise BoxnetError(f"{path} has no rows below its header. Add a row for each title.")
    rows = _without_total(_numbers(cells, sheet.delimiter, decimal, path))
    if len(rows) > limits.MAX_CATALOG_VIDEOS:
        raise BoxnetError(f"{path} has over {limits.MAX_CATALOG_VIDEOS:,} titles. Remove some.")
    first: dict[str, int] = {}
    for row in rows:
        if first.setdefault(row.title, row.number) != row.number:
            raise BoxnetError(
                f"{path}, row {row.number}: {row.title!r} is in row {first[row.title]} too. "
                "Keep one row for each title."
            )
    return rows


def _cells(sheet: Sheet, path: Path) -> Iterator[_Cells]:
    for number, row in sheet.rows():
        where, title, views = f"{path}, row {number}", row["title"], row["views"]
        if not title:
            raise BoxnetError(f"{where} has no title. Give it one, or remove the row.")
        if not views:
            raise BoxnetError(f"{where}: {title!r} has no views. Write 0, or remove the row.")
        yield _Cells(number, title, views)


def _number(text: str, decimal: str) -> float | None:
    text = unicodedata.normalize("NFKC", text).removeprefix("'").removeprefix("+")
    group = "[ '’_" + ("," if decimal == "." else ".") + "]"
    # Groups of three, or of two and then three as in India.
    whole = rf"\d*|[1-9]\d{{0,2}}(?:{group}\d{{3}})+|[1-9]\d?(?:{group}\d\d)+{group}\d{{3}}"
    match = re.fullmatch(rf"({whole})(?:[{decimal}](\d*))?([eE][-+]?\d{{1,3}})?", text)
    if not match or not (match[1] or match[2]):
        return None
    value = float(f"0{re.sub(group, '', match[1])}.{match[2] or 0}{match[3] or ''}")
    return value if value <= limits.MAX_CSV_VIEWS else None


def _numbers(cells: list[_Cells], delimiter: str, decimal: str | None, path: Path) -> list[Row]:
    readings = {mark: [_number(cell.views, mark) for cell in cells] for mark in decimal or ".,"}
    for cell, *values in zip(cells, *readings.values(), strict=True):
        if all(value is None for value in values):
            raise BoxnetError(
                f"{path}, row {cell.number}: {cell.views!r} is not a number of views. "
                f"Write a number from 0 to {limits.MAX_CSV_VIEWS:.0e}, such as 1200."
            )
    marks = [mark for mark, values in readings.items() if None not in values]
    if not marks:
        one, other = (cells[values.index(None)] for values in readings.values())
        raise BoxnetError(
            f"{path}: {one.views!r} in row {one.number} and {other.views!r} in row {other.number} "
            "use different decimal marks. Write all numbers the same way."
        )
    if len(marks) > 1:
        # Spreadsheets write semicolons where the comma is the decimal mark. That settles a mark
        # which then separates thousands, but a fraction of a view is too odd to assume.
        marks = ["," if delimiter == ";" else "."]
        for cell, point, comma in zip(cells, *readings.values(), strict=True):
            if point != comma and marks[0] in cell.views:
                raise BoxnetError(
                    f"{path}, row {cell.number}: {cell.views!r} could have a decimal mark or a "
                    "thousands separator. Name the decimal mark: --decimal . or --decimal ,"
                )
    values = readings[marks[0]]
    return [
        Row(cell.number, cell.title, value or 0.0)
        for cell, value in zip(cells, values, strict=True)
    ]


def _without_total(rows: list[Row]) -> list[Row]:
    *others, last = rows
    named_total = last.title.casefold().rstrip(": ") in _TOTALS
    if others and named_total and math.isclose(last.views, sum(row.views for row in others)):
        return others
    return rows
