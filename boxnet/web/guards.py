"""Keeping other web sites out. The endpoint has no login, so a browser must not be their way in.

1. The Host header must be a name that no stranger can point at this machine (DNS rebinding).
2. A request made by another site's page is refused before it fetches anything, unless that
   site's origin is configured. People may still follow links here.
3. Every answer forbids framing, sniffing, and any script, style or media from elsewhere.
"""

import ipaddress
import re
import socket
from collections.abc import Iterable

from aiohttp import hdrs, web
from aiohttp.typedefs import Handler, Middleware
from yarl import URL

from boxnet import limits
from boxnet.errors import BoxnetError, BusyError

_HOST = re.compile(r"(?:\[(?P<ipv6>[0-9a-f:.]+)(?:%[\w.%-]+)?\]|(?P<name>[\w.-]+))(?::[0-9]*)?")
_SAFETY_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "media-src 'self' blob:; connect-src 'self'; base-uri 'none'; form-action 'self'; "
        "frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}
_PREFLIGHT_HEADERS = {
    "Access-Control-Allow-Methods": "GET, HEAD, POST",
    "Access-Control-Allow-Headers": (
        "Range, If-Range, If-Match, If-None-Match, If-Modified-Since, If-Unmodified-Since, "
        "Content-Type"
    ),
    "Access-Control-Max-Age": "600",
}
_PROXY_HEADERS = ("forwarded", "x-forwarded-", "x-real-ip", "via")
_NAMES = web.AppKey("names", frozenset[str])
_EXPOSED_HEADERS = "Accept-Ranges, Content-Range, Content-Length, Content-Disposition, ETag"


def guarded_app(
    *, cors_origins: Iterable[str] = (), host_names: Iterable[str] = (), any_host: bool = False
) -> web.Application:
    """An application with no routes yet. `any_host` suits one that is guarded by a token."""
    sites = _Sites(cors_origins)
    app = web.Application(client_max_size=limits.MAX_HTTP_BODY_BYTES)
    names = app[_NAMES] = frozenset(map(_configured_name, host_names))
    if not any_host:
        app.middlewares.append(_host_guard(names))
    app.middlewares.extend([sites.guard(names), _explain_failures])
    app.on_response_prepare.append(sites.add_headers)
    return app


def is_public(request: web.Request) -> bool:
    """Whether the answer is the same on every installation, and so gives nothing away."""
    return request.path in ("/", "/healthz") or request.path.startswith("/static/")


def is_proxied(request: web.Request) -> bool:
    """Whether its headers show a proxy, which hides who is asking."""
    return any(name.lower().startswith(_PROXY_HEADERS) for name in request.headers)


def refuse_other_sites(request: web.Request) -> None:
    """For routes that not even a site named by --cors-origin may use."""
    if _is_cross_site(request, request.app[_NAMES]):
        raise web.HTTPForbidden(text="No other web site may do this.\n")


def _host_guard(configured: frozenset[str]) -> Middleware:
    names = configured | {socket.gethostname().lower()}

    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        # Browsers always send Host; an HTTP/1.0 client may not.
        name = _host_name(request.headers.get(hdrs.HOST, "localhost"))
        if name is None:
            raise web.HTTPBadRequest(text="The Host header is not a host name or an address.\n")
        if not (name in names or _is_local_name(name) or request.path == "/healthz"):
            raise web.HTTPForbidden(
                text=f"This machine does not answer to the name {name}. Use its IP address, "
                f"or start it with --host-name {name}\n"
            )
        return await handler(request)

    return guard


def _host_name(header: str) -> str | None:
    match = _HOST.fullmatch(header.lower())
    return None if match is None else (match["ipv6"] or match["name"]).removesuffix(".")


def _is_local_name(name: str) -> bool:
    """Whether public DNS has no say in where the name leads."""
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return "." not in name or name.endswith((".local", ".localhost"))
    return True


