"""Finding the rate of a line from the queue in front of it, and giving way to its other users.

The rate creeps up past the line's last known capacity until a queue stands, and is then cut until
the queue has gone. So the queue empties every few seconds, which keeps each link's base delay
true. Loss is no signal: a line loses packets at random too, and its queue shows long before.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from boxnet.policy.queue_watch import STANDING_SECONDS, QueueWatch

FIRST_BYTES_PER_SECOND = 500_000.0  # of a line never measured; most homes have more
LEAST_BYTES_PER_SECOND = 4000.0  # a twelfth of the slowest uplink in use

_HASTE = 10.0  # growth in a second, for each square of the relative distance from it
_MOST_GROWTH = 3.5  # doubles in 0.2 s
_UNPROVED_SHARE = 0.9  # of the capacity; beyond it, the rate grows only while it is all used
_DRAIN_SECONDS = 0.4  # in which a cut is to empty the queue
_OWN_QUEUE_SECONDS = 1.2  # a queue that outlasts our own backlog by this is somebody else's
_LEAST_KEPT = 0.4  # of the rate, by one cut
_REST_SECONDS = 0.6  # after a deep cut, for somebody's new connection to fill the line
_SURE_READINGS = 4  # of a line that is full of our own backlog
_LEAST_SHARE = 0.02  # of the capacity
_FORGET_SECONDS = 10.0


@dataclass(frozen=True)
class Manners:
    queue_seconds: float  # that it may add
    yields: bool  # to others' traffic. Otherwise it only keeps its own from queueing
    creep: float = 0.04  # growth of the rate in a second, at the known capacity


GUEST = Manners(0.015, yields=True)  # a box, on a household's line
# A server, whose late blocks are stalls. A crowd on slow lines shows a shorter queue on every link.
OWNER = Manners(0.12, yields=False, creep=0.15)


class Flow(NamedTuple):
    """What was sent in the last `STANDING_SECONDS` or so."""

    delivered_bytes_per_second: float
    pressed: bool  # whether more would have been sent at a higher rate


@dataclass(slots=True)
class _Retreat:
    """From when a queue is found to stand until it has gone."""

    own_until: float  # the queue may have been our own backlog until then
    carried: float  # bytes a second, while it was
    least: float  # that the line is taken to carry, unless it was surely full of our backlog
    readings: int = 1
    cuts: int = 0  # that were not for our own backlog
    next_cut_at: float = -math.inf
    queue_seconds: float = 0.0  # at the last cut

    def is_for_others(self, now: float) -> bool:
        return now > self.own_until + _OWN_QUEUE_SECONDS


class LineRate:
    """Rates are in bytes a second. `ceiling` and `first` may be infinite."""

    def __init__(self, manners: Manners, ceiling: float, first: float) -> None:
        self.queue = QueueWatch(manners.queue_seconds)
        self.measured: float | None = None  # what the line carries for us, once that is known
        self._manners = manners
        self._ceiling = ceiling
        self._rate = self._first = min(first, ceiling)
        self._held_rate = math.inf  # while a queue is suspected
        self._peak = 0.0  # the most that was delivered meanwhile
        self._knee = 0.0  # the rate at which a queue last began; 0 before any did
        self._best_knee, self._best_at = 0.0, -math.inf  # of those found lately
        self._retreat: _Retreat | None = None
        self._gives_way = False  # from a retreat for others until half of the rate is back
        self._steered_at = self._pressed_at = self._unheeding_until = self._rest_until = -math.inf

    @property
    def rate(self) -> float:
        return min(self._rate, self._held_rate)

    @property
    def capacity(self) -> float:
        """What it can send while nobody else uses the line, as far as is known."""
        return min(self._ceiling, max(self.measured or 0.0, self._knee or self._first))

    @property
    def pacing(self) -> float:
        """For the packets of one block, which in a burst would be a queue by themselves."""
        if self._knee and self._retreat:  # or what sockets still hold would keep the queue up
            return max(self.rate, self.capacity / 2)
        return max(self.rate, self.capacity) * (1.05 if self._knee else 1.5)

    @property
    def is_recovering(self) -> bool:
        return self.rate < min(self._ceiling, _UNPROVED_SHARE * self._knee or self._first)

    def gives_way(self, now: float) -> bool:
        return self._gives_way and now < self._steered_at + _FORGET_SECONDS

    def explains(self, flow: Flow) -> bool:
        """Whether what is known of the line accounts for a queue at this flow."""
        return self._retreat is not None or 0 < 0.7 * self._knee < flow.delivered_bytes_per_second

    def lift(self) -> None:
        self._rate, self._held_rate = self._ceiling, math.inf
        self._knee, self._retreat = 0.0, None

    def recall(self, measured: float) -> None:
        self.measured = self._knee = max(measured, LEAST_BYTES_PER_SECOND)
        self._rate = min(self._ceiling, _UNPROVED_SHARE * self._knee)

    def steer(self, now: float, flow: Flow) -> None:
        seconds, self._steered_at = now - self._steered_at, now
        if seconds > _FORGET_SECONDS:  # whoever it gave way to has most likely finished
            self._retreat, self._gives_way = None, False
            self._rate = max(self._rate, self.capacity / 2)
        if not self._manners.yields and self._stands_aside(now, flow):
            return
        self._peak = (
            max(self._peak, flow.delivered_bytes_per_second) if self.queue.is_suspect else 0.0
        )
        if queue_seconds := self.queue.standing_seconds(now):
            self._give_way(now, queue_seconds, flow)
        elif self.queue.is_calm(now):
            if self._retreat:
                self._learn(now, self._retreat)
            self._held_rate = math.inf
            if now >= self._rest_until:
                self._grow(min(seconds, STANDING_SECONDS), flow)
        elif self.queue.is_suspect and flow.pressed and not self._retreat:
            # A second opinion takes a while, and meanwhile the queue is not to grow.
            least = min(self._rate, _UNPROVED_SHARE * self._knee) or self._rate / 2
            self._held_rate = max(flow.delivered_bytes_per_second, least)

    def _stands_aside(self, now: float, flow: Flow) -> bool:
        """An owner lifts a limit that it does not need, or that only makes room for others."""
        if flow.pressed or self._retreat:
            self._pressed_at = now
        if self._retreat and self._retreat.is_for_others(now - _OWN_QUEUE_SECONDS):
            self._unheeding_until = now + _FORGET_SECONDS
        if now < self._unheeding_until or now > self._pressed_at + _FORGET_SECONDS:
            self.lift()
        return now < self._unheeding_until or not flow.delivered_bytes_per_second

    def _give_way(self, now: float, queue_seconds: float, flow: Flow) -> None:
        delivered = flow.delivered_bytes_per_second
        if self._retreat is None:
            carried = max(delivered, 0.9 * self._peak)  # the burst that built it may be over
            self._retreat = _Retreat(now, carried, self._least_capacity(queue_seconds, flow))
        retreat = self._retreat
        # While the queue is all ours, the line delivers as much as before, whatever we send.
        unbroken = now < retreat.own_until + STANDING_SECONDS or not self._manners.yields
        if all_ours := unbroken and delivered > max(0.8 * retreat.carried, 1.05 * self.rate):
            retreat.own_until, retreat.readings = now, retreat.readings + 1
            retreat.carried += (delivered - retreat.carried) / retreat.readings
        self._gives_way |= self._manners.yields and retreat.is_for_others(now)
        if now < retreat.next_cut_at:
            return
        kept, cut = max(_LEAST_KEPT, 0.97 - queue_seconds / _DRAIN_SECONDS), math.inf
        if all_ours or not retreat.queue_seconds:
            cut = kept * max(delivered, retreat.carried / 2)
        elif queue_seconds > 0.7 * retreat.queue_seconds:  # one that drains needs no further cut
            retreat.cuts += 1
            cut = max(_LEAST_KEPT, kept ** (2 * retreat.cuts)) * self.rate
        least = _LEAST_SHARE * self._knee if self._manners.yields else 0.75 * retreat.carried
        self._rate = min(self.rate, max(cut, least, LEAST_BYTES_PER_SECOND))
        retreat.next_cut_at, retreat.queue_seconds = now + STANDING_SECONDS, queue_seconds

    def _least_capacity(self, queue_seconds: float, flow: Flow) -> float:
        """Deliveries come in lumps, and the queue may be somebody's short burst."""
        if math.isinf(self.capacity):
            return 0.0
        if flow.pressed:  # a rate further above the line's would have built a longer queue
            return self.rate / (1 + queue_seconds / STANDING_SECONDS)
        return self.capacity * (0.6 if self._knee else 0.25)

    def _learn(self, now: float, retreat: _Retreat) -> None:
        self._retreat = None
        if self._manners.yields and self._rate < _LEAST_KEPT * self._knee:
            self._rest_until = now + _REST_SECONDS
        if self._gives_way or retreat.is_for_others(now):
            # Their first bursts, which were short, will have passed for a slower line.
            if self._best_knee > self._knee and self._manners.yields:
                self.measured = self._knee = self._best_knee
            return
        if not (self._manners.yields or self._knee) and retreat.readings < _SURE_READINGS:
            self.lift()  # a limit from a glimpse could be far too low, and starve every viewer
            return
        least = retreat.least if retreat.readings < _SURE_READINGS else 0.0
        self.measured = self._knee = max(retreat.carried, least, LEAST_BYTES_PER_SECOND)
        if self._knee > 0.9 * self._best_knee or now > self._best_at + _FORGET_SECONDS:
            self._best_knee, self._best_at = self._knee, now

    def _grow(self, seconds: float, flow: Flow) -> None:
        growth, carried = _MOST_GROWTH, min(self._rate, flow.delivered_bytes_per_second)
        if self._knee:
            # Past the knee, only what the line has really carried is a reason to hurry.
            below, above = 1 - self._rate / self._knee, carried / self._knee - 1
            growth = min(growth, self._manners.creep + _HASTE * max(below, 1.5 * above, 0) ** 2)
        most = _UNPROVED_SHARE * self._knee or self._first
        if flow.pressed:
            most = max(most, self._knee, 2 * carried)
            if carried > (self.measured or self._first):  # a lower bound, but better than none
                self.measured = carried
        grown = min(most, self._ceiling, self._rate * math.exp(growth * seconds))
        self._rate = max(self._rate, grown)
        self._gives_way &= self._rate < self.capacity / 2
