"""The routes behind a box's settings page.

The key travels in a header of its own, and not in a cookie. So a browser never sends it unasked,
nor to another port of the same machine, and it does not get in the way of a proxy's password.
"""

import asyncio
import heapq
from collections import Counter

import msgspec
from aiohttp import hdrs, web

from boxnet import limits
from boxnet.box.box import Box
from boxnet.errors import BoxnetError, BusyError
from boxnet.owner.controls import Controls
from boxnet.owner.lock import Lock
from boxnet.web.answers import json_answer
from boxnet.web.changing import is_from_this_machine, read_change
from boxnet.web.guards import refuse_other_sites

KEY_HEADER = "Boxnet-Key"
LISTED_TITLES = 8


def settings_routes(
    box: Box, controls: Controls, lock: Lock, *, behind_proxy: bool
) -> list[web.RouteDef]:
    """A proxy need not show itself, so with one that is known of, everybody needs the code."""
    routes = _Routes(box, controls, lock, behind_proxy)
    return [
        web.get("/api/settings", routes.show),
        web.post("/api/settings", routes.change),
        web.post("/api/settings/unlock", routes.unlock),
    ]


class _Unlocking(msgspec.Struct):
    code: str | None = None


class _Routes:
    def __init__(self, box: Box, controls: Controls, lock: Lock, behind_proxy: bool) -> None:
        self._box = box
        self._controls = controls
        self._lock = lock
        self._behind_proxy = behind_proxy

    async def show(self, request: web.Request) -> web.Response:
        refuse_other_sites(request)
        controls, stored = self._controls, _stored_bytes(self._box)
        largest = heapq.nlargest(LISTED_TITLES, stored, key=stored.__getitem__)
        return json_answer(
            {
                "settings": {
                    name: {"value": one.value, "default": one.default, "fixed_by": one.fixed_by}
                    for name, one in controls.settings.items()
                },
                "paused_until": controls.paused_until,
                "save_problem": controls.problem,
                "disk_bytes": controls.disk_bytes,
                "stored_titles": len(stored),
                "largest_titles": [
                    {"title": self._box.catalog[video].display_title, "bytes": stored[video]}
                    for video in largest
                ],
            }
        )

    async def change(self, request: web.Request) -> web.Response:
        wishes = await read_change(request, dict[str, str | None], '{"upload": "5Mbit"}')
        self._check_owner(request)
        try:
            await self._controls.change(wishes)
        except BoxnetError as error:
            raise web.HTTPBadRequest(text=f"{error}\n") from None
        return await self.show(request)

    async def unlock(self, request: web.Request) -> web.Response:
        code = (await read_change(request, _Unlocking, '{"code": "1234 5678"}')).code
        try:
            if code is None:
                self._check_owner(request)
            elif not self._lock.is_code(code, asyncio.get_running_loop().time()):
                raise web.HTTPForbidden(text="That is not this box's code.\n")
        except BusyError as error:
            headers = {hdrs.RETRY_AFTER: f"{limits.CODE_GUESS_SECONDS:.0f}"}
            raise web.HTTPTooManyRequests(text=f"{error}\n", headers=headers) from None
        return json_answer({"key": self._lock.key, "code": self._lock.code})

    def _check_owner(self, request: web.Request) -> None:
        is_local = not self._behind_proxy and is_from_this_machine(request)
        if not (is_local or self._lock.is_key(request.headers.get(KEY_HEADER, ""))):
            raise web.HTTPForbidden(
                text="This needs the code that the box prints when it starts. Trade it for a key "
                f"at /api/settings/unlock, and send that in the header {KEY_HEADER}.\n"
            )


def _stored_bytes(box: Box) -> Counter[bytes]:
    """By title, with its renditions."""
    catalog, stored = box.directory.catalog, Counter[bytes]()
    for video, shelf in box.store.space.shelves.items():
        title = catalog.titles_of_renditions.get(video) or catalog.entries.get(video)
        if title and (shelf.on_disk or shelf.runs):
            stored[title.id] += shelf.disk_bytes
    return stored
