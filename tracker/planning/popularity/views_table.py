"""Reading a table of titles and views, however a spreadsheet saved it.

The header is the first row with both columns, under whichever delimiter makes it so. The decimal
mark is the one under which every number makes sense.
"""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from boxnet import limits
from boxnet.errors import BoxnetError
from boxnet.files import read_limited
from boxnet.text import decode_text

_DELIMITERS = ",;\t|"
_COLUMNS = ("title", "views")
_TOTALS = ("total", "totals", "grand total", "sum")
_INVISIBLE = "\ufeff\u200b\u200e\u200f\u2060"


class Row(NamedTuple):
    number: int  # as a spreadsheet shows it
    title: str
    views: float


class _Cells(NamedTuple):
    number: int
    title: str
    views: str


def read_views(path: Path, encoding: str | None = None, decimal: str | None = None) -> list[Row]:
    data = read_limited(path, limits.MAX_CSV_BYTES)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise BoxnetError(f"{path} is a workbook or an archive. Save the sheet as CSV.")
    text = decode_text(data, str(path), encoding)
    delimiter = _delimiter(text, path)
    cells = list(islice(_cells(text, delimiter, path), limits.MAX_CATALOG_VIDEOS + 2))
    if not cells:
        raise BoxnetError(f"{path} has no rows below its header. Add a row for each title.")
    rows = _without_total(_numbers(cells, delimiter, decimal, path))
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


def tidy(text: str) -> str:
    """Compose accents, and take what cannot be seen off both ends."""
    return unicodedata.normalize("NFC", text).strip().strip(_INVISIBLE).strip()


def _records(text: str, delimiter: str, path: Path) -> Iterator[tuple[int, list[str]]]:
    number = 0
    try:
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        for number, record in enumerate(reader, 1):
            yield number, [tidy(cell) for cell in record]
    except csv.Error as error:
        raise BoxnetError(
            f"{path}, row {number + 1}: {error}. Look for a quote that is not closed."
        ) from None


def _is_header(record: list[str]) -> bool:
    return set(_COLUMNS) <= {cell.casefold() for cell in record}


def _delimiter(text: str, path: Path) -> str:
    for delimiter in _DELIMITERS:
        records = islice(_records(text, delimiter, path), limits.MAX_CSV_HEADER_ROW)
        if any(_is_header(record) for _, record in records):
            return delimiter
    raise BoxnetError(
        f"{path} has no header row with the columns title and views. Start it with: title,views"
    )


def _cells(text: str, delimiter: str, path: Path) -> Iterator[_Cells]:
    records = _records(text, delimiter, path)
    number, header = next(row for row in records if _is_header(row[1]))
    header = [cell.casefold() for cell in header]
    for column in _COLUMNS:
        if header.count(column) > 1:
            raise BoxnetError(f"{path}, row {number}: two columns are called {column}. Keep one.")
    for number, record in records:
        if not any(record) or _is_header(record):
            continue
        where = f"{path}, row {number}"
        if any(record[len(header) :]):
            raise BoxnetError(
                f"{where} has more cells than the header. "
                f"Put double quotes around a title or number that contains {delimiter!r}."
            )
        record += [""] * len(header)
        title, views = (record[header.index(column)] for column in _COLUMNS)
        if not title:
            raise BoxnetError(f"{where} has no title. Give it one, or remove the row.")
        if len(title) > limits.MAX_TITLE_CHARS:
            raise BoxnetError(
                f"{where}: the title is over {limits.MAX_TITLE_CHARS} characters long. "
                "Look for a quote that is not closed."
            )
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
