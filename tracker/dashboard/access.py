"""The dashboard's token. Programs send it as a bearer token; a browser trades it for a cookie."""

import base64
import hashlib
import hmac
import logging
import re
import secrets
from pathlib import Path
from urllib.parse import parse_qsl

from aiohttp import hdrs, web
from aiohttp.typedefs import Handler, Middleware

from boxnet.cli.config import read_text_file
from boxnet.errors import BoxnetError
from boxnet.files import write_atomically
from boxnet.wire.network import Address
from boxnet.wire.whereabouts import is_loopback

log = logging.getLogger(__name__)
TOKEN_FILE = "dashboard.token"
COOKIE_SECONDS = 30 * 24 * 3600
_CHALLENGE = {"WWW-Authenticate": 'Bearer realm="boxnet"'}


def dashboard_token(folder: Path, http: Address, given: str | None) -> str | None:
    if given is not None or is_loopback(http.host):
        return given
    path = folder / TOKEN_FILE
    if not path.exists():
        write_atomically(path, secrets.token_urlsafe(24).encode() + b"\n", private=True)
    log.info("The dashboard is open beyond loopback, so it asks for the token in %s.", path)
    return read_text_file(path).strip()


def token_guard(token: str) -> Middleware:
    token = token.strip()
    if not token:
        raise BoxnetError("The dashboard's token is empty. Give a long random one.")
    # Cookies ignore ports, so each token has its own, and no cookie holds the token itself.
    cookie_name = f"boxnet-{_derive(token, 'name')[:8]}"
    cookie = _derive(token, "cookie")
    form = Path(__file__).with_name("login.html").read_text(encoding="utf-8")

    def sign_in(request: web.Request, offered: str) -> web.Response:
        if not _same(offered, token):
            return _ask_for_token(form.replace(" hidden>", ">"))
        # Relative, for proxies. It also takes the token out of the address bar.
        response = web.Response(status=303, headers={hdrs.LOCATION: "./"})
        response.set_cookie(
            cookie_name,
            cookie,
            max_age=COOKIE_SECONDS,
            httponly=True,
            samesite="Lax",
            secure=request.headers.get(hdrs.X_FORWARDED_PROTO) == "https",
        )
        return response

    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        if request.path == "/" and request.method == hdrs.METH_POST:
            fields = dict(parse_qsl((await request.read()).decode(errors="replace")))
            return sign_in(request, fields.get("token", ""))
        if request.path == "/" and "token" in request.query:
            return sign_in(request, request.query["token"])
        scheme, _, bearer = request.headers.get(hdrs.AUTHORIZATION, "").partition(" ")
        if (
            request.path == "/healthz"
            or (scheme.lower() == "bearer" and _same(bearer, token))
            or _same(request.cookies.get(cookie_name, ""), cookie)
        ):
            return await handler(request)
        if request.path == "/":
            return _ask_for_token(form)
        raise web.HTTPUnauthorized(
            text="Send the tracker's token in the header Authorization: Bearer TOKEN\n",
            headers=_CHALLENGE,
        )

    return guard


def _ask_for_token(form: str) -> web.Response:
    """The form carries its own style, since the dashboard's files need the token too."""
    style = re.split("</?style>", form)[1]
    digest = base64.b64encode(hashlib.sha256(style.encode()).digest()).decode()
    policy = (
        f"default-src 'none'; style-src 'sha256-{digest}'; img-src data:; form-action 'self'; "
        "base-uri 'none'; frame-ancestors 'none'"
    )
    headers = _CHALLENGE | {"Content-Security-Policy": policy}
    return web.Response(status=401, text=form, content_type="text/html", headers=headers)


def _derive(token: str, purpose: str) -> str:
    return hmac.new(_raw(token), purpose.encode(), "sha256").hexdigest()


def _same(offered: str, secret: str) -> bool:
    return hmac.compare_digest(_raw(offered.strip()), _raw(secret))


def _raw(text: str) -> bytes:
    return text.encode(errors="surrogatepass")
