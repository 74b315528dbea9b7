"""An access line: each way has a rate and one queue, served in order, and may lose packets.

Packets that a sender lets go together cross as one burst, so the work is for each burst. A burst
joins a queue whole when its first packet comes, but nobody waits for the part that is yet to come.
"""

import math
from dataclasses import dataclass, field
from random import Random
from typing import NamedTuple

PACKET_BYTES = 1448  # of payload, in an Ethernet frame over IPv4 with TCP's timestamps
HEADER_BYTES = 66  # of those three
_MARKING_SECONDS = 0.2  # where a queue that drops nothing has senders slow down


def packets_for(size_bytes: int) -> int:
    return -(-size_bytes // PACKET_BYTES)


class Burst:
    """Packets of one stream, evenly spread."""

    __slots__ = ("head_at", "left_bytes", "lost_last", "marked", "tail_at")

    def __init__(self, size_bytes: int, now: float) -> None:
        self.left_bytes = size_bytes  # not lost so far
        self.head_at = self.tail_at = now  # when its first and last packets reach the next place
        self.lost_last = False  # if so, no packet of its own reveals the loss
        self.marked = False


class Way:
    """One direction of a line."""

    def __init__(
        self,
        rate: float,
        *,
        queue_seconds: float | None = None,
        loss: float = 0.0,
        jitter_seconds: float = 0.0,
        header_bytes: int = 0,
        random: Random | None = None,
    ) -> None:
        """Without `queue_seconds` it drops nothing, and marks what waits long, as with ECN."""
        self.rate = rate  # bytes per second, headers included
        self.header_bytes = header_bytes
        self._queue_seconds = queue_seconds
        self._loss = loss
        self._jitter_seconds = jitter_seconds  # the mean of an exponential delay
        self._random = random or Random(0)
        self._free_at = self._held_until = 0.0
        # The work that is yet to come: so many seconds of it in each second, until then.
        self._coming_share = self._coming_until = 0.0
        self._packets_until_loss = self._draw_packets() if loss else 0

    def wait_seconds(self, now: float) -> float:
        """Of a packet that came now."""
        wait = self._free_at - now
        if self._coming_until > now:
            wait -= self._coming_share * (self._coming_until - now)
        if wait < 0:
            wait = 0.0
        return wait + self._jitter(now + wait) if self._jitter_seconds else wait

    def carry(self, burst: Burst) -> None:
        """Take out what is lost, and move the burst's times on to the far end of the queue."""
        if self._loss:
            self._lose(burst)
        if burst.left_bytes and self.rate < math.inf:
            self._queue(burst)
        if self._jitter_seconds:
            late_seconds = self._jitter(burst.head_at)
            burst.head_at += late_seconds
            burst.tail_at += late_seconds

    def occupy(self, size_bytes: int, now: float) -> None:
        """For acknowledgements, whose loss the next one makes good."""
        if self._queue_seconds is None or self._free_at - now <= self._queue_seconds:
            self._free_at = max(self._free_at, now) + size_bytes / self.rate

    def _queue(self, burst: Burst) -> None:
        now, size, header = burst.head_at, burst.left_bytes, self.header_bytes
        spread = burst.tail_at - now
        backlog = coming = still_coming = 0.0
        if self._free_at > now:
            backlog = self._free_at - now
            if (coming_seconds := self._coming_until - now) > 0:
                coming = min(backlog, self._coming_share * coming_seconds)
                still_coming = coming * max(0.0, 1 - spread / coming_seconds)
        work = (size + packets_for(size) * header) / self.rate
        packet_work = (PACKET_BYTES + header) / self.rate if size > PACKET_BYTES else work
        if self._queue_seconds is None:
            burst.marked |= backlog - coming > _MARKING_SECONDS
        elif (over := backlog - still_coming + work - packet_work - spread) > self._queue_seconds:
            dropped = math.ceil((over - self._queue_seconds) / packet_work)
            packets = max(0, packets_for(size) - dropped)
            burst.left_bytes = packets * PACKET_BYTES
            burst.lost_last |= spread < work / 2
            if not packets:
                return
            work = packets * packet_work
        self._free_at = now + backlog + work
        burst.head_at = now + backlog - coming + packet_work
        burst.tail_at = max(burst.tail_at + packet_work, self._free_at - still_coming)
        if spread > 0:
            work -= packet_work
            seconds = spread
            if coming:
                seconds = (coming * (self._coming_until - now) + work * spread) / (coming + work)
            self._coming_share, self._coming_until = (coming + work) / seconds, now + seconds
        elif coming:
            self._coming_share = coming / (self._coming_until - now)
        else:
            self._coming_until = now

    def _lose(self, burst: Burst) -> None:
        size = burst.left_bytes
        packets = packets_for(size)
        while self._packets_until_loss < packets:
            packets -= self._packets_until_loss + 1
            size -= PACKET_BYTES if packets else (size - 1) % PACKET_BYTES + 1
            burst.lost_last |= not packets
            self._packets_until_loss = self._draw_packets()
        self._packets_until_loss -= packets
        burst.left_bytes = size

    def _draw_packets(self) -> int:
        return int(math.log(1 - self._random.random()) / math.log1p(-self._loss))

    def _jitter(self, at: float) -> float:
        """As on Wi-Fi, whatever comes during a hold-up waits for its end."""
        if at > self._held_until:
            self._held_until = at + self._random.expovariate(1 / self._jitter_seconds)
        return self._held_until - at


@dataclass(eq=False)
class Line:
    up: Way = field(default_factory=lambda: Way(math.inf))
    down: Way = field(default_factory=lambda: Way(math.inf))
    delay_seconds: float = 0.0  # each way, besides the internet's


class Route(NamedTuple):
    """From one host to another."""

    up: Way
    delay_seconds: float
    down: Way

    def cross(self, size_bytes: int, now: float) -> float | None:
        """The seconds that one packet takes, as both queues stand now, or None if it is lost."""
        seconds = self.delay_seconds
        for way in self.up, self.down:
            packet = Burst(size_bytes, now)
            way.carry(packet)
            if not packet.left_bytes:
                return None
            seconds += packet.tail_at - now
        return seconds
