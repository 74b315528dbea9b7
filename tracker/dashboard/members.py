"""The routes that list, invite, name and revoke."""

from collections.abc import Awaitable, Callable, Container
from typing import Annotated, TypeVar

import msgspec
from aiohttp import web

from boxnet import limits
from boxnet.errors import BoxnetError
from boxnet.units import parse_duration
from boxnet.web.answers import json_answer
from boxnet.web.changing import is_from_this_machine, read_change
from tracker.dashboard.latest_roster import LatestRoster
from tracker.dashboard.tables import AWAY, INVITES
from tracker.state.register import tidy_name

T = TypeVar("T")

_ID = "{id:[0-9a-fA-F]{32}}"


class _NewInvite(msgspec.Struct, forbid_unknown_fields=True):
    name: str = ""
    expires: str = "never"
    uses: Annotated[int, msgspec.Meta(ge=1, le=limits.MAX_INVITE_USES)] | None = None


class _Naming(msgspec.Struct):
    name: str


class _Nothing(msgspec.Struct):
    pass


class MemberRoutes:
    def __init__(
        self,
        latest: LatestRoster,
        online: Callable[[], Awaitable[Container[str]]],
        *,
        has_token: bool,
    ) -> None:
        self._latest = latest
        self._roster = latest.roster
        self._online = online
        self._has_token = has_token

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/api/invites", self._invites),
            web.get("/api/away", self._away),
            web.post("/api/invites", self._invite),
            web.post(f"/api/{{kind:boxes|invites}}/{_ID}/name", self._name),
            web.post(f"/api/{{kind:boxes|invites}}/{_ID}/revoke", self._revoke),
        ]

    async def _invites(self, request: web.Request) -> web.Response:
        await self._latest.refresh()
        return json_answer(INVITES.page(self._latest.listed.invites, request.query))

    async def _away(self, request: web.Request) -> web.Response:
        await self._latest.refresh()
        online, members = await self._online(), self._latest.listed.members.values()
        rows = [row for row in members if row.revoked or row.id not in online]
        return json_answer(AWAY.page(rows, request.query))

    async def _invite(self, request: web.Request) -> web.Response:
        example = '{"name": "Flat 3", "expires": "7d", "uses": 1}'
        wish = await self._read(request, _NewInvite, example)
        name, seconds = _valid(tidy_name, wish.name), _valid(parse_duration, wish.expires)
        if not seconds:
            raise web.HTTPBadRequest(text="The invite would expire at once. Give a time like 7d.\n")
        return await self._answer(await self._roster.invite(name, seconds, wish.uses))

    async def _name(self, request: web.Request) -> web.Response:
        wish = await self._read(request, _Naming, '{"name": "Flat 3"}')
        name = _valid(tidy_name, wish.name)
        await self._roster.name(await self._known_id(request), name)
        return await self._answer({"name": name})

    async def _revoke(self, request: web.Request) -> web.Response:
        await self._read(request, _Nothing, "{}")
        struck = await self._roster.revoke(await self._known_id(request))
        return await self._answer(struck._asdict())

    async def _read(self, request: web.Request, kind: type[T], example: str) -> T:
        if not (self._has_token or is_from_this_machine(request)):
            raise web.HTTPForbidden(
                text="To do this through a proxy, start the tracker with --token.\n"
            )
        return await read_change(request, kind, example)

    async def _known_id(self, request: web.Request) -> bytes:
        key, kind = request.match_info["id"].lower(), request.match_info["kind"]
        for changed in (False, True):  # another tracker may have made it a moment ago
            await self._latest.refresh(changed=changed)
            listed = self._latest.listed
            if kind == "invites":
                known = any(row.id == key for row in listed.invites)
            else:
                known = key in listed.members or key in await self._online()
            if known:
                return bytes.fromhex(key)
        raise web.HTTPNotFound(text=f"None of the tracker's {kind} has that id.\n")

    async def _answer(self, outcome: object) -> web.Response:
        await self._latest.refresh(changed=True)
        return json_answer(outcome)


def _valid(parse: Callable[[str], T], text: str) -> T:
    try:
        return parse(text)
    except BoxnetError as error:
        raise web.HTTPBadRequest(text=f"{error}\n") from None
