"""Reading the rows of a CSV file by their columns' names, however a spreadsheet saved it.

The header is the first row with all the columns, under whichever delimiter makes it so.
"""

import csv
import io
import unicodedata
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

from boxnet import limits
from boxnet.errors import BoxnetError
from boxnet.files import read_limited
from boxnet.text import decode_text

_DELIMITERS = ",;\t|"
_INVISIBLE = "\ufeff\u200b\u200e\u200f\u2060"


def tidy(text: str) -> str:
    """Compose accents, and take what cannot be seen off both ends."""
    return unicodedata.normalize("NFC", text).strip().strip(_INVISIBLE).strip()


class Sheet:
    def __init__(self, path: Path, columns: Sequence[str], encoding: str | None = None) -> None:
        data = read_limited(path, limits.MAX_CSV_BYTES)
        if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            raise BoxnetError(f"{path} is a workbook or an archive. Save the sheet as CSV.")
        self._path = path
        self._columns = columns
        self._text = decode_text(data, str(path), encoding)
        self.delimiter = self._find_delimiter()

    def rows(self, *optional: str) -> Iterator[tuple[int, dict[str, str]]]:
        """Each with its number, as a spreadsheet shows it. An absent column's cells are empty."""
        path, wanted, records = (
            self._path,
            (*self._columns, *optional),
            self._records(self.delimiter),
        )
        number, header = next(row for row in records if self._is_header(row[1]))
        header = [cell.casefold() for cell in header]
        for column in wanted:
            if header.count(column) > 1:
                raise BoxnetError(
                    f"{path}, row {number}: two columns are called {column}. Keep one."
                )
        for number, record in records:
            if not any(record) or self._is_header(record):
                continue
            where = f"{path}, row {number}"
            if any(record[len(header) :]):
                raise BoxnetError(
                    f"{where} has more cells than the header. "
                    f"Put double quotes around a title or number that contains {self.delimiter!r}."
                )
            cells = dict(zip(header, record, strict=False))
            if len(cells.get("title", "")) > limits.MAX_TITLE_CHARS:
                raise BoxnetError(
                    f"{where}: the title is over {limits.MAX_TITLE_CHARS} characters long. "
                    "Look for a quote that is not closed."
                )
            yield number, {column: cells.get(column, "") for column in wanted}

    def _records(self, delimiter: str) -> Iterator[tuple[int, list[str]]]:
        number = 0
        try:
            reader = csv.reader(io.StringIO(self._text), delimiter=delimiter, skipinitialspace=True)
            for number, record in enumerate(reader, 1):
                yield number, [tidy(cell) for cell in record]
        except csv.Error as error:
            raise BoxnetError(
                f"{self._path}, row {number + 1}: {error}. Look for a quote that is not closed."
            ) from None

    def _is_header(self, record: list[str]) -> bool:
        return set(self._columns) <= {cell.casefold() for cell in record}

    def _find_delimiter(self) -> str:
        for delimiter in _DELIMITERS:
            records = islice(self._records(delimiter), limits.MAX_CSV_HEADER_ROW)
            if any(self._is_header(record) for _, record in records):
                return delimiter
        *others, last = self._columns
        raise BoxnetError(
            f"{self._path} has no header row with the columns {', '.join(others)} and {last}. "
            f"Start it with: {','.join(self._columns)}"
        )
