"""A connection's two ends, as the transports that daemons write to. Each write is one frame."""

import asyncio
from typing import TYPE_CHECKING, Any

from boxnet import limits
from boxnet.wire.network import Address, Role, TcpState, wire_bytes
from swarmlab.virtual.stream import Stream

if TYPE_CHECKING:
    from swarmlab.virtual.network import Host

# Whatever its limit on unsent bytes, the kernel fills the segment that it has begun.
_KERNEL_BYTES = 64 * limits.KIB
_PAUSE_BYTES = _KERNEL_BYTES + limits.SOCKET_UNSENT_BYTES
_RESUME_BYTES = 2 * limits.SOCKET_UNSENT_BYTES


class End(asyncio.Transport):
    other: "End"
    stream: Stream  # from here to the other end

    def __init__(
        self, host: "Host", addresses: tuple[Address, Address], protocol: asyncio.Protocol
    ) -> None:
        self.host = host
        self.local, self.remote = addresses  # as this end sees them
        self.severed = False  # its router has another address than the far end knows
        self.closed = False
        self.reading = True
        self._loop = host.internet.loop
        self.protocol = protocol
        self._opened = self._paused = False
        host.ends[self] = None

    def open(self) -> None:
        if not self.closed:
            self._opened = True
            self.protocol.connection_made(self)

    def lose(self, error: Exception | None) -> None:
        """End at once, and send nothing more."""
        self.stream.stop()
        self._end(error)

    # What the daemon's protocol calls

    def write(self, data: bytes | bytearray | memoryview) -> None:
        if self.closed:
            return
        host, frame = self.host, bytes(data)
        if host.rewrite:
            frame = host.rewrite(frame)
        size = wire_bytes(len(frame))
        host.count_written(size, frame[5], self.other.host)
        self._send(frame, size)

    def write_filler(self, size_bytes: int) -> None:
        """Bytes that load the lines, and that nobody reads or counts as the daemons' traffic."""
        self._send(b"", size_bytes)

    def _send(self, frame: bytes, size_bytes: int) -> None:
        self.stream.write(frame, size_bytes)
        if self.stream.unsent_bytes > _PAUSE_BYTES and not self._paused:
            self._paused = True
            self.protocol.pause_writing()
        elif self._paused:
            self._loop.call_soon(self.drained)

    def close(self) -> None:
        if not self.closed:
            self.stream.write(None, 1)
            self._end(None)

    def abort(self) -> None:
        self.close()

    def pause_reading(self) -> None:
        self.reading = False

    def resume_reading(self) -> None:
        self.reading = True
        self.other.stream.advance()
        self.other.drained()

    def set_write_buffer_limits(self, high: int | None = None, low: int | None = None) -> None:
        pass

    def get_write_buffer_size(self) -> int:
        return max(0, self.stream.unsent_bytes - _KERNEL_BYTES)

    def get_extra_info(self, name: str, default: Any = None) -> Any:
        return self if name == "tcp" else default

    @property
    def on_own_subnet(self) -> bool:
        return self.host.line is self.other.host.line

    @property
    def bears_loss(self) -> bool:
        return self.host.congestion == "bbr"

    @property
    def on_loopback(self) -> bool:
        return self.on_own_subnet and self.host.role is not Role.BOX

    def state(self) -> TcpState:
        state = self.stream.state()
        if self._paused:
            self._loop.call_soon(self.drained)
        return state

    def pace(self, bytes_per_second: float) -> None:
        self.stream.most_rate = max(bytes_per_second, 1.0)

    def allow_unsent(self, size_bytes: int) -> None:
        """It saves wake-ups, which cost nothing here."""

    # What the streams call

    def count_sent(self, size_bytes: int) -> None:
        self.host.bytes_sent += size_bytes

    def drained(self) -> None:
        if self._paused and self.stream.unsent_bytes <= _RESUME_BYTES and not self.closed:
            self._paused = False
            self.protocol.resume_writing()

    def hears(self) -> bool:
        return self.host.present and self.host.side == self.other.host.side and not self.severed

    def deliver(self, frame: bytes | None) -> None:
        if not (self.host.present and self.other.host.present):
            return
        if self.other.severed or (self.closed and frame):  # its system answers with a reset
            delay_seconds = self.stream.route.delay_seconds
            self._loop.call_later(delay_seconds, self.other.lose, ConnectionResetError())
        elif frame is None:
            self.lose(None)
        else:
            self.protocol.data_received(frame)

    def _end(self, error: Exception | None) -> None:
        if not self.closed:
            self.closed = self.reading = True
            del self.host.ends[self]
            if self._opened:
                self._loop.call_soon(self.protocol.connection_lost, error)


def join(near: End, far: End, round_trip_seconds: float) -> None:
    internet = near.host.internet
    for end, other in (near, far), (far, near):
        end.other = other
        route = internet.route(end.host, other.host)
        algorithm = end.host.congestion
        end.stream = Stream(internet.loop, (end, other), route, algorithm, round_trip_seconds)
    near.stream.reverse, far.stream.reverse = far.stream, near.stream
