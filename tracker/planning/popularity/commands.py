"""`boxnet popularity`: the operator's say in what boxes store. The tracker may be running."""

import json as json_module
import sys
import time
from collections.abc import Awaitable, Callable, Mapping
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeVar

from cyclopts import App, Parameter

from boxnet.cli.arguments import Flag
from boxnet.cli.terminal import SHORT_ID_CHARS, plain, print_table
from boxnet.errors import BoxnetError
from tracker.state.backends import RedisUrl, with_state

if TYPE_CHECKING:
    from boxnet.media.catalog import Entry
    from tracker.planning.popularity.expectations import Expected
    from tracker.state.tables import State

T = TypeVar("T")
Entries = Mapping[bytes, "Entry"]
Video = Annotated[
    str, Parameter(name="VIDEO", help="Its title, its file name, or its id or the start of that.")
]
Data = Annotated[Path, Parameter(help="The network folder, or its tracker subfolder.")]
Json = Annotated[Flag, Parameter(help="Print JSON.")]

_LISTED_ROWS = 10  # of those that name no video
_HELP = """Manage expected popularity, which decides what boxes store.

Examples:
  boxnet popularity show --data network
  boxnet popularity pin "Big Buck Bunny" --data network
  boxnet popularity import views.csv --data network"""

popularity = App(name="popularity", help=_HELP)


@popularity.command(name="import")
def import_views(
    file: Path,
    /,
    *,
    data: Data,
    redis: RedisUrl = None,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
    json: Json = False,
) -> None:
    """Import the views expected in the coming week, in place of any earlier import.

    Example:
      boxnet popularity import views.csv --data network

    Parameters
    ----------
    file
        A CSV file with the columns title and views. A file name or id may stand for a title.
    encoding
        The file's text encoding, such as cp1251, where the guess is wrong.
    decimal
        The file's decimal mark, where its numbers leave a doubt.
    """
    from tracker.planning.popularity.expectations import Expectations
    from tracker.planning.popularity.title_lookup import Lookup
    from tracker.planning.popularity.views_table import Row, read_views

    rows = read_views(file, encoding, decimal)

    async def work(state: "State", entries: Entries) -> list[Row]:
        lookup, found, unknown = Lookup(entries), dict[bytes, Row](), []
        for row in rows:
            try:
                video = lookup.find(row.title)
            except BoxnetError as error:
                raise BoxnetError(f"{file}, row {row.number}: {error}") from None
            if video is None:
                unknown.append(row)
            elif found.setdefault(video, row) is not row:
                raise BoxnetError(
                    f"{file}: rows {found[video].number} and {row.number} name the same video. "
                    "Keep one."
                )
        if not found:
            raise BoxnetError(f"No row of {file} names a published video. {_see_videos(entries)}")
        views = {video: row.views for video, row in found.items()}
        await Expectations(state).replace_views(views, time.time())
        return unknown

    unknown = _with_state(data, redis, work)
    for row in unknown[:_LISTED_ROWS]:
        print(f"Skipped row {row.number}: no video is called {row.title!r}.", file=sys.stderr)
    imported = len(rows) - len(unknown)
    if json:
        skipped = [{"row": row.number, "title": row.title} for row in unknown]
        print(json_module.dumps({"imported": imported, "skipped": skipped}))
    else:
        print(f"Imported {imported:,} of {len(rows):,} rows.")


@popularity.command
def pin(video: Video, /, *, data: Data, redis: RedisUrl = None, json: Json = False) -> None:
    """Plan for a video as a favourite, until it is unpinned.

    Example:
      boxnet popularity pin "Big Buck Bunny" --data network
    """
    _set_pin(video, data, redis, json, pinned=True)


@popularity.command
def announce(
    video: Video,
    /,
    *,
    at: str,
    audience: float = 25,
    data: Data,
    redis: RedisUrl = None,
    json: Json = False,
) -> None:
    """Have a video in place for its premiere. It is planned for from three days before.

    Example:
      boxnet popularity announce "Big Buck Bunny" --at "2031-01-31 20:00" --data network

    Parameters
    ----------
    at
        When it begins, in this machine's time zone unless an offset such as +01:00 follows.
    audience
        The percentage of boxes that will watch it at once.
    """
    from tracker.planning.popularity.arrivals import PREMIERE_SECONDS
    from tracker.planning.popularity.expectations import Expectations, Premiere

    try:
        start = datetime.fromisoformat(at.strip()).astimezone()
    except (ValueError, OverflowError, OSError):
        raise BoxnetError(f'--at {at!r} is not a time. Write it like "2031-01-31 20:00".') from None
    if start.timestamp() < time.time():
        raise BoxnetError(f"{start:%Y-%m-%d %H:%M %Z} has passed. To place it now, use `pin`.")
    if not 0 < audience <= 100:
        raise BoxnetError("--audience is a percentage of boxes, above 0 and up to 100.")

    async def work(state: "State", entries: Entries) -> dict[str, object]:
        entry, expectations = _named(video, entries), Expectations(state)
        premiere = Premiere(start.timestamp(), audience / 100)
        await expectations.announce(entry.id, premiere, time.time() - PREMIERE_SECONDS)
        return _described(entry, await expectations.read())

    answer = _with_state(data, redis, work)
    title = plain(str(answer["display_title"]))
    said = f"Announced {title} for {start:%a %Y-%m-%d %H:%M %Z}, to {audience:g}% of boxes."
    print(json_module.dumps(answer) if json else said)


