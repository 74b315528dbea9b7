"""Running an HTTP application, the same way in every daemon."""

import asyncio
import errno
import logging
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import cast

from aiohttp import web
from aiohttp.http import HttpProcessingError

from boxnet import limits
from boxnet.errors import BoxnetError
from boxnet.wire.network import Address

# Left alone, the kernel swallows megabytes, and a paused player looks like one that plays on.
SEND_BUFFER_BYTES = 128 * limits.KIB
SHUTDOWN_SECONDS = 0.2  # for answers under way; aiohttp may wait this long twice
_TOO_MANY_TEXT = b"Too many HTTP connections are open. Try again soon.\n"
_TOO_MANY = (
    b"HTTP/1.1 503 Service Unavailable\r\nConnection: close\r\nRetry-After: 5\r\n"
    b"Content-Type: text/plain\r\nContent-Length: %d\r\n\r\n%s"
) % (len(_TOO_MANY_TEXT), _TOO_MANY_TEXT)

_log = logging.getLogger(__name__)


def _is_our_fault(record: logging.LogRecord) -> bool:
    """A malformed request gets a 400. Logging it too would let anybody fill the log."""
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))


_log.addFilter(_is_our_fault)


@asynccontextmanager
async def serve(app: web.Application, address: Address) -> AsyncIterator[Address]:
    """Serve `app`, and yield the address with its real port. An empty host is every interface."""
    async with running(app) as listeners, listeners.listen(address) as bound:
        yield Address(address.host, bound.port)


@asynccontextmanager
async def running(app: web.Application) -> AsyncIterator["Listeners"]:
    runner = web.AppRunner(
        app,
        handler_cancellation=True,
        shutdown_timeout=SHUTDOWN_SECONDS,
        keepalive_timeout=limits.HTTP_IDLE_SECONDS,
        access_log=None,
        logger=_log,
    )
    await runner.setup()
    assert runner.server is not None
    listeners = Listeners(runner.server)
    try:
        yield listeners
    finally:
        listeners.end_connections()
        await runner.cleanup()


class Listeners:
    """The ways into one application, which share its limit of connections."""

    def __init__(self, server: web.Server) -> None:
        self._server = server
        self._refusals: dict[_Refusal, None] = {}

    @asynccontextmanager
    async def listen(self, address: Address) -> AsyncIterator[Address]:
        """Yields the address as it was bound, in numbers. Connections outlast the listening."""
        with _bind(address) as bound:
            listener = await asyncio.get_running_loop().create_server(self._accept, sock=bound)
            try:
                yield Address(*bound.getsockname()[:2])
            finally:
                listener.close()

    def end_connections(self) -> None:
        for refusal in list(self._refusals):
            refusal.end()
        for connection in self._server.connections:
            # Closing would wait for a paused player to take what is buffered.
            if connection.transport is not None:
                connection.transport.abort()

    def _accept(self) -> asyncio.Protocol:
        has_room = len(self._server.connections) < limits.MAX_HTTP_CONNECTIONS
        return self._server() if has_room else _Refusal(self._refusals)


def check_free(address: Address) -> None:
    """Fail now as `serve` would later."""
    _bind(address).close()


def _bind(address: Address) -> socket.socket:
    try:
        if address.host:
            # IPv4 first, because that is what most clients try for "localhost".
            found = socket.getaddrinfo(address.host, address.port, type=socket.SOCK_STREAM)
            family, *_, place = min(found, key=lambda choice: choice[0] != socket.AF_INET)
            both = place[0] == "::" and socket.has_dualstack_ipv6()
            bound = socket.create_server(place, family=family, dualstack_ipv6=both)
        elif socket.has_dualstack_ipv6():
            bound = socket.create_server(address, family=socket.AF_INET6, dualstack_ipv6=True)
        else:
            bound = socket.create_server(address)
    except (OSError, UnicodeError) as error:
        raise BoxnetError(f"Cannot serve HTTP on {address}: {_explain(error)}") from None
    bound.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, SEND_BUFFER_BYTES)  # is inherited
    return bound


def _explain(error: OSError | UnicodeError) -> str:
    if isinstance(error, socket.gaierror | UnicodeError) or error.errno == errno.EADDRNOTAVAIL:
        return "that is not an address of this machine. Choose another with --http HOST:PORT."
    if error.errno == errno.EADDRINUSE:
        return "the port is in use. Stop what uses it, or choose another with --http HOST:PORT."
    if error.errno == errno.EACCES:
        return "the port needs privileges. Choose one above 1023 with --http HOST:PORT."
    return f"{error.strerror}."


class _Refusal(asyncio.Protocol):
    """Closing with a request unread sends a reset, which makes the client drop the answer.

    So this discards what comes until the client closes. `waiting` has the oldest first.
    """

    def __init__(self, waiting: dict["_Refusal", None]) -> None:
        self._waiting = waiting

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)  # uvloop's do not derive from it
        self._timer = asyncio.get_running_loop().call_later(limits.HTTP_REFUSAL_SECONDS, self.end)
        self._waiting[self] = None
        if len(self._waiting) > limits.MAX_HTTP_REFUSALS:
            next(iter(self._waiting)).end()
        self._transport.write(_TOO_MANY)
        with suppress(OSError):  # the client has gone already
            self._transport.write_eof()

    def connection_lost(self, error: Exception | None) -> None:
        self.end()

    def end(self) -> None:
        self._waiting.pop(self, None)
        self._timer.cancel()
        self._transport.close()
