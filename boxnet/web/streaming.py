"""Sending a video's bytes to a player.

Headers wait for the first chunk, so that a failure to start is a 503 with its reason. A later
failure aborts the connection, so that a short body is never mistaken for a whole one.
"""

import logging
import math
import re
from collections.abc import AsyncIterator, Mapping
from contextlib import AbstractContextManager
from typing import Protocol
from urllib.parse import quote

from aiohttp import hdrs, web

from boxnet import limits
from boxnet.errors import BoxnetError, UnavailableError
from boxnet.media.catalog import Entry
from boxnet.web.conditions import check_conditions, range_applies, validators
from boxnet.web.ranges import select_range

_FLAGS = {"": True, "1": True, "true": True, "yes": True, "0": False, "false": False, "no": False}
_log = logging.getLogger(__name__)


class Readable(Protocol):
    def read(
        self, video: bytes, start: int, stop: int, *, speed: float = 1.0, download: bool = False
    ) -> AbstractContextManager[AsyncIterator[bytes]]: ...


async def send_video(
    request: web.Request, videos: Readable, entry: Entry, headers: Mapping[str, str] = {}
) -> web.StreamResponse:
    speed, download = _speed(request), _download(request)
    tag, modified_at = entry.id.hex(), int(entry.published_at)
    check_conditions(request, tag, modified_at)

    response = web.StreamResponse(headers=validators(tag, modified_at))
    response.headers.update(
        {
            "Content-Type": entry.media_type,
            "Content-Disposition": _disposition(entry.file_name, download),
            "Accept-Ranges": "bytes",
            # Otherwise nginx reads far ahead of the player, which the box takes for playback.
            "X-Accel-Buffering": "no",
            **headers,
        }
    )
    if request.method == hdrs.METH_HEAD:
        response.content_length = entry.size
        return response

    wanted = None
    if hdrs.RANGE in request.headers and range_applies(request, tag, modified_at):
        wanted = select_range(request.headers[hdrs.RANGE], entry.size)
    if wanted is None:
        wanted = range(entry.size)
    elif wanted:
        response.set_status(206)
        response.headers["Content-Range"] = f"bytes {wanted.start}-{wanted[-1]}/{entry.size}"
    else:
        raise web.HTTPRequestRangeNotSatisfiable(
            text=f"The video has {entry.size} bytes.\n",
            headers={"Content-Range": f"bytes */{entry.size}", "Accept-Ranges": "bytes"},
        )
    response.content_length = len(wanted)

    with videos.read(entry.id, wanted.start, wanted.stop, speed=speed, download=download) as chunks:
        await send_chunks(request, response, chunks, entry)
    return response


async def send_chunks(
    request: web.Request, response: web.StreamResponse, chunks: AsyncIterator[bytes], entry: Entry
) -> None:
    try:
        await _pour(chunks, request, response)
    except ConnectionError:
        _abort(request)  # the player left, as it does at every seek
    except BoxnetError as error:
        if not response.prepared:
            raise
        _log.warning("Stopped sending %r: %s", entry.title, error)
        _abort(request)


async def _pour(
    chunks: AsyncIterator[bytes], request: web.Request, response: web.StreamResponse
) -> None:
    length = response.content_length or 0
    async for chunk in chunks:
        await response.prepare(request)  # does nothing after the first time
        await response.write(chunk)
        length -= len(chunk)
    if length > 0:
        raise UnavailableError("The video ended early.")


def _abort(request: web.Request) -> None:
    if request.transport is not None:
        request.transport.abort()


def _speed(request: web.Request) -> float:
    try:
        speed = float(request.query.get("speed", "1"))
    except ValueError:
        speed = math.nan
    if not limits.MIN_SPEED <= speed <= limits.MAX_SPEED:
        raise web.HTTPBadRequest(
            text=f"speed must be a number from {limits.MIN_SPEED:g} to {limits.MAX_SPEED:g}, "
            "as in ?speed=1.5\n"
        )
    return speed


def _download(request: web.Request) -> bool:
    download = _FLAGS.get(request.query.get("download", "0").lower())
    if download is None:
        raise web.HTTPBadRequest(text="download must be 1 or 0, as in ?download=1\n")
    return download


def _disposition(file_name: str, download: bool) -> str:
    """RFC 6266: the true name percent-encoded, and a plain one for clients that ignore it."""
    plain = re.sub(r"[^A-Za-z0-9 ._()-]", "_", file_name)
    kind = "attachment" if download else "inline"
    return f"{kind}; filename=\"{plain}\"; filename*=UTF-8''{quote(file_name, safe='')}"
