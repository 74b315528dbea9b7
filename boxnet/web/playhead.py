"""A player's report of where it is."""

from typing import Annotated, TypeVar

import msgspec
from aiohttp import web

from boxnet import limits
from boxnet.web.answers import JSON


class Playhead(msgspec.Struct):
    playhead_seconds: Annotated[float, msgspec.Meta(ge=0)]
    speed: Annotated[float, msgspec.Meta(ge=limits.MIN_SPEED, le=limits.MAX_SPEED)] = 1.0


_Report = TypeVar("_Report", bound=Playhead)


async def read_report(request: web.Request, kind: type[_Report]) -> _Report:
    # Another site's page cannot send this type without asking first.
    if request.content_type != JSON:
        raise web.HTTPUnsupportedMediaType(text=f"Send the report as {JSON}.\n")
    try:
        return msgspec.json.decode(await request.read(), type=kind)
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise web.HTTPBadRequest(
            text=f'{error}. Send, for example, {{"playhead_seconds": 12.5, "speed": 1}}\n'
        ) from None