def _configured_name(text: str) -> str:
    try:
        name = _host_name(text.strip().encode("idna").decode())
    except UnicodeError:
        name = None
    if not name:
        raise BoxnetError(f"{text!r} is not a host name. Write --host-name like tv.example.org.")
    return name


def _origin(text: str) -> URL | None:
    try:
        url = URL(text)
        if url.scheme not in ("http", "https") or not url.raw_host:
            return None
        return URL.build(scheme=url.scheme, host=url.raw_host, port=url.port)
    except ValueError:
        return None


class _Sites:
    """Which other sites' pages may use this endpoint."""

    def __init__(self, origins: Iterable[str]) -> None:
        self._origins: set[str] = set()
        for text in map(str.strip, origins):
            if text != "*" and ("*" in text or _origin(text) is None):
                raise BoxnetError(
                    f"{text!r} is not a CORS origin. Write it like https://tv.example.org, "
                    "or * to let every web site use this box."
                )
            self._origins.add(text if text == "*" else str(_origin(text)))

    def _allows(self, page: str) -> bool:
        return "*" in self._origins or str(_origin(page)) in self._origins

    def guard(self, names: frozenset[str]) -> Middleware:
        @web.middleware
        async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
            page = _asking_page(request)
            if self._allows(page):
                if request.method == hdrs.METH_OPTIONS:
                    return web.Response(status=204, headers=_PREFLIGHT_HEADERS)
            elif _is_cross_site(request, names) and not is_public(request):
                raise web.HTTPForbidden(
                    text="Requests from other web sites are refused. "
                    "A box allows a site with --cors-origin.\n"
                )
            return await handler(request)

        return guard

    async def add_headers(self, request: web.Request, response: web.StreamResponse) -> None:
        headers = response.headers
        for name, value in _SAFETY_HEADERS.items():
            headers.setdefault(name, value)
        headers[hdrs.SERVER] = "boxnet"
        if response.status == 304:
            del headers[hdrs.CACHE_CONTROL]  # so that the stored answer keeps its own
        if self._origins:
            headers.add(hdrs.VARY, "Origin")
        if not self._allows(_asking_page(request)):
            # Over plain HTTP a page can hide where it is from. Then the browser must refuse.
            headers["Cross-Origin-Resource-Policy"] = "same-origin"
        elif hdrs.ORIGIN in request.headers:
            anyone = "*" in self._origins
            origin = "*" if anyone else str(_origin(request.headers[hdrs.ORIGIN]))
            headers[hdrs.ACCESS_CONTROL_ALLOW_ORIGIN] = origin
            headers[hdrs.ACCESS_CONTROL_EXPOSE_HEADERS] = _EXPOSED_HEADERS


def _asking_page(request: web.Request) -> str:
    return request.headers.get(hdrs.ORIGIN) or request.headers.get(hdrs.REFERER, "")


def _is_cross_site(request: web.Request, names: frozenset[str]) -> bool:
    headers = request.headers
    if site := headers.get("Sec-Fetch-Site"):
        followed_link = request.method == "GET" and headers.get("Sec-Fetch-Dest") == "document"
        return site not in ("same-origin", "none") and not followed_link
    # Browsers send the headers above only over HTTPS and to loopback.
    if not (page := _asking_page(request)):
        return False
    if (origin := _origin(page)) is None:
        return True
    hosts = (headers.get(hdrs.HOST, ""), headers.get(hdrs.X_FORWARDED_HOST, ""))
    own = {str(_origin(f"{origin.scheme}://{host}")) for host in hosts}
    return str(origin) not in own and origin.raw_host not in names


@web.middleware
async def _explain_failures(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except BoxnetError as error:
        retry_seconds = 1 if isinstance(error, BusyError) else 5
        raise web.HTTPServiceUnavailable(
            text=f"{error}\n", headers={hdrs.RETRY_AFTER: str(retry_seconds)}
        ) from None
