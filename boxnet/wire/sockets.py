"""TCP sockets as links want them, and a listener that bounds its unfinished handshakes."""

import asyncio
import errno
import logging
import os
import socket
import sys
from collections.abc import Callable, Coroutine, Iterator, Sequence
from contextlib import contextmanager, suppress

from aiohappyeyeballs import AddrInfoType, start_connection

from boxnet import limits
from boxnet.errors import BoxnetError
from boxnet.units import parse_address
from boxnet.wire.network import Address, DialOptions
from boxnet.wire.tcp import has_given_up, limit_unsent, prefer_bbr

log = logging.getLogger(__name__)

ACCEPTS_PER_TURN = 16  # handshakes cost CPU, so let open links run in between
SLOW_HANDSHAKE_SECONDS = 1.0  # when all places are taken, an older one gives way to a newcomer
STALE_SECONDS = limits.CONNECT_SECONDS - 1  # in the backlog; the caller is about to give up
ACCEPT_PAUSE_SECONDS = 1.0  # after running out of descriptors
NEXT_ADDRESS_SECONDS = 0.25  # as RFC 8305 advises
PROBE_SECONDS = 4  # a machine that has started again resets the link at the next probe
UNACKNOWLEDGED_SECONDS = 10  # later, TCP's own retries are too far apart to find that out soon
_IP_MINTTL = 21  # of Linux, which `socket` does not name
_REMEDIES = {
    errno.EADDRINUSE: "Stop the program that uses the port, or choose another with {option}.",
    errno.EACCES: "Choose a port above 1023 with {option}.",
}


class PortInUseError(BoxnetError):
    pass


def listen_failure(address: Address, error: OSError, option: str) -> BoxnetError:
    remedy = _REMEDIES.get(error.errno or 0, "Give {option} an address of this machine.")
    kind = PortInUseError if error.errno == errno.EADDRINUSE else BoxnetError
    return kind(f"Cannot listen on {address}: {cause(error)}. {remedy.format(option=option)}")


def cause(error: OSError) -> str:
    if isinstance(error, socket.gaierror):
        return "the host name is not known"
    return os.strerror(error.errno).lower() if error.errno else str(error) or "the link was closed"


def tune(connection: socket.socket) -> None:
    """Send small messages at once, and keep little queued in front of them."""
    prefer_bbr(connection)
    with suppress(OSError):  # the peer may have gone already
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    limit_unsent(connection, limits.SOCKET_UNSENT_BYTES)


def watch_closely(connection: socket.socket) -> None:
    """Have the kernel notice a peer that lost power, and so closed nothing.

    Its probes wake neither process, so a tracker can afford them from every box.
    """
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    for name, value in (
        ("TCP_KEEPIDLE", PROBE_SECONDS),
        ("TCP_KEEPINTVL", PROBE_SECONDS),
        ("TCP_USER_TIMEOUT", UNACKNOWLEDGED_SECONDS * 1000),
    ):
        if hasattr(socket, name):
            connection.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)


async def resolve(address: Address) -> list[AddrInfoType]:
    """IPv4 comes first: every box has it, and a link to the tracker keeps a router's port."""
    try:
        parse_address(str(address), 0)  # peers name hosts too, and the resolver chokes on odd ones
    except BoxnetError:
        raise socket.gaierror from None
    try:
        found = _numeric(address)
    except socket.gaierror:
        found = await asyncio.get_running_loop().getaddrinfo(*address, type=socket.SOCK_STREAM)
    return sorted(found, key=lambda each: each[0] != socket.AF_INET)


async def dial(address: Address, *, shares_port: bool = False) -> socket.socket:
    """Race a host's addresses, so that a dead route costs little. uvloop does not."""
    connection = await start_connection(
        await resolve(address),
        happy_eyeballs_delay=NEXT_ADDRESS_SECONDS,
        socket_factory=_sharing_socket if shares_port else None,
    )
    tune(connection)
    return connection


async def punch(address: Address, options: DialOptions) -> socket.socket:
    found = _numeric(address)[0]
    connection = _sharing_socket(found)
    try:
        connection.setblocking(False)
        connection.bind(("", options.from_port))
        with _first_hops(connection, options.hops):
            code = connection.connect_ex(found[4])
        if code in (errno.EINPROGRESS, errno.EWOULDBLOCK):
            await _writable(connection)
            code = connection.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)
        if code:
            raise OSError(code, os.strerror(code))
    except BaseException:
        connection.close()
        raise
    tune(connection)
    return connection


