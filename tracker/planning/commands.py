"""`boxnet plan`."""

import json as json_module
import math
from pathlib import Path
from typing import Any, Literal

from boxnet import limits
from boxnet.cli.arguments import Flag, require
from boxnet.cli.options import parsed
from boxnet.cli.terminal import print_table
from boxnet.errors import BoxnetError
from tracker.planning.model import BoxProfile, Title


def plan(
    *,
    boxes: int,
    popularity: Path | None = None,
    titles: int | None = None,
    zipf: float = 1.0,
    capacity: float | None = None,
    storage: str | None = None,
    load: float | None = None,
    upload: str = "5Mbit",
    bitrate: str = "4Mbit",
    duration: str = "90min",
    uptime: float = 1.0,
    model: Literal["stripes", "dyaberi"] = "stripes",
    seed: int = 0,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
    json: Flag = False,
) -> None:
    """Predict the server share, and what boxes should store. No network needs to run.

    Examples:
      boxnet plan --popularity views.csv --boxes 500 --storage 50GB --upload 2Mbit --load 150
      boxnet plan --titles 20 --boxes 10 --capacity 2 --load 20 --model dyaberi

    Parameters
    ----------
    boxes
        How many boxes there are.
    popularity
        A CSV file with the columns title and views.
    titles
        In place of a file: this many titles, with views by Zipf's law.
    zipf
        The exponent for --titles.
    capacity
        What each box stores, in titles' worth.
    storage
        The same as a size, such as 50GB.
    load
        Viewers at the peak; the default is half of the boxes. For dyaberi, the paper's lambda t.
    upload
        Each box's upload. Not for dyaberi.
    bitrate
        Each title's bitrate.
    duration
        Each title's length.
    uptime
        The share of boxes that are online, above 0 and up to 1. Not for dyaberi.
    model
        stripes is what the tracker does. dyaberi places whole titles as in Dyaberi et al.
    seed
        Another seed gives another, equally good, plan.
    encoding
        The file's text encoding, such as cp1251, where the guess is wrong.
    decimal
        The file's decimal mark, where its numbers leave a doubt.
    json
        Print JSON.
    """
    from boxnet.units import parse_duration, parse_rate, parse_size
    from tracker.planning import what_if

    require(
        1 <= boxes <= limits.MAX_TRACKER_LINKS,
        f"--boxes must be from 1 to {limits.MAX_TRACKER_LINKS:,}.",
    )
    require((capacity is None) != (storage is None), "Give either --capacity or --storage.")
    require(0 <= (capacity or 0) <= 1e9, "--capacity must be a number of titles, such as 2.")
    require(0 < uptime <= 1, "--uptime must be above 0 and at most 1, such as 0.9.")
    load = boxes * uptime / 2 if load is None else load
    require(0 <= load < math.inf, "--load must be a number of viewers, such as 20.")
    seconds = parsed("--duration", parse_duration, duration)
    size = seconds * parsed("--bitrate", parse_rate, bitrate)
    require(
        1 <= size <= limits.MAX_PLANNED_TITLE_BYTES,
        "--bitrate times --duration must be from 1 B to 1 TiB.",
    )
    shares = what_if.shares_of(_views(popularity, titles, zipf, encoding, decimal))
    storage_bytes = (
        int((capacity or 0) * size) if storage is None else parsed("--storage", parse_size, storage)
    )

    if model == "dyaberi":
        whole = storage_bytes // size if capacity is None else capacity
        require(whole == int(whole), "The dyaberi model needs a whole number for --capacity.")
        answer, show = what_if.whole_titles(shares, boxes, int(whole), load, seed), _show_boxes
    else:
        title = Title(b"", int(size), seconds)
        box = BoxProfile(b"", "", storage_bytes, parsed("--upload", parse_rate, upload), uptime)
        watching = min(1.0, load / (boxes * uptime))
        answer = what_if.coded_stripes(shares, title, boxes, box, watching, seed)
        answer["viewers"], show = min(load, boxes * uptime), _show_copies
    if json:
        print(json_module.dumps(answer))
    else:
        show(answer)


def _views(
    path: Path | None, titles: int | None, zipf: float, encoding: str | None, decimal: str | None
) -> dict[str, float]:
    from tracker.planning.popularity.views_table import read_views

    if path is not None and titles is None:
        return {row.title: row.views for row in read_views(path, encoding, decimal)}
    if path is not None or titles is None:
        raise BoxnetError("Give either --popularity FILE.csv or --titles N.")
    require(
        1 <= titles <= limits.MAX_CATALOG_VIDEOS,
        f"--titles must be 1 to {limits.MAX_CATALOG_VIDEOS:,}.",
    )
    require(
        0 <= zipf <= limits.MAX_ZIPF_EXPONENT,
        f"--zipf must be from 0 to {limits.MAX_ZIPF_EXPONENT:.0f}.",
    )
    return {f"title {rank}": rank**-zipf for rank in range(1, titles + 1)}


def _show_boxes(answer: dict[str, Any]) -> None:
    rows = [(str(place), " | ".join(box)) for place, box in enumerate(answer["boxes"], 1)]
    print_table(("Box", "Titles"), rows)
    print(f"\nObjective (the paper's equation 1): {answer['objective']:.2%}")


def _show_copies(answer: dict[str, Any]) -> None:
    from boxnet.units import format_size

    kept = [row for row in answer["titles"] if row["holders"]]
    print_table(
        ("Views", "Copies", "Holders", "Title"),
        [
            (
                f"{row['share_of_views']:.2%}",
                f"{row['copies']:.2f}",
                str(row["holders"]),
                row["title"],
            )
            for row in kept
        ],
    )
    print(
        f"\nBoxes keep {len(kept):,} of {len(answer['titles']):,} titles, in "
        f"{format_size(answer['stored_bytes'])} of {format_size(answer['storage_bytes'])}.\n"
        f"Predicted server share with {answer['viewers']:g} watching: {answer['server_share']:.1%}"
    )
