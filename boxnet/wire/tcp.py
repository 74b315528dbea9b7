"""What the kernel knows of a connection's path, and asking it to spread out what is written."""

import socket
import struct
import sys
from contextlib import suppress
from ipaddress import IPv4Address, IPv6Address, ip_address

from boxnet import limits
from boxnet.wire.network import TcpState

# Of Linux's `struct tcp_info`: snd_mss, sacked, rtt, bytes_acked, notsent_bytes and min_rtt.
_INFO = struct.Struct("=16xI8xI36xI48xQ16xII")
_LAST_DATA = struct.Struct("=B51xI")  # its state, and last_data_recv
_ESTABLISHED = 1
_SO_MAX_PACING_RATE = 47
_NAME_BYTES = 16
_UNPACED = 0xFFFFFFFF
_KEPT_BY_EACH_ACK = 7 / 8  # of the smoothed round trip, by RFC 6298
_SUBNET_BITS = {4: 8, 6: 64}  # that differ within one home's network


class SocketTcp:
    """The `Tcp` of a real socket. Only Linux tells and paces; elsewhere pings must do."""

    def __init__(self, connection: socket.socket) -> None:
        self._socket = connection
        self._smoothed_seconds = self._round_trip_seconds = 0.0
        self._delivered_bytes = 0
        self._unsent_bytes = limits.SOCKET_UNSENT_BYTES
        self.on_own_subnet = self.on_loopback = False
        with suppress(OSError, ValueError):  # the peer may have gone already
            own, other = _ip(connection.getsockname()[0]), _ip(connection.getpeername()[0])
            self.on_loopback = other.is_loopback or own == other
            self.on_own_subnet = not (int(own) ^ int(other)) >> _SUBNET_BITS[own.version]

    @property
    def bears_loss(self) -> bool:
        with suppress(OSError, ValueError, AttributeError):  # closed, or not Linux
            name = self._socket.getsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, _NAME_BYTES)
            return name.startswith(b"bbr")
        return False

    def state(self) -> TcpState | None:
        if sys.platform != "linux":
            return None
        try:
            info = self._socket.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _INFO.size)
            packet_bytes, sacked, smoothed_us, acked_bytes, unsent, least_us = _INFO.unpack(info)
        except (OSError, ValueError, struct.error):  # closed, or a kernel before 4.6
            return None
        delivered_bytes = acked_bytes + sacked * packet_bytes
        if delivered_bytes > self._delivered_bytes and packet_bytes:
            packets = (delivered_bytes - self._delivered_bytes) / packet_bytes
            self._note(smoothed_us / 1e6, acknowledgements=max(1.0, packets / 2))
            self._delivered_bytes = delivered_bytes
        return TcpState(self._round_trip_seconds, least_us / 1e6, self._delivered_bytes, unsent)

    def pace(self, bytes_per_second: float) -> None:
        if sys.platform == "linux":
            rate = struct.pack("=I", int(min(bytes_per_second, _UNPACED)))
            with suppress(OSError, ValueError):  # uvloop raises the latter once it is closed
                self._socket.setsockopt(socket.SOL_SOCKET, _SO_MAX_PACING_RATE, rate)

    def allow_unsent(self, size_bytes: int) -> None:
        size_bytes = min(
            max(size_bytes, limits.SOCKET_UNSENT_BYTES), limits.MAX_SOCKET_UNSENT_BYTES
        )
        if size_bytes != self._unsent_bytes:
            self._unsent_bytes = size_bytes
            limit_unsent(self._socket, size_bytes)

    def _note(self, smoothed_seconds: float, acknowledgements: float) -> None:
        """Undo the smoothing of a rise, or a link that is seldom used would hide a new queue."""
        before, self._smoothed_seconds = self._smoothed_seconds, smoothed_seconds
        self._round_trip_seconds = smoothed_seconds
        if 0 < before < smoothed_seconds:
            shown = 1 - _KEPT_BY_EACH_ACK**acknowledgements
            self._round_trip_seconds = before + (smoothed_seconds - before) / shown


def has_given_up(connection: socket.socket, patience_seconds: float) -> bool:
    """Whether a caller in the backlog has left, or spoke longer ago than that. Only Linux tells."""
    if sys.platform == "linux":
        with suppress(OSError, struct.error):
            info = connection.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _LAST_DATA.size)
            state, silent_ms = _LAST_DATA.unpack(info)
            return bool(state != _ESTABLISHED or silent_ms > 1000 * patience_seconds)
    return False


def limit_unsent(connection: socket.socket, size_bytes: int) -> None:
    # A Python built against old headers, as conda's is, lacks the name. On Linux it is 25.
    option = getattr(socket, "TCP_NOTSENT_LOWAT", 25 if sys.platform == "linux" else None)
    if option is not None:
        with suppress(OSError, ValueError):  # closed
            connection.setsockopt(socket.IPPROTO_TCP, option, size_bytes)


def prefer_bbr(connection: socket.socket) -> None:
    """CUBIC takes random loss for congestion, and then cannot carry a video over a long path."""
    if hasattr(socket, "TCP_CONGESTION"):
        with suppress(OSError):  # not built, not loaded, or not allowed to this user
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, b"bbr")


def _ip(host: str) -> IPv4Address | IPv6Address:
    address = ip_address(host)
    return (address.ipv4_mapped or address) if isinstance(address, IPv6Address) else address
