"""Telling subscribers when a service's state changes.

A subscriber names the URL to call, which would let it aim the box at anybody. So the URL must be
at the very address that the subscription came from, and no redirect is followed.
"""

import asyncio
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from uuid import uuid4

from aiohttp import web

from boxnet import limits
from boxnet.dlna.access import client_of
from boxnet.dlna.upnp.markup import CONTENT_TYPE, branch, document, leaf
from boxnet.tasks import Tasks

_CHECK_SECONDS = 2.0  # ContentDirectory allows an event no more often
_FIRST_EVENT_SECONDS = 0.5  # a subscriber drops an event that comes before it has read its SID
_LEAST_SECONDS = 60
_CALLBACK = re.compile(r"<http://([0-9.]{7,15})(?::([0-9]{1,5}))?(/[!-;=?-~]{0,500})?>")


@dataclass(frozen=True)
class Callback:
    host: str
    port: int
    path: str


def parse_callback(header: str, subscriber: str) -> Callback | None:
    """The first of the listed URLs that is the subscriber's own."""
    for host, port, path in _CALLBACK.findall(header):
        if host == subscriber and 0 < int(port or 80) < 1 << 16:
            return Callback(host, int(port or 80), path or "/")
    return None


@dataclass
class _Subscription:
    callback: Callback
    ends_at: float = 0.0
    task: asyncio.Task[None] | None = None


class Events:
    """The subscriptions to one service. `state` gives its evented variables."""

    def __init__(self, state: Callable[[], Mapping[str, object]], tasks: Tasks) -> None:
        self._state = state
        self._tasks = tasks
        self._subscriptions: dict[str, _Subscription] = {}

    async def subscribe(self, request: web.Request) -> web.Response:
        is_new = "SID" not in request.headers
        sid = self._admit(request) if is_new else self._own_sid(request)
        subscription, seconds = self._subscriptions[sid], _granted_seconds(request)
        subscription.ends_at = asyncio.get_running_loop().time() + seconds
        if is_new:
            subscription.task = self._tasks.spawn(self._keep_told(sid, subscription))
        return web.Response(headers={"SID": sid, "TIMEOUT": f"Second-{seconds}"})

    async def unsubscribe(self, request: web.Request) -> web.Response:
        self._end(self._own_sid(request))
        return web.Response()

    def _admit(self, request: web.Request) -> str:
        callback = parse_callback(request.headers.get("CALLBACK", ""), client_of(request))
        if callback is None or request.headers.get("NT") != "upnp:event":
            raise web.HTTPPreconditionFailed(
                text="Send NT: upnp:event, and a CALLBACK at the address that you call from.\n"
            )
        # A set that is switched off and on leaves its subscription behind, so the oldest goes.
        own = [
            sid for sid, one in self._subscriptions.items() if one.callback.host == callback.host
        ]
        if len(own) >= limits.MAX_HOST_SUBSCRIPTIONS:
            self._end(own[0])
        if len(self._subscriptions) >= limits.MAX_SUBSCRIPTIONS:
            raise web.HTTPServiceUnavailable(text="This box has too many subscribers.\n")
        sid = f"uuid:{uuid4()}"
        self._subscriptions[sid] = _Subscription(callback)
        return sid

    def _own_sid(self, request: web.Request) -> str:
        if "CALLBACK" in request.headers or "NT" in request.headers:
            raise web.HTTPBadRequest(text="Send either SID, or CALLBACK and NT.\n")
        sid = request.headers.get("SID", "")
        subscription = self._subscriptions.get(sid)
        if subscription is None or subscription.callback.host != client_of(request):
            raise web.HTTPPreconditionFailed(text="You have no such subscription.\n")
        return sid

    def _end(self, sid: str) -> None:
        if task := self._subscriptions.pop(sid).task:
            task.cancel()

    async def _keep_told(self, sid: str, subscription: _Subscription) -> None:
        told, sequence = None, 0
        await asyncio.sleep(_FIRST_EVENT_SECONDS)
        while asyncio.get_running_loop().time() < subscription.ends_at:
            if (state := self._state()) != told:
                await _notify(subscription.callback, sid, sequence, state)
                told, sequence = state, sequence + 1
            await asyncio.sleep(_CHECK_SECONDS)
        del self._subscriptions[sid]


def _granted_seconds(request: web.Request) -> int:
    asked = re.fullmatch("second-([0-9]{1,9})", request.headers.get("TIMEOUT", "").lower())
    most = limits.MAX_SUBSCRIPTION_SECONDS
    return min(max(int(asked[1]), _LEAST_SECONDS), most) if asked else most


async def _notify(to: Callback, sid: str, sequence: int, state: Mapping[str, object]) -> None:
    """Nothing depends on the answer, so it is not parsed. A gap in SEQ shows a lost event."""
    changes = (branch("e:property", [leaf(*each)]) for each in state.items())
    namespace = {"xmlns:e": "urn:schemas-upnp-org:event-1-0"}
    body = document(branch("e:propertyset", changes, namespace))
    head = (
        f"NOTIFY {to.path} HTTP/1.1\r\nHOST: {to.host}:{to.port}\r\n"
        f"CONTENT-TYPE: {CONTENT_TYPE}\r\nCONTENT-LENGTH: {len(body)}\r\nCONNECTION: close\r\n"
        f"NT: upnp:event\r\nNTS: upnp:propchange\r\nSID: {sid}\r\nSEQ: {sequence}\r\n\r\n"
    )
    with suppress(OSError):
        async with asyncio.timeout(limits.UPNP_ANSWER_SECONDS):
            reader, writer = await asyncio.open_connection(to.host, to.port)
            try:
                writer.write(head.encode() + body)
                await reader.read(limits.KIB)
            finally:
                writer.close()
