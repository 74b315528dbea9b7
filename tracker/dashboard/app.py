"""The routes of a tracker."""

import asyncio
import math
from collections.abc import Awaitable, Callable, Iterable, Sequence
from pathlib import Path
from typing import Generic, Protocol, TypeVar

from aiohttp import web

from boxnet.web.answers import JSON, json_answer, page_routes, status_routes
from boxnet.web.guards import guarded_app
from tracker.dashboard.access import token_guard
from tracker.dashboard.keys import enrolment_metrics, keys_answer
from tracker.dashboard.latest_roster import LatestRoster
from tracker.dashboard.members import MemberRoutes
from tracker.dashboard.metrics import tracker_metrics
from tracker.dashboard.picture import draw_swarm
from tracker.dashboard.tables import BOXES, TITLES
from tracker.membership.enrolment import Enrolment
from tracker.membership.roster import Roster
from tracker.statistics.snapshots import BoxRow, Flow, TitleRow, TrackerStatistics

# Listing a large network takes the tracker's time, so open dashboards share each list.
SNAPSHOT_SECONDS = 1.0
_REST_FACTOR = 5  # a list that took long is kept for this many times as long
_SHARED_FILES = [
    *("base.css", "dialog.css", "icon.svg"),
    *("dialog.js", "dom.js", "format.js", "remote.js", "requests.js"),
]

T = TypeVar("T")


class TrackerView(Protocol):
    def statistics(self) -> TrackerStatistics: ...

    async def boxes(self, name_of: Callable[[str], str]) -> Sequence[BoxRow]: ...

    async def titles(self) -> Sequence[TitleRow]: ...

    async def flows(self) -> Sequence[Flow]: ...

    def preseed_now(self) -> object: ...


def tracker_app(
    tracker: TrackerView,
    roster: Roster,
    enrolment: Enrolment,
    token: str | None,
    *,
    host_names: Iterable[str] = (),
) -> web.Application:
    app = guarded_app(host_names=host_names, any_host=token is not None)
    if token is not None:
        app.middlewares.append(token_guard(token))
    boxes, titles = _Snapshot(lambda: tracker.boxes(latest.name_of)), _Snapshot(tracker.titles)
    latest: LatestRoster = LatestRoster(roster, boxes.expire)
    app.on_cleanup.append(latest.stop)

    async def online() -> set[str]:
        return {box.id for box in await boxes.get()}

    async def draw() -> dict[str, object]:
        return draw_swarm(await boxes.get(), await tracker.flows())

    members, swarm = MemberRoutes(latest, online, has_token=token is not None), _Snapshot(draw)

    async def get_boxes(request: web.Request) -> web.Response:
        await latest.refresh()
        return json_answer(BOXES.page(await boxes.get(), request.query))

    async def get_titles(request: web.Request) -> web.Response:
        return json_answer(TITLES.page(await titles.get(), request.query))

    async def get_swarm(request: web.Request) -> web.Response:
        return json_answer(await swarm.get())

    async def get_keys(request: web.Request) -> web.Response:
        return json_answer(keys_answer(enrolment))

    async def preseed(request: web.Request) -> web.Response:
        # Another site's page cannot send this type without asking first.
        if request.content_type != JSON:
            raise web.HTTPUnsupportedMediaType(text=f"Send this with Content-Type: {JSON}.\n")
        tracker.preseed_now()
        return web.Response(status=204)

    app.add_routes(
        [
            *page_routes(Path(__file__).with_name("static"), _SHARED_FILES),
            *status_routes(
                "tracker",
                tracker.statistics,
                lambda: [*tracker_metrics(tracker.statistics()), *enrolment_metrics(enrolment)],
            ),
            web.get("/api/boxes", get_boxes),
            web.get("/api/titles", get_titles),
            web.get("/api/swarm", get_swarm),
            web.get("/api/keys", get_keys),
            web.post("/api/preseed", preseed),
            *members.routes(),
        ]
    )
    return app


class _Snapshot(Generic[T]):
    def __init__(self, take: Callable[[], Awaitable[T]]) -> None:
        self._take = take
        self._taking = asyncio.Lock()
        self._stale_at = -math.inf
        self._expiries = 0
        self._value: T

    def expire(self) -> None:
        self._stale_at = -math.inf
        self._expiries += 1

    async def get(self) -> T:
        time = asyncio.get_running_loop().time
        async with self._taking:
            if (began := time()) >= self._stale_at:
                expiries, self._value = self._expiries, await self._take()
                if expiries == self._expiries:
                    self._stale_at = time() + max(SNAPSHOT_SECONDS, _REST_FACTOR * (time() - began))
            return self._value
