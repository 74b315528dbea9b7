"""What the routes that change a box or a network have in common."""

from ipaddress import IPv6Address, ip_address
from typing import TypeVar

import msgspec
from aiohttp import hdrs, web
from yarl import URL

from boxnet.web.answers import JSON
from boxnet.web.guards import is_proxied, refuse_other_sites
from boxnet.wire.whereabouts import is_loopback

T = TypeVar("T")


async def read_change(request: web.Request, kind: type[T], example: str) -> T:
    refuse_other_sites(request)
    # Another site's page cannot send this type without asking first.
    if request.content_type != JSON:
        raise web.HTTPUnsupportedMediaType(text=f"Send this with Content-Type: {JSON}.\n")
    try:
        return msgspec.json.decode(await request.read(), type=kind)
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise web.HTTPBadRequest(text=f"{error}. Send, for example, {example}\n") from None


def is_from_this_machine(request: web.Request) -> bool:
    """A proxy connects from loopback too, but its headers, or its visitors', give it away."""
    try:
        peer = ip_address(request.remote or "")
        own = URL(f"http://{request.host}")
        page = URL(request.headers.get(hdrs.ORIGIN, str(own)))
    except ValueError:
        return False
    if isinstance(peer, IPv6Address):
        peer = peer.ipv4_mapped or peer
    return (
        peer.is_loopback
        and request.version >= (1, 1)  # nginx shows itself only so, unless told otherwise
        and not is_proxied(request)
        and is_loopback(own.host or "")
        and (page.scheme, page.host, page.port) == (own.scheme, own.host, own.port)
    )
