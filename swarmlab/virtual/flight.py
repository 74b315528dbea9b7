"""A burst as its sender remembers it, and what the sender learns from its acknowledgements."""

from boxnet.wire.network import TcpState
from swarmlab.virtual.line import PACKET_BYTES, Burst

BYTES_PER_ACK = 2 * PACKET_BYTES
_KEPT_BY_EACH_ACK = 7 / 8  # of the smoothed round trip
_LEAST_TIMEOUT_SECONDS = 0.2  # beyond the round trip


class Flight(Burst):
    __slots__ = (
        "acked_at",
        "delayed",
        "delivered_at",
        "delivered_bytes",
        "delivered_sent_at",
        "frame",
        "missing_bytes",
        "number",
        "original",
        "round_trip_seconds",
        "sent_at",
        "sent_seconds",
        "size_bytes",
        "starved",
    )

    number: int
    size_bytes: int
    frame: bytes | None  # which it completes: empty if none, and None for the end of the stream
    original: "Flight | None"  # of which it is a repair
    missing_bytes: int  # at the receiver
    sent_at: float
    sent_seconds: float  # from its first packet to its last, as they left the sender
    acked_at: float  # of its first packets; those of the rest follow as they were spread
    delayed: bool  # its acknowledgement waits for data to ride on
    round_trip_seconds: float  # of its first packet, without that wait
    # BBR's own notes from when it was sent.
    delivered_bytes: int
    delivered_at: float
    delivered_sent_at: float
    starved: bool

    def timed_seconds(self, share: float) -> float:
        """The round trip that the sender measures for the packet that lies so far into it."""
        if self.left_bytes <= PACKET_BYTES:
            return self.acked_at - self.sent_at
        stretch_seconds = self.tail_at - self.head_at - self.sent_seconds
        return self.round_trip_seconds + share * max(0.0, stretch_seconds)


class RoundTrips:
    def __init__(self, handshake_seconds: float) -> None:
        self.smoothed_seconds = self.least_seconds = handshake_seconds
        self.timeout_seconds = handshake_seconds + _LEAST_TIMEOUT_SECONDS
        self.last: Flight | None = None  # to be acknowledged
        self._acked_bytes = 0

    def note(self, flight: Flight) -> None:
        self.last, size = flight, flight.left_bytes
        self._acked_bytes += size
        if flight.round_trip_seconds < self.least_seconds:
            self.least_seconds = flight.round_trip_seconds
        weight = 1 - _KEPT_BY_EACH_ACK ** (size / BYTES_PER_ACK if size > BYTES_PER_ACK else 1)
        self.smoothed_seconds += weight * (flight.timed_seconds(0.5) - self.smoothed_seconds)
        self.timeout_seconds = self.smoothed_seconds + _LEAST_TIMEOUT_SECONDS

    def state(self, now: float, unsent_bytes: int) -> TcpState:
        """The last flight counts only as far as its acknowledgements have come."""
        seconds, delivered_bytes = self.smoothed_seconds, self._acked_bytes
        if last := self.last:
            spread = last.tail_at - last.head_at
            share = min(1.0, (now - last.acked_at) / spread) if spread > 0 else 1.0
            # A daemon undoes the kernel's smoothing of a rise, but not of a fall.
            seconds = max(seconds, last.timed_seconds(share))
            delivered_bytes -= int((1 - share) * last.left_bytes)
        return TcpState(seconds, self.least_seconds, delivered_bytes, unsent_bytes)
