"""One direction of a TCP connection: the window, acknowledgements, and the repair of losses.

Frames are delivered whole and in order, so a lost packet holds up all that follows it. A loss is
found when a later packet is acknowledged, or else by a probe and then a time-out, as in Linux.
A burst counts as acknowledged with its first packet, and what that lets go is spread like it.
Acknowledgements are noted with their times, and wake the sender only if it is waiting for them.
"""

import asyncio
import math
from collections import deque
from dataclasses import dataclass
from typing import Protocol

from boxnet.wire.network import TcpState
from swarmlab.virtual.congestion import Algorithm, Bbr, Cubic, Flight
from swarmlab.virtual.line import PACKET_BYTES, Route
from swarmlab.virtual.loop import VirtualLoop

_MOST_BURST_BYTES = 45 * PACKET_BYTES  # as the kernel's largest segment
_MOST_PACED_SECONDS = 0.1  # that one burst lasts, so that a new pace soon takes hold
_UNPACED_BYTES = 2 * PACKET_BYTES  # the kernel lets so much go at once at any pace
_LEAST_TIMEOUT_SECONDS = 0.2
_MOST_TIMEOUT_SECONDS = 10.0
_BYTES_PER_ACK = 2 * PACKET_BYTES
_DELAYED_ACK_SECONDS = 0.04
_CUT_OFF_RETRY_SECONDS = 0.5


class Endpoint(Protocol):
    """What a stream needs of the socket at each of its ends."""

    closed: bool
    reading: bool

    def count_sent(self, size_bytes: int) -> None: ...

    def drained(self) -> None:
        """Some of what was unsent has been sent."""

    def hears(self) -> bool:
        """Whether packets get through to it, and it is there to take or refuse them."""

    def deliver(self, frame: bytes | None) -> None:
        """None is the end of the stream."""


class _Piece(Flight):
    __slots__ = ("delayed", "frame", "missing_bytes", "original", "sent_seconds")

    sent_seconds: float  # from its first packet to its last, as they left the sender
    frame: bytes | None  # which this piece completes; empty if it completes none
    missing_bytes: int  # at the receiver
    original: "_Piece | None"  # of which it is a repair
    delayed: bool  # its acknowledgement waits for data to ride on


@dataclass(slots=True)
class _Hole:
    original: _Piece
    size_bytes: int
    revealed_by: int  # the first piece whose acknowledgement shows it


