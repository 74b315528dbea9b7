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
from swarmlab.virtual.congestion import Algorithm, Bbr, Cubic
from swarmlab.virtual.flight import BYTES_PER_ACK, Flight, RoundTrips
from swarmlab.virtual.line import PACKET_BYTES, Route, packets_for
from swarmlab.virtual.loop import VirtualLoop

_MOST_BURST_BYTES = 45 * PACKET_BYTES  # as the kernel's largest segment
_MOST_PACED_SECONDS = 0.1  # that one burst lasts, so that a new pace soon takes hold
_UNPACED_BYTES = 2 * PACKET_BYTES  # the kernel lets so much go at once at any pace
_MOST_TIMEOUT_SECONDS = 10.0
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


@dataclass(slots=True)
class _Hole:
    original: Flight
    size_bytes: int
    revealed_by: int  # the first flight whose acknowledgement shows it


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
        self._round_trips = RoundTrips(round_trip_seconds)
        self._in_flight_bytes = 0
        self._unsent: deque[tuple[bytes | None, int]] = deque()
        self._front_sent_bytes = 0
        self._undelivered: deque[Flight] = deque()
        self._held: list[Flight] = []  # by a partition, or for a host that is away
        self._acks: deque[Flight] = deque()
        self._holes: list[_Hole] = []  # of which the sender does not know yet
        self._repairs: list[_Hole] = []
        self._flights = self._recovery_ends = self._timeouts = 0
        self._sent_at = self._acked_at = self._paced_until = self._arrives_at = loop.now
        self._stopped = False
        self._wake: asyncio.TimerHandle | None = None

    def write(self, frame: bytes | None, size_bytes: int) -> None:
        self._unsent.append((frame, size_bytes))
        self.unsent_bytes += size_bytes
        self.advance()

    def state(self) -> TcpState:
        self.advance()
        return self._round_trips.state(self._loop.now, self.unsent_bytes)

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
                self._control.resume(now - self._sent_at, self._round_trips.timeout_seconds, now)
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
        flight = self._transmit(size, None, rate)
        flight.frame, flight.missing_bytes = frame, size
        self._undelivered.append(flight)
        self._paced_until = flight.sent_at + size / rate
        return True

    def _repair(self, size_bytes: int) -> None:
        hole = self._repairs[0]
        hole.size_bytes -= size_bytes
        if not hole.size_bytes:
            self._repairs.pop(0)
        self._transmit(size_bytes, hole.original)

    def _transmit(self, size_bytes: int, original: Flight | None, rate: float = math.inf) -> Flight:
        now = self._sent_at = self._loop.now
        up, delay_seconds, _ = self.route
        flight = Flight(size_bytes, now)
        flight.number = self._flights = self._flights + 1
        flight.size_bytes, flight.sent_at, flight.original = size_bytes, now, original
        in_flight = self._in_flight_bytes = self._in_flight_bytes + size_bytes
        if size_bytes > _UNPACED_BYTES:
            flight.tail_at += (size_bytes - _UNPACED_BYTES) / rate
            last = self._round_trips.last
            if last and in_flight + last.left_bytes > self._control.window:
                flight.tail_at = max(flight.tail_at, last.acked_at + last.tail_at - last.head_at)
        flight.sent_seconds = flight.tail_at - now
        self._control.sent(
            flight, in_flight, self.unsent_bytes > 0, self._round_trips.timeout_seconds
        )
        self._sender.count_sent(size_bytes + packets_for(size_bytes) * up.header_bytes)
        up.carry(flight)
        flight.head_at = self._arrives_at = max(flight.head_at + delay_seconds, self._arrives_at)
        flight.tail_at = max(flight.tail_at + delay_seconds, flight.head_at)
        self._loop.call_at(flight.head_at, self._arrive, flight)
        if (owed := self.reverse._acks) and owed[-1].delayed:
            self.reverse._hasten_acks(flight.head_at)
        return flight

    # Receiving

    def _arrive(self, flight: Flight) -> None:
        if self._held or not self._receiver.hears():
            if not self._held:
                self._loop.call_later(_CUT_OFF_RETRY_SECONDS, self._retry)
            self._held.append(flight)
            return
        now = self._loop.now
        if flight.left_bytes:
            self.route.down.carry(flight)
        if flight.left_bytes and flight.tail_at > now:
            self._loop.call_at(flight.tail_at, self._land, flight)
        if not self._stopped:
            self._answer(flight, now)
        if flight.left_bytes and flight.tail_at <= now:
            self._land(flight)

    def _retry(self) -> None:
        """Sooner than TCP would, whose waits double: a run is short, and so are its partitions."""
        if self._stopped or (self._sender.closed and self._receiver.closed):
            self.stop()
        elif self._receiver.hears():
            held, self._held = self._held, []
            for flight in held:
                flight.head_at = flight.tail_at = self._loop.now
                flight.sent_at, flight.sent_seconds = self._loop.now - self.route.delay_seconds, 0.0
                self._arrive(flight)
        else:
            self._loop.call_later(_CUT_OFF_RETRY_SECONDS, self._retry)

    def _land(self, flight: Flight) -> None:
        (flight.original or flight).missing_bytes -= flight.left_bytes
        undelivered = self._undelivered
        while undelivered and not undelivered[0].missing_bytes:
            first = undelivered.popleft()
            frame, first.frame = first.frame, b""  # the sender keeps the flight for a while
            if frame or frame is None:
                self._receiver.deliver(frame)

    def _answer(self, flight: Flight, now: float) -> None:
        """Work out when the sender will hear of what came, and of what did not."""
        left = flight.left_bytes
        if lost := flight.size_bytes - left:
            revealed_by = flight.number + (flight.lost_last or not left)
            self._holes.append(_Hole(flight.original or flight, lost, revealed_by))
        if left:
            self._acknowledge(flight, now)
        if self._unsent or self._holes or self._repairs:
            self._arm()

    def _acknowledge(self, flight: Flight, now: float) -> None:
        left, acks = flight.left_bytes, self._acks
        up, delay_seconds, down = self.reverse.route
        seconds = up.wait_seconds(now) + delay_seconds + down.wait_seconds(now)
        flight.round_trip_seconds = flight.head_at + seconds - flight.sent_at
        flight.acked_at = (flight.tail_at if left < flight.size_bytes else flight.head_at) + seconds
        one_waits = bool(acks) and acks[-1].delayed
        is_lone = left < PACKET_BYTES or (left == PACKET_BYTES and not one_waits)
        flight.delayed = is_lone and not self._holes and not flight.original
        if flight.delayed:
            flight.acked_at += _DELAYED_ACK_SECONDS
        elif one_waits:
            self._hasten_acks(flight.acked_at)
        acks.append(flight)
        if up.header_bytes:  # about half of the lone packets' acknowledgements ride on data
            size = up.header_bytes * max(left, PACKET_BYTES) // BYTES_PER_ACK
            up.occupy(size, now)
            self._receiver.count_sent(size)

    def _hasten_acks(self, at: float) -> None:
        for flight in reversed(self._acks):
            if not flight.delayed:
                break
            flight.delayed, flight.acked_at = False, min(flight.acked_at, at)
        if self._wake:
            self._arm()

    # Hearing back

    def _take_ack(self, flight: Flight) -> None:
        self._in_flight_bytes -= flight.left_bytes
        self._acked_at, self._timeouts = flight.acked_at, 0
        self._round_trips.note(flight)
        holes, congested = self._holes, flight.marked and flight.number > self._recovery_ends
        while holes and holes[0].revealed_by <= flight.number:
            congested |= holes[0].original.number > self._recovery_ends
            self._give_up(holes.pop(0))
        if congested:
            self._recovery_ends = self._flights
            self._control.congested()
        self._control.acked(
            flight, self._round_trips.least_seconds, recovering=flight.number <= self._recovery_ends
        )
        if congested and self._repairs:  # the first repair does not wait for the smaller window
            self._repair(min(self._repairs[0].size_bytes, PACKET_BYTES))

    def _give_up(self, hole: _Hole) -> None:
        self._in_flight_bytes -= hole.size_bytes
        self._repairs.append(hole)

    def _probe_at(self) -> float:
        seconds = self._round_trips.timeout_seconds * 2 ** min(max(0, self._timeouts - 1), 8)
        if not self._timeouts and self._in_flight_bytes > PACKET_BYTES:
            seconds = min(seconds, 2 * self._round_trips.smoothed_seconds + 0.002)
        return max(self._sent_at, self._acked_at) + min(seconds, _MOST_TIMEOUT_SECONDS)

    def _time_out(self) -> None:
        """First one packet is sent again as a probe. If that is not answered, all starts anew."""
        if self._holes[-1].original.number > self._recovery_ends and not self._timeouts:
            self._control.congested()
        self._recovery_ends = self._flights + 1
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
