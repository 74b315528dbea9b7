"""Reading the times of a log, as the clocks in its homes showed them.

Whether the day or the month comes first is settled by the reading under which every row is a date,
and all are close enough together to be one log.
"""

import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from boxnet import limits
from boxnet.errors import BoxnetError

_CLOCK = r"(\d\d?):(\d\d)(?::(\d\d)(?:[.,]\d+)?)? ?([AP]\.?M\.?)? ?(Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)?"
_TIME = re.compile(rf"(.+?)(?:T|,? ){_CLOCK}")
_UNIX = re.compile(r"(\d{10})(?:\d{3}|[.,]\d+)?")  # in seconds, or milliseconds
_PLAIN_DATES = ("%Y %m %d", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d %b %y")
_DAY_FIRST, _MONTH_FIRST = ("%d %m %Y", "%d %m %y"), ("%m %d %Y", "%m %d %y")


def read_times(cells: Sequence[tuple[int, str]], path: Path) -> list[datetime]:
    """`cells` are numbered by row."""
    readings = [[_time(text, order) for _, text in cells] for order in (_DAY_FIRST, _MONTH_FIRST)]
    whole = [times for each in readings if len(times := list(filter(None, each))) == len(cells)]
    if not whole:
        number, text = cells[max(each.index(None) for each in readings)]
        raise BoxnetError(
            f"{path}, row {number}: {text!r} is not a date and time like the others. "
            "Write it like 2031-01-31 20:15."
        )
    fitting = [times for times in whole if max(_days(times)) < limits.MAX_SCENARIO_DAYS]
    if not fitting:
        raise BoxnetError(
            f"{path} runs from {min(whole[0]):%Y-%m-%d} to {max(whole[0]):%Y-%m-%d}, and at most "
            f"{limits.MAX_SCENARIO_DAYS} days are replayed. Remove some rows."
        )
    if _days(fitting[0]) != _days(fitting[-1]):
        number, text = next(cell for cell, a, b in zip(cells, *fitting, strict=True) if a != b)
        raise BoxnetError(
            f"{path}, row {number}: {text!r} could have the day or the month first. "
            "Write dates like 2031-01-31."
        )
    return fitting[0]


def _days(times: Sequence[datetime]) -> list[int]:
    first = min(times).date()
    return [(time.date() - first).days for time in times]


def _time(text: str, order: tuple[str, ...]) -> datetime | None:
    text = " ".join(unicodedata.normalize("NFKC", text).upper().split()).removeprefix("'")
    if match := _UNIX.fullmatch(text):
        return datetime.fromtimestamp(int(match[1]))
    if not (match := _TIME.fullmatch(text)):
        return None
    date, hour, minute, second, half, zone = match.groups()
    hours = int(hour) % 12 + 12 * half.startswith("P") if half else int(hour)
    words = " ".join(re.split("[-/., ]+", date))
    # Nobody writes the month first with points.
    for layout in (*_PLAIN_DATES, *(_DAY_FIRST if "." in date else order)):
        with suppress(ValueError, OverflowError, OSError):
            time = datetime.strptime(words, layout)
            time = time.replace(hour=hours, minute=int(minute), second=int(second or 0))
            if zone in ("Z", "UTC", "GMT"):  # which says nothing of when the evening was
                return time.replace(tzinfo=UTC).astimezone().replace(tzinfo=None)
            return time
    return None
