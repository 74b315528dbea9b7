"""A daemon's HTTP endpoint, as a client sees it. Proxies and redirects are never followed."""

from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from http.client import HTTPConnection, HTTPException, HTTPResponse, HTTPSConnection
from typing import TypeVar
from urllib.parse import quote, urlsplit

import msgspec

from boxnet import limits
from boxnet.cli.options import parsed
from boxnet.cli.terminal import plain
from boxnet.errors import BoxnetError, UnavailableError
from boxnet.units import parse_address
from boxnet.wire.network import Address

T = TypeVar("T")

DEFAULT_PORT = 8080
MAX_REASON_BYTES = 1000
_SCHEME_PORTS = {"http": 80, "https": 443}
_LOOPBACK_FOR = {"": "127.0.0.1", "0.0.0.0": "127.0.0.1", "::": "::1"}


class StatusError(BoxnetError):
    """The daemon answered with an error."""

    def __init__(self, status: int, text: str) -> None:
        super().__init__(text)
        self.status = status


class Endpoint:
    def __init__(self, text: str, token: str | None = None) -> None:
        """`text` is what the daemon's --http was given, or the URL that it printed."""
        try:
            parts = urlsplit(text.strip() if "://" in text else f"//{text.strip()}")
        except ValueError:
            parts = None
        if parts is None or parts.scheme not in ("", *_SCHEME_PORTS) or "@" in parts.netloc:
            raise BoxnetError(
                "--box takes HOST:PORT, or a URL such as http://127.0.0.1:8080/ with no password."
            )
        port = _SCHEME_PORTS.get(parts.scheme, DEFAULT_PORT)
        host, port = parsed("--box", parse_address, parts.netloc, port)
        self._address = Address(_LOOPBACK_FOR.get(host, host), port)
        self._is_secure = parts.scheme == "https"
        self._base = quote(parts.path, safe="/%").rstrip("/").removesuffix("/api/stats") + "/"
        if token and not (token.strip().isascii() and token.strip().isprintable()):
            raise BoxnetError("--token: a token is one line of ASCII. Copy it again.")
        self._headers = {"Authorization": f"Bearer {token.strip()}"} if token else {}
        self.url = f"{parts.scheme or 'http'}://{self._address}{self._base}"

    @contextmanager
    def open(
        self,
        path: str,
        headers: Mapping[str, str] | None = None,
        seconds: float = limits.ANSWER_SECONDS,
    ) -> Iterator[HTTPResponse]:
        kind = HTTPSConnection if self._is_secure else HTTPConnection
        with closing(kind(*self._address, timeout=seconds)) as connection:
            try:
                connection.request(
                    "GET", self._base + path, None, {**self._headers, **(headers or {})}
                )
                response = connection.getresponse()
            except OSError as error:
                raise UnavailableError(
                    f"Nothing answers at {self.url} ({_cause(error)}). Start a box with "
                    "`boxnet box`, or give its address with --box HOST:PORT."
                ) from None
            except HTTPException:
                raise self.stranger() from None
            with response:
                if response.status not in (200, 206):
                    raise self._refusal(response)
                yield response

    def read(self, response: HTTPResponse, most_bytes: int) -> bytes:
        """What has arrived, as soon as any has. Empty at the end."""
        try:
            return response.read1(most_bytes)
        except (OSError, HTTPException) as error:
            raise UnavailableError(
                f"The answer of {self.url} broke off ({_cause(error)})."
            ) from None

    def body(self, response: HTTPResponse) -> bytes:
        body = bytearray()
        while chunk := self.read(response, limits.MIB):
            body += chunk
            if len(body) > limits.MAX_JSON_ANSWER_BYTES:
                raise self.stranger()
        return bytes(body)

    def document(self, path: str) -> bytes:
        with self.open(path) as response:
            return self.body(response)

    def decode(self, document: bytes, kind: type[T]) -> T:
        try:
            return msgspec.json.decode(document, type=kind)
        except (msgspec.DecodeError, UnicodeError, RecursionError):
            raise self.stranger() from None

    def stranger(self) -> BoxnetError:
        return BoxnetError(
            f"What answers at {self.url} is not a box, or is of another release. Give --box the "
            "URL that the box printed when it started."
        )

    def _refusal(self, response: HTTPResponse) -> StatusError:
        is_text = response.getheader("Content-Type", "").startswith("text/plain")
        reason = self.read(response, MAX_REASON_BYTES).decode(errors="replace") if is_text else ""
        if response.status == 401:
            text = (
                f"{self.url} wants a tracker's token. Give `boxnet status` the right one with "
                "--token or BOXNET_TOKEN."
            )
        elif response.status == 503 and reason:
            text = plain(reason)
        elif reason and not reason.startswith(f"{response.status}: "):  # not the router's default
            text = f"{self.url} answers: {plain(reason)}"
        else:
            text = str(self.stranger())
        return StatusError(response.status, text)


def _cause(error: Exception) -> str:
    return plain(getattr(error, "strerror", None) or str(error) or "closed")
