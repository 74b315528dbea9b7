"""An operator's log of views, as the agenda of a week and the network that it implies."""

import math
import re
import unicodedata
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

from msgspec.structs import replace

from boxnet import limits
from boxnet.errors import BoxnetError
from swarmlab.scenario import Boxes, Scenario
from swarmlab.week.agenda import DAY, Agenda, View
from swarmlab.week.log_times import read_times
from tracker.planning.popularity.sheet import Sheet

_COLUMNS = ("time", "box", "title")


def replay(scenario: Scenario, path: Path) -> tuple[Scenario, Agenda]:
    """The log decides the days, the number of titles, and the number of boxes that watch."""
    if scenario.week is None:
        raise BoxnetError("--views needs a scenario with a [week] table, such as week.")
    views = read_log(path, scenario.videos.seconds)
    boxes, titles = (1 + max(getattr(view, name) for view in views) for name in ("box", "title"))
    idle = sum(group.count for group in scenario.boxes if not group.watch)
    for count, most, what in (
        (boxes + idle, limits.MAX_SCENARIO_BOXES, "boxes"),
        (titles, limits.MAX_SCENARIO_TITLES, "titles"),
    ):
        if count > most:
            raise BoxnetError(f"{path} makes {count:,} {what}, and at most {most:,} are simulated.")
    days = 1 + int(views[-1].at // DAY)
    return replace(
        scenario,
        description=f"{path.name}: {len(views):,} views of {titles:,} titles on {boxes:,} boxes",
        videos=replace(scenario.videos, titles=titles),
        boxes=_resized(scenario.boxes, boxes),
        week=replace(scenario.week, days=days, new_titles_per_day=0),
    ), Agenda(views, {})


def read_log(path: Path, title_seconds: float) -> list[View]:
    """In order of time. A box plays one title at a time, so a view ends the one before."""
    sheet = Sheet(path, _COLUMNS)
    rows = list(sheet.rows("seconds"))
    if not rows:
        raise BoxnetError(f"{path} has no rows below its header. Add a row for each view.")
    for number, row in rows:
        for column in _COLUMNS:
            if not row[column]:
                raise BoxnetError(
                    f"{path}, row {number} has no {column}. Add it, or remove the row."
                )
    times = read_times([(number, row["time"]) for number, row in rows], path)
    midnight = datetime.combine(min(times).date(), datetime.min.time())
    boxes: dict[str, int] = {}
    titles: dict[str, int] = {}
    views: list[View] = []
    latest: dict[int, int] = {}  # by box, the place of its latest view
    for time, (number, row) in sorted(zip(times, rows, strict=True), key=lambda each: each[0]):
        at = (time - midnight).total_seconds()
        box = boxes.setdefault(_same(row["box"]), len(boxes))
        title = titles.setdefault(_same(row["title"]), len(titles))
        seconds = _seconds(row["seconds"], f"{path}, row {number}")
        if (place := latest.get(box)) is not None:
            before = views[place]
            views[place] = before._replace(seconds=min(before.seconds, at - before.at))
        latest[box] = len(views)
        views.append(View(at, box, title, min(seconds, title_seconds)))
    if not (views := [view for view in views if view.seconds]):
        raise BoxnetError(f"Every view in {path} lasts 0 seconds. Remove the column seconds.")
    return views


def _same(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).split()).casefold()


def _seconds(text: str, where: str) -> float:
    if not text:
        return math.inf
    if re.fullmatch(r"\d[.,]\d+E\+\d\d", text):
        return float(text.replace(",", "."))
    # Three digits after a mark are thousands or a fraction, and nothing tells which.
    if match := re.fullmatch(r"'?(\d{1,9})(?:[.,](\d\d?|\d{4,20}))?", text):
        return float(f"{match[1]}.{match[2] or 0}")
    raise BoxnetError(f"{where}: {text!r} is not a plain number of seconds. Write it like 1800.")


def _resized(groups: Sequence[Boxes], watching: int) -> tuple[Boxes, ...]:
    """The kinds of box that watch keep their proportions."""
    total, counted, dealt, resized = sum(each.count for each in groups if each.watch), 0, 0, []
    for group in groups:
        count = group.count
        if group.watch:
            counted += group.count
            count = round(watching * counted / total) - dealt
            dealt += count
        if count:
            resized.append(replace(group, count=count))
    return tuple(resized)
