"""Running an HTTP application, the same way in every daemon."""

import asyncio
import errno
import logging
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from aiohttp import web
from aiohttp.http import HttpProcessingError

from boxnet import limits
from boxnet.errors import BoxnetError
from boxnet.wire.network import Address

# Left alone, the kernel swallows megabytes, and a paused player looks like one that plays on.
SEND_BUFFER_BYTES = 128 * limits.KIB
SHUTDOWN_SECONDS = 0.2  # for answers under way; aiohttp may wait this long twice

_log = logging.getLogger(__name__)


def _is_our_fault(record: logging.LogRecord) -> bool:
    """A malformed request gets a 400. Logging it too would let anybody fill the log."""
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))


_log.addFilter(_is_our_fault)


@asynccontextmanager
async def serve(app: web.Application, address: Address) -> AsyncIterator[Address]:
    """Serve `app`, and yield the address with its real port. An empty host is every interface."""
    runner = web.AppRunner(
        app,
        handler_cancellation=True,
        shutdown_timeout=SHUTDOWN_SECONDS,
        keepalive_timeout=limits.HTTP_IDLE_SECONDS,
        access_log=None,
        logger=_log,
    )
    with _bind(address) as bound:
        await runner.setup()
        server = runner.server
        assert server is not None

        def accept() -> asyncio.Protocol:
            return server() if len(server.connections) < limits.MAX_HTTP_CONNECTIONS else _Refusal()

        listener = await asyncio.get_running_loop().create_server(accept, sock=bound)
        try:
            yield Address(address.host, bound.getsockname()[1])
        finally:
            listener.close()
            for connection in server.connections:
                # Closing would wait for a paused player to take what is buffered.
                if connection.transport is not None:
                    connection.transport.abort()
            await runner.cleanup()


def _bind(address: Address) -> socket.socket:
    try:
        if address.host:
            # IPv4 first, because that is what most clients try for "localhost".
            found = socket.getaddrinfo(address.host, address.port, type=socket.SOCK_STREAM)
            family, *_, place = min(found, key=lambda choice: choice[0] != socket.AF_INET)
            bound = socket.create_server(place, family=family)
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
    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        # uvloop's transports do not derive from asyncio's, so there is no type to narrow to.
        transport.write(  # type: ignore[attr-defined]
            b"HTTP/1.1 503 Service Unavailable\r\nConnection: close\r\nRetry-After: 5\r\n"
            b"Content-Type: text/plain\r\n\r\nToo many HTTP connections are open. Try again soon.\n"
        )
        transport.close()
