"""Searching, ordering and paging the dashboard's tables, so that an answer stays small."""

import heapq
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

from aiohttp import web

from boxnet import limits
from tracker.membership.roster import InviteRow, MemberRow
from tracker.statistics.snapshots import BoxRow, TitleRow

DEFAULT_PAGE_ROWS = 25

Row = TypeVar("Row", BoxRow, TitleRow, InviteRow, MemberRow)


@dataclass(frozen=True)
class Table(Generic[Row]):
    text: Callable[[Row], str]  # what a search looks in
    orders: Mapping[str, Callable[[Row], float | str]]  # the first is the default
    tie: Callable[[Row], str] = lambda row: ""  # orders rows that are level

    def page(self, rows: Sequence[Row], query: Mapping[str, str]) -> dict[str, object]:
        offset = _whole_number(query, "offset", 0, 10**9)
        limit = _whole_number(query, "limit", DEFAULT_PAGE_ROWS, limits.MAX_DASHBOARD_ROWS)
        key = self.orders.get(query.get("order") or next(iter(self.orders)))
        if key is None:
            raise web.HTTPBadRequest(text=f"order must be one of: {', '.join(self.orders)}\n")
        for word in query.get("search", "").casefold().split()[: limits.MAX_DASHBOARD_SEARCH_WORDS]:
            rows = [row for row in rows if word in self.text(row).casefold()]
        first = heapq.nsmallest(offset + limit, rows, lambda row: (key(row), self.tie(row), row.id))
        return {"total": len(rows), "rows": first[offset:]}


def _whole_number(query: Mapping[str, str], name: str, default: int, most: int) -> int:
    text = query.get(name, str(default))
    if not re.fullmatch(r"[0-9]{1,10}", text) or int(text) > most:
        raise web.HTTPBadRequest(text=f"{name} must be a whole number from 0 to {most}\n")
    return int(text)


def state_of(box: BoxRow) -> str:
    return "viewing" if box.viewing else "helping" if box.helping else "idle"


def _box_text(box: BoxRow) -> str:
    marks = ("unreachable" * (box.reachable is False), "confined" * box.confined)
    mapping = f"mapped {box.mapped_by}" if box.mapped_port else ""
    where = (box.host, box.zone, box.router, mapping)
    return " ".join((box.id, box.name, *where, state_of(box), *marks))


def _by_name(row: BoxRow | InviteRow | MemberRow) -> str:
    """Those with a name come first."""
    return f"0{row.name.casefold()}" if row.name else "1"


BOXES = Table[BoxRow](
    _box_text,
    {
        "state": lambda box: -(2 * box.viewing + box.helping),
        "id": lambda box: box.id,
        "name": _by_name,
        "zone": lambda box: box.zone.casefold(),
        "reachable": lambda box: (False, None, True).index(box.reachable),
        "upload": lambda box: -box.uploading_bytes_per_second,
        "disk": lambda box: -(box.cache_bytes + box.allocation_bytes),
        "preseeding": lambda box: box.allocation_bytes - box.allocation_planned_bytes,
    },
)
TITLES = Table[TitleRow](
    lambda title: f"{title.display_title} {title.title}",
    {
        "viewers": lambda title: -title.viewers,
        "title": lambda title: title.display_title.casefold(),
        "helpers": lambda title: -title.helper_boxes,
        "caches": lambda title: -title.caches,
        "coverage": lambda title: title.distinct_stripes,
        "preseeding": lambda title: title.stripes_held - title.stripes_planned,
    },
    tie=lambda title: title.display_title.casefold(),
)
AWAY = Table[MemberRow](
    lambda box: f"{box.id} {box.name} {'revoked' if box.revoked else 'offline'}",
    {
        "status": lambda box: box.revoked,
        "name": _by_name,
        "joined": lambda box: -(box.enrolled_at or 0),
    },
)
INVITES = Table[InviteRow](
    lambda invite: f"{invite.id} {invite.name} {invite.status}",
    {
        "made": lambda invite: -invite.created_at,
        "name": _by_name,
        "status": lambda invite: "" if invite.status == "open" else invite.status,
        "boxes": lambda invite: -invite.boxes,
    },
)