def _numeric(address: Address) -> Sequence[AddrInfoType]:
    return socket.getaddrinfo(*address, type=socket.SOCK_STREAM, flags=socket.AI_NUMERICHOST)


def _sharing_socket(found: AddrInfoType) -> socket.socket:
    """One whose port other connections may start from too."""
    connection = socket.socket(*found[:3])
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    if sys.platform != "linux" and hasattr(socket, "SO_REUSEPORT"):
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEPORT, 1)
    return connection


@contextmanager
def _first_hops(connection: socket.socket, hops: int) -> Iterator[None]:
    """What is sent meanwhile dies after so many routers."""
    if not hops or connection.family != socket.AF_INET:
        yield
        return
    if sys.platform == "linux":
        # Linux ends a dial at "time exceeded", unless the TTL that it quotes is below this.
        connection.setsockopt(socket.IPPROTO_IP, _IP_MINTTL, 2)
    usual = connection.getsockopt(socket.IPPROTO_IP, socket.IP_TTL)
    connection.setsockopt(socket.IPPROTO_IP, socket.IP_TTL, hops)
    yield
    connection.setsockopt(socket.IPPROTO_IP, socket.IP_TTL, usual)


async def _writable(connection: socket.socket) -> None:
    loop, ready = asyncio.get_running_loop(), asyncio.Event()
    loop.add_writer(connection.fileno(), ready.set)
    try:
        await ready.wait()
    finally:
        loop.remove_writer(connection.fileno())


def bind(address: Address) -> socket.socket:
    """An empty host means every interface. A name means its IPv4 address, if it has one."""
    try:
        if not address.host and socket.has_dualstack_ipv6():
            return socket.create_server(
                address, family=socket.AF_INET6, backlog=limits.LISTEN_BACKLOG, dualstack_ipv6=True
            )
        found = socket.getaddrinfo(address.host or "0.0.0.0", address.port, type=socket.SOCK_STREAM)
        family, *_, where = min(found, key=lambda each: each[0] != socket.AF_INET)
        both = address.host == "::" and socket.has_dualstack_ipv6()
        return socket.create_server(
            where, family=family, backlog=limits.LISTEN_BACKLOG, dualstack_ipv6=both
        )
    except OSError as error:
        raise listen_failure(address, error, "--listen") from error


class Acceptor:
    """The loop's own servers do not report failed handshakes, so they cannot bound them."""

    def __init__(
        self,
        listening: socket.socket,
        handshake: Callable[[socket.socket], Coroutine[None, None, None]],
    ) -> None:
        self.port: int = listening.getsockname()[1]
        self._socket = listening
        self._handshake = handshake
        self._loop = asyncio.get_running_loop()
        self._started_at: dict[asyncio.Task[None], float] = {}  # oldest first
        self._pause: asyncio.TimerHandle | None = None
        listening.setblocking(False)
        self._resume()

    def close(self) -> None:
        if self._socket.fileno() < 0:
            return
        if self._pause:
            self._pause.cancel()
        self._loop.remove_reader(self._socket.fileno())
        self._socket.close()
        for task in self._started_at:
            task.cancel()

    def _resume(self) -> None:
        self._loop.add_reader(self._socket.fileno(), self._accept)

    def _accept(self) -> None:
        for _ in range(ACCEPTS_PER_TURN):
            try:
                connection, _ = self._socket.accept()
            except (BlockingIOError, ConnectionError):
                return
            except OSError as error:
                log.warning("Cannot accept links: %s. See `ulimit -n`.", cause(error))
                self._loop.remove_reader(self._socket.fileno())
                self._pause = self._loop.call_later(ACCEPT_PAUSE_SECONDS, self._resume)
                return
            if not has_given_up(connection, STALE_SECONDS) and self._make_room():
                tune(connection)
                task = self._loop.create_task(self._handshake(connection))
                self._started_at[task] = self._loop.time()
                task.add_done_callback(lambda done: self._started_at.pop(done, None))
            else:
                connection.close()

    def _make_room(self) -> bool:
        if len(self._started_at) < limits.MAX_HANDSHAKES:
            return True
        oldest, started_at = next(iter(self._started_at.items()))
        if self._loop.time() - started_at < SLOW_HANDSHAKE_SECONDS:
            return False
        del self._started_at[oldest]
        oldest.cancel()
        return True