class Stream:
    reverse: "Stream"

    def __init__(
        self,
        loop: VirtualLoop,
        ends: tuple[Endpoint, Endpoint],
        route: Route,
        algorithm: Algorithm,
        round_trip_seconds: float,
    ) -> None:
        """`round_trip_seconds` is what the handshake measured."""
        self.route = route
        self.most_rate = math.inf  # the daemon's own pace
        self.unsent_bytes = 0
        self._loop = loop
        self._sender, self._receiver = ends
        self._control = Bbr(round_trip_seconds) if algorithm == "bbr" else Cubic()
        self._in_flight_bytes = self._acked_bytes = 0
        self._smoothed_seconds = self._least_seconds = round_trip_seconds
        self._last_acked: _Piece | None = None
        self._timeout_seconds = round_trip_seconds + _LEAST_TIMEOUT_SECONDS
        self._unsent: deque[tuple[bytes | None, int]] = deque()
        self._front_sent_bytes = 0
        self._undelivered: deque[_Piece] = deque()
        self._held: list[_Piece] = []  # by a partition, or for a host that is away
        self._acks: deque[_Piece] = deque()
        self._holes: list[_Hole] = []  # of which the sender does not know yet
        self._repairs: list[_Hole] = []
        self._pieces = self._recovery_ends = self._timeouts = 0
        self._sent_at = self._acked_at = self._paced_until = self._arrives_at = loop.now
        self._stopped = False
        self._wake: asyncio.TimerHandle | None = None

    def write(self, frame: bytes | None, size_bytes: int) -> None:
        self._unsent.append((frame, size_bytes))
        self.unsent_bytes += size_bytes
        self.advance()

    def state(self) -> TcpState:
        self.advance()
        latest_seconds, unacked_bytes = 0.0, 0
        if piece := self._last_acked:
            spread = piece.tail_at - piece.head_at
            share = min(1.0, (self._loop.now - piece.acked_at) / spread) if spread > 0 else 1.0
            latest_seconds = _round_trip_seconds(piece, share)
            unacked_bytes = int((1 - share) * piece.left_bytes)
        # A box undoes the kernel's smoothing of a rise, but not of a fall.
        seconds = max(latest_seconds, self._smoothed_seconds)
        delivered_bytes = self._acked_bytes - unacked_bytes
        return TcpState(seconds, self._least_seconds, delivered_bytes, self.unsent_bytes)

    def stop(self) -> None:
        """The sender's system has forgotten the connection."""
        for queue in (self._unsent, self._acks, self._holes, self._repairs):
            queue.clear()
        self.unsent_bytes, self._stopped = 0, True
        if self._wake:
            self._wake.cancel()

    def advance(self) -> None:
        """Take the acknowledgements that have come by now, and send what they allow."""
        now, acks = self._loop.now, self._acks
        while acks and acks[0].acked_at <= now:
            self._take_ack(acks.popleft())
        if self._holes and not acks and now >= self._probe_at():
            self._time_out()
        while self._repairs and self._room() >= PACKET_BYTES:
            self._repair(min(self._repairs[0].size_bytes, self._room()))
        if self._unsent and not self._repairs and self._receiver.reading:
            if not self._in_flight_bytes:
                self._control.resume(now - self._sent_at, self._timeout_seconds, now)
            while self._unsent and now >= self._paced_until and self._send_next():
                pass
        if self._unsent or self._holes or self._repairs:
            self._arm()

    # Sending

    def _room(self) -> int:
        return int(self._control.window - self._in_flight_bytes) // PACKET_BYTES * PACKET_BYTES

    def _send_next(self) -> bool:
        frame, size = self._unsent[0]
        size -= self._front_sent_bytes
        window, rate = self._control.window, min(self._control.pacing_rate, self.most_rate)
        most = min(_MOST_BURST_BYTES, _UNPACED_BYTES + rate * _MOST_PACED_SECONDS)
        if size <= window - self._in_flight_bytes and size <= most:
            self._unsent.popleft()
            self._front_sent_bytes = 0
        else:
            size = min(self._room(), int(most // PACKET_BYTES) * PACKET_BYTES)
            if size <= 0 or size < min(window / 16, most / 2):  # slivers cost time to simulate
                return False
            self._front_sent_bytes += size
            frame = b""
        self.unsent_bytes -= size
        piece = self._transmit(size, None, rate)
        piece.frame, piece.missing_bytes = frame, size
        self._undelivered.append(piece)
        self._paced_until = piece.sent_at + size / rate
        return True

    def _repair(self, size_bytes: int) -> None:
        hole = self._repairs[0]
        hole.size_bytes -= size_bytes
        if not hole.size_bytes:
            self._repairs.pop(0)
        self._transmit(size_bytes, hole.original)

    def _transmit(self, size_bytes: int, original: _Piece | None, rate: float = math.inf) -> _Piece:
        now = self._sent_at = self._loop.now
        up, delay_seconds, _ = self.route
        piece = _Piece(size_bytes, now)
        piece.number = self._pieces = self._pieces + 1
        piece.size_bytes, piece.sent_at, piece.original = size_bytes, now, original
        in_flight = self._in_flight_bytes = self._in_flight_bytes + size_bytes
        if size_bytes > _UNPACED_BYTES:
            piece.tail_at += (size_bytes - _UNPACED_BYTES) / rate
            last = self._last_acked
            if last and in_flight + last.left_bytes > self._control.window:
                piece.tail_at = max(piece.tail_at, last.acked_at + last.tail_at - last.head_at)
        piece.sent_seconds = piece.tail_at - now
        self._control.sent(piece, in_flight, self.unsent_bytes > 0, self._timeout_seconds)
        self._sender.count_sent(size_bytes - size_bytes // -PACKET_BYTES * up.header_bytes)
        up.carry(piece)
        piece.head_at = self._arrives_at = max(piece.head_at + delay_seconds, self._arrives_at)
        piece.tail_at = max(piece.tail_at + delay_seconds, piece.head_at)
        self._loop.call_at(piece.head_at, self._arrive, piece)
        if (owed := self.reverse._acks) and owed[-1].delayed:
            self.reverse._hasten_acks(piece.head_at)
        return piece

    # Receiving

    def _arrive(self, piece: _Piece) -> None:
        if self._held or not self._receiver.hears():
            if not self._held:
                self._loop.call_later(_CUT_OFF_RETRY_SECONDS, self._retry)
            self._held.append(piece)
            return
        now = self._loop.now
        if piece.left_bytes:
            self.route.down.carry(piece)
        if piece.left_bytes and piece.tail_at > now:
            self._loop.call_at(piece.tail_at, self._land, piece)
        if not self._stopped:
            self._answer(piece, now)
        if piece.left_bytes and piece.tail_at <= now:
            self._land(piece)

    def _retry(self) -> None:
        """Sooner than TCP would, whose waits double: a run is short, and so are its partitions."""
        if self._stopped or (self._sender.closed and self._receiver.closed):
            self.stop()
        elif self._receiver.hears():
            held, self._held = self._held, []
            for piece in held:
                piece.head_at = piece.tail_at = self._loop.now
                piece.sent_at, piece.sent_seconds = self._loop.now - self.route.delay_seconds, 0.0
                self._arrive(piece)
        else:
            self._loop.call_later(_CUT_OFF_RETRY_SECONDS, self._retry)

    def _land(self, piece: _Piece) -> None:
        (piece.original or piece).missing_bytes -= piece.left_bytes
        undelivered = self._undelivered
        while undelivered and not undelivered[0].missing_bytes:
            first = undelivered.popleft()
            frame, first.frame = first.frame, b""  # the sender keeps the piece for a while
            if frame or frame is None:
                self._receiver.deliver(frame)

    def _answer(self, piece: _Piece, now: float) -> None:
        """Work out when the sender will hear of this piece."""
        left = piece.left_bytes
        if lost := piece.size_bytes - left:
            original, number = piece.original or piece, piece.number
            self._holes.append(_Hole(original, lost, number + (piece.lost_last or not left)))
        if left:
            up, delay_seconds, down = self.reverse.route
            seconds = up.wait_seconds(now) + delay_seconds + down.wait_seconds(now)
            piece.round_trip_seconds = piece.head_at + seconds - piece.sent_at
            piece.acked_at = (piece.tail_at if lost else piece.head_at) + seconds
            acks = self._acks
            follows = bool(acks) and acks[-1].delayed
            piece.delayed = left <= PACKET_BYTES and not self._holes and not piece.original
            piece.delayed = piece.delayed and not (follows and left == PACKET_BYTES)
            if piece.delayed:
                piece.acked_at += _DELAYED_ACK_SECONDS
            elif follows:
                self._hasten_acks(piece.acked_at)
            acks.append(piece)
            if up.header_bytes:
                size = up.header_bytes * left // _BYTES_PER_ACK or up.header_bytes // 2
                up.occupy(size, now)
                self._receiver.count_sent(size)
        if self._unsent or self._holes or self._repairs:
            self._arm()

    def _hasten_acks(self, at: float) -> None:
        for piece in reversed(self._acks):
            if not piece.delayed:
                break
            piece.delayed, piece.acked_at = False, min(piece.acked_at, at)
        if self._wake:
            self._arm()

    # Hearing back

    def _take_ack(self, piece: _Piece) -> None:
        left = piece.left_bytes
        self._in_flight_bytes -= left
        self._acked_bytes += left
        self._acked_at, self._timeouts, self._last_acked = piece.acked_at, 0, piece
        self._measure(piece)
        holes, congested = self._holes, piece.marked and piece.number > self._recovery_ends
        while holes and holes[0].revealed_by <= piece.number:
            congested |= holes[0].original.number > self._recovery_ends
            self._give_up(holes.pop(0))
        if congested:
            self._recovery_ends = self._pieces
            self._control.congested()
        self._control.acked(
            piece, self._least_seconds, recovering=piece.number <= self._recovery_ends
        )
        if congested and self._repairs:  # the first repair does not wait for the smaller window
            self._repair(min(self._repairs[0].size_bytes, PACKET_BYTES))

    def _measure(self, piece: _Piece) -> None:
        """The kernel gives an eighth of the weight to each acknowledgement, of two packets."""
        if piece.round_trip_seconds < self._least_seconds:
            self._least_seconds = piece.round_trip_seconds
        left = piece.left_bytes
        weight = 1 - 0.875 ** (left / _BYTES_PER_ACK) if left > _BYTES_PER_ACK else 0.125
        self._smoothed_seconds += weight * (
            _round_trip_seconds(piece, 0.5) - self._smoothed_seconds
        )
        self._timeout_seconds = self._smoothed_seconds + _LEAST_TIMEOUT_SECONDS

    def _give_up(self, hole: _Hole) -> None:
        self._in_flight_bytes -= hole.size_bytes
        self._repairs.append(hole)

    def _probe_at(self) -> float:
        seconds = self._timeout_seconds * 2 ** min(max(0, self._timeouts - 1), 8)
        if not self._timeouts and self._in_flight_bytes > PACKET_BYTES:
            seconds = min(seconds, 2 * self._smoothed_seconds + 0.002)
        return max(self._sent_at, self._acked_at) + min(seconds, _MOST_TIMEOUT_SECONDS)

    def _time_out(self) -> None:
        """First one packet is sent again as a probe. If that is not answered, all starts anew."""
        if self._holes[-1].original.number > self._recovery_ends and not self._timeouts:
            self._control.congested()
        self._recovery_ends = self._pieces + 1
        if self._timeouts:
            self._control.timed_out()
            while self._holes:
                self._give_up(self._holes.pop(0))
        else:
            last = self._holes[-1]
            size = min(last.size_bytes, PACKET_BYTES)
            last.size_bytes -= size
            if not last.size_bytes:
                self._holes.pop()
            self._give_up(_Hole(last.original, size, last.revealed_by))
        self._timeouts += 1
        self._repair(min(self._repairs[0].size_bytes, PACKET_BYTES))

    def _arm(self) -> None:
        at = self._acks[0].acked_at if self._acks else self._probe_at() if self._holes else math.inf
        if self._unsent and self._loop.now < self._paced_until < at:
            at = self._paced_until
        if at < math.inf and not (self._wake and self._wake.when() <= at):
            if self._wake:
                self._wake.cancel()
            self._wake = self._loop.call_at(at, self._woken)

    def _woken(self) -> None:
        self._wake = None
        self.advance()
        self._sender.drained()


def _round_trip_seconds(piece: _Piece, share: float) -> float:
    """Of the packet that lies so far into the piece."""
    if piece.left_bytes <= PACKET_BYTES:
        return piece.acked_at - piece.sent_at
    stretch_seconds = piece.tail_at - piece.head_at - piece.sent_seconds
    return piece.round_trip_seconds + share * max(0.0, stretch_seconds)
