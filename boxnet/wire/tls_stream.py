"""Carries bytes between a TCP transport and an `ssl.SSLObject`, in bounded pieces.

The event loops can do this too, but each of their connections keeps buffers as large as its
largest burst, and a second write queue that back-pressure does not see. Here the TCP transport's
queue is the only one, so a link costs tens of kilobytes and a control message does not wait long.
"""

import asyncio
import socket
import ssl
from collections.abc import Callable
from contextlib import suppress
from typing import Any, cast

from boxnet.limits import CONNECT_SECONDS
from boxnet.tasks import Latch
from boxnet.wire.network import RECORD_BYTES
from boxnet.wire.tcp import SocketTcp

Admit = Callable[["TlsStream"], None]
_PIECE_BYTES = 4 * RECORD_BYTES  # OpenSSL keeps buffers of about this size
_LEAN_PIECE_BYTES = 1024  # no more than the handshake took
_LONGEST_RECORD_BYTES = RECORD_BYTES + 261  # as sent, by RFC 8446
_FLOOD_BYTES = 250_000  # a read that has all but filled the loop's buffer
_FLOODS_PER_TURN = 4


class TlsStream(asyncio.Transport, asyncio.Protocol):
    """The protocol of a TCP transport, and the transport of whichever protocol `admit` sets.

    `admit` is called when the handshake is done, and raises ConnectionError to refuse the peer.
    A `lean` stream is slower, and keeps less memory.
    """

    _tcp: asyncio.Transport

    def __init__(
        self,
        connection: socket.socket,
        context: ssl.SSLContext,
        admit: Admit,
        *,
        lean: bool = False,
    ) -> None:
        super().__init__()
        self._piece_bytes = _LEAN_PIECE_BYTES if lean else _PIECE_BYTES
        self._loop = asyncio.get_running_loop()
        self._socket = connection  # uvloop's stand-in makes a new one for each option that is read
        self._incoming, self._outgoing = ssl.MemoryBIO(), ssl.MemoryBIO()
        server_side = context.protocol == ssl.PROTOCOL_TLS_SERVER
        self._tls = context.wrap_bio(self._incoming, self._outgoing, server_side)
        self._admit: Admit | None = admit
        self._settled = Latch()
        self._protocol: asyncio.Protocol | None = None
        self._failure: Exception | None = None
        self._closing = False
        self._paused = False  # by the daemon's protocol
        self._floods = 0
        self._linger: asyncio.TimerHandle | None = None

    async def wait_admitted(self) -> None:
        await self._settled.wait()
        if self._protocol is None and self._failure:
            raise self._failure

    # What the daemon's protocol calls

    def write(self, data: bytes | bytearray | memoryview) -> None:
        if self.is_closing():
            return
        if len(data) <= self._piece_bytes:
            self._tls.write(data)
            self._tcp.write(self._outgoing.read())
            return
        view, pieces = memoryview(data), []
        for start in range(0, len(view), self._piece_bytes):
            self._tls.write(view[start : start + self._piece_bytes])
            pieces.append(self._outgoing.read())
        self._tcp.writelines(pieces)

    def close(self) -> None:
        """Wait a while for the peer to close too: a reset could destroy our last words."""
        if self.is_closing():
            return
        self._closing = True
        self._linger = self._loop.call_later(CONNECT_SECONDS, self._tcp.abort)
        with suppress(ssl.SSLError):
            self._tls.unwrap()
        self._flush()
        with suppress(OSError, RuntimeError):  # the peer has gone already
            self._tcp.write_eof()

    def abort(self) -> None:
        self._closing = True
        self._tcp.abort()

    def is_closing(self) -> bool:
        return self._closing or self._tcp.is_closing()

    def set_protocol(self, protocol: asyncio.BaseProtocol) -> None:
        self._protocol = cast(asyncio.Protocol, protocol)

    def get_extra_info(self, name: str, default: Any = None) -> Any:
        if name == "tcp":
            return SocketTcp(self._socket)
        return self._tls if name == "ssl_object" else self._tcp.get_extra_info(name, default)

    def get_write_buffer_size(self) -> int:
        return self._tcp.get_write_buffer_size()

    def set_write_buffer_limits(self, high: int | None = None, low: int | None = None) -> None:
        self._tcp.set_write_buffer_limits(high, low)

    def pause_reading(self) -> None:
        self._paused = True
        if not self.is_closing():
            self._tcp.pause_reading()

    def resume_reading(self) -> None:
        self._paused = False
        if not self.is_closing():
            self._tcp.resume_reading()

    # What the TCP transport calls

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._tcp = cast(asyncio.Transport, transport)
        self._receive(b"", [], 0)

    def data_received(self, data: bytes) -> None:
        pieces: list[bytes] = []
        if len(data) <= self._piece_bytes:  # most often one frame
            if not self._closing and not self._failure:
                self._receive(data, pieces, 0)
            handed = [b"".join(pieces)]
        else:
            self._receive_in_pieces(memoryview(data), pieces)
            handed = pieces  # one by one, since the protocol joins those of a frame anyway
        for piece in handed:
            if piece and self._protocol and not self._closing:
                self._protocol.data_received(piece)
        if self._failure:
            self.abort()
        elif pieces and not pieces[-1]:  # the peer's close_notify
            self.close()
        elif len(data) > _FLOOD_BYTES and not self._paused and not self.is_closing():
            self._floods = (self._floods + 1) % _FLOODS_PER_TURN
            if not self._floods:  # uvloop would read on for 8 MB before it let anything else run
                self._tcp.pause_reading()
                self._loop.call_soon(self._read_on)

    def eof_received(self) -> bool:
        self._linger = self._linger or self._loop.call_later(CONNECT_SECONDS, self._tcp.abort)
        return False

    def connection_lost(self, exc: Exception | None) -> None:
        self._closing = True
        if self._linger:
            self._linger.cancel()
        if not self._settled.is_set():
            self._failure = self._failure or exc or ConnectionError("it closed the connection")
            self._settled.set()
        # Dropping both lets all be freed at once, without waiting for the garbage collector.
        protocol, self._protocol, self._admit = self._protocol, None, None
        if protocol:
            failure, self._failure = self._failure, None
            protocol.connection_lost(failure or exc)

    def pause_writing(self) -> None:
        if self._protocol:
            self._protocol.pause_writing()

    def resume_writing(self) -> None:
        if self._protocol:
            self._protocol.resume_writing()

    def _receive_in_pieces(self, data: memoryview, pieces: list[bytes]) -> None:
        for start in range(0, len(data), self._piece_bytes):
            if not self._closing and not self._failure:
                # Trying to read a record that is cut short is costly, so it waits for its rest.
                stop = start + self._piece_bytes
                may_wait = stop < len(data) and self._piece_bytes > _LONGEST_RECORD_BYTES
                self._receive(data[start:stop], pieces, _LONGEST_RECORD_BYTES if may_wait else 0)

    def _receive(self, data: bytes | memoryview, pieces: list[bytes], left_bytes: int) -> None:
        self._incoming.write(data)
        try:
            if self._admit:
                self._tls.do_handshake()
                self._flush()
                admit, self._admit = self._admit, None
                admit(self)
                self._settled.set()
            incoming, read = self._incoming, self._tls.read
            while incoming.pending > left_bytes:
                pieces.append(piece := read(RECORD_BYTES))
                if not piece:
                    break
        except ssl.SSLWantReadError:
            pass
        except ssl.SSLZeroReturnError:
            pieces.append(b"")
        except OSError as error:
            self._failure = error
            self._flush()  # the alert that tells the peer why
            self._tcp.close()
        self._flush()

    def _read_on(self) -> None:
        if not self._paused and not self._tcp.is_closing():
            self._tcp.resume_reading()

    def _flush(self) -> None:
        if self._outgoing.pending and not self._tcp.is_closing():
            self._tcp.write(self._outgoing.read())