@popularity.command
def unpin(video: Video, /, *, data: Data, redis: RedisUrl = None, json: Json = False) -> None:
    """Plan for a video by its views again, and call off its premiere.

    Example:
      boxnet popularity unpin "Big Buck Bunny" --data network
    """
    _set_pin(video, data, redis, json, pinned=False)


@popularity.command
def show(*, data: Data, redis: RedisUrl = None, zone: str = "", json: Json = False) -> None:
    """List the share of views that each video is expected to draw, before pins.

    Example:
      boxnet popularity show --data network

    Parameters
    ----------
    zone
        Show one zone, and not the whole network.
    """
    from tracker.planning.model import OTHER_ZONES
    from tracker.planning.popularity.estimate import Popularity
    from tracker.planning.popularity.expectations import Expectations

    async def work(state: "State", entries: Entries) -> dict[str, Any]:
        demand = await Popularity(state).demand(entries, time.time())
        if zone not in demand.views:
            print(f"Zone {zone!r} has too few views for figures of its own.", file=sys.stderr)
        views = demand.views.get(zone, demand.views[OTHER_ZONES])
        total, expected = sum(views.values()), await Expectations(state).read()
        videos = [
            _described(entries[video], expected) | {"share": views[video] / total}
            for video in sorted(views, key=lambda video: -views[video])
        ]
        return {"load": demand.load, "zones": sorted(filter(None, demand.views)), "videos": videos}

    answer = _with_state(data, redis, work, only_reads=True)
    if json:
        print(json_module.dumps(answer))
        return
    rows = [
        (
            row["id"][:SHORT_ID_CHARS],
            f"{row['share']:.2%}",
            "yes" * row["pinned"],
            f"{datetime.fromtimestamp(at):%Y-%m-%d %H:%M}" if (at := row["premiere_at"]) else "",
            row["display_title"],
        )
        for row in answer["videos"]
    ]
    print_table(("Id", "Views", "Pinned", "Premiere", "Title"), rows)
    print(f"\nPlanning for {answer['load']:.0%} of boxes watching at the peak.")


def _set_pin(name: str, data: Path, redis: str | None, json: bool, *, pinned: bool) -> None:
    from tracker.planning.popularity.expectations import Expectations

    async def work(state: "State", entries: Entries) -> dict[str, object]:
        entry, expectations = _named(name, entries), Expectations(state)
        await (expectations.pin if pinned else expectations.unpin)([entry.id])
        return _described(entry, await expectations.read())

    answer = _with_state(data, redis, work)
    if json:
        print(json_module.dumps(answer))
    else:
        print(f"{'Pinned' if pinned else 'Unpinned'} {plain(str(answer['display_title']))}.")


def _named(name: str, entries: Entries) -> "Entry":
    from tracker.planning.popularity.title_lookup import Lookup

    if (video := Lookup(entries).find(name)) is None:
        raise BoxnetError(f"No published video is called {name!r}. {_see_videos(entries)}")
    return entries[video]


def _described(entry: "Entry", expected: "Expected") -> dict[str, object]:
    premiere = expected.premieres.get(entry.id)
    return {
        "id": entry.id.hex(),
        "title": entry.title,
        "display_title": entry.display_title,
        "pinned": entry.id in expected.pinned,
        "premiere_at": premiere.at if premiere else None,
    }


def _see_videos(entries: Entries) -> str:
    if entries:
        return "`boxnet popularity show` lists them."
    return "The tracker knows of none yet: publish, and let the tracker and the server run."


def _with_state(
    data: Path,
    redis: str | None,
    work: Callable[["State", Entries], Awaitable[T]],
    *,
    only_reads: bool = False,
) -> T:
    import asyncio

    from boxnet.media.signing import Publishers
    from boxnet.wire.folders import load_description, role_folder
    from boxnet.wire.network import Role
    from tracker.state.catalog import StoredCatalog

    async def with_catalog(state: "State") -> T:
        description = load_description(role_folder(data, Role.TRACKER))
        publisher = Publishers(description.publisher, description.past_publishers).ever
        catalog = await StoredCatalog(state, publisher, asyncio.to_thread).read()
        return await work(state, catalog.entries)

    return with_state(data, redis, with_catalog, only_reads=only_reads)
