"""Keeping what --dlna opens within the home. This comes on top of the guards of every route."""

from collections.abc import Callable, Iterable
from ipaddress import ip_address

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from boxnet.dlna.homes import Home
from boxnet.web.guards import is_proxied
from boxnet.wire.network import Address

PREFIX = "/dlna"


def home_guard(homes: Callable[[], Iterable[Home]], is_open: Callable[[str], bool]) -> Middleware:
    """`is_open` tells whether --http covers an address. There, only /dlna/ is guarded."""

    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        client, is_dlna = client_of(request), request.path.startswith(f"{PREFIX}/")
        if is_dlna or not is_open(_own_address(request).host):
            # Events go back to the subscriber, and what listens on loopback expects no strangers.
            is_local = ip_address(client).is_loopback and request.method != "SUBSCRIBE"
            if is_proxied(request) or not (is_local or any(one.holds(client) for one in homes())):
                raise web.HTTPForbidden(text="Only devices on the box's own network may ask.\n")
        return await handler(request)

    return guard


def client_of(request: web.Request) -> str:
    return _plain(request.remote or "::")


def origin_of(request: web.Request) -> str:
    """By the address that was dialled, since sets resolve no names and send odd Host headers."""
    return f"http://{_own_address(request)}"


def _own_address(request: web.Request) -> Address:
    host, port, *_ = request.get_extra_info("sockname") or ("::", 0)
    return Address(_plain(host), port)


def _plain(host: str) -> str:
    """A listener for both families sees IPv4 addresses in IPv6's form."""
    return host.removeprefix("::ffff:")
