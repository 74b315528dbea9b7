"""How much a TCP sender may have in flight: Linux's CUBIC, and the outline of its BBR.

Windows are in bytes. The constants are those of RFC 9438 and of the kernel.
"""

import math
from collections import deque
from typing import Literal

from swarmlab.virtual.flight import Flight
from swarmlab.virtual.line import PACKET_BYTES

Algorithm = Literal["cubic", "bbr"]
INITIAL_WINDOW = 10 * PACKET_BYTES
_MOST_WINDOW = 3 * 1024 * 1024  # what the largest default send buffer holds

_BETA = 0.7
_CUBIC_BYTES = 0.4 * PACKET_BYTES  # for each second cubed
_RENO_PACKETS = 3 * (1 - _BETA) / (1 + _BETA)  # for each round trip
_HYSTART_WINDOW = 16 * PACKET_BYTES
_HYSTART_DELAY_SECONDS = (0.004, 0.016)
_HYSTART_GAP_SECONDS = 0.002

_STARTUP_GAIN = 2.885
_CYCLE_GAINS = (1.25, 0.75, 1, 1, 1, 1, 1, 1)
_RATE_ROUNDS = 10
_FLAT_ROUNDS = 3


class Cubic:
    """With HyStart, and with the window's decay when it is not used (RFC 2861)."""

    pacing_rate = math.inf

    def __init__(self) -> None:
        self.window = float(INITIAL_WINDOW)
        self._threshold = math.inf
        self._peak = self._reno = 0.0
        self._epoch_at: float | None = None
        self._turn_seconds = 0.0  # from the epoch until the window is back at the peak
        self._round_at = self._train_at = -math.inf
        self._most_in_flight = 0  # since the window was last full
        self._full_at = 0.0

    def resume(self, idle_seconds: float, timeout_seconds: float, now: float) -> None:
        """Something is to be sent, and nothing is in flight."""
        if self._epoch_at is not None:
            self._epoch_at = min(now, self._epoch_at + idle_seconds)
        if idle_seconds > timeout_seconds:
            self._shrink_unused(self.window * 0.5 ** (idle_seconds // timeout_seconds))

    def sent(self, flight: Flight, in_flight: int, waiting: bool, timeout_seconds: float) -> None:
        if in_flight > self._most_in_flight:
            self._most_in_flight = in_flight
        now, window = flight.sent_at, self.window
        if waiting or in_flight * (2 if window < self._threshold else 1) + PACKET_BYTES > window:
            self._full_at, self._most_in_flight = now, in_flight
        elif now - self._full_at > timeout_seconds:
            self._shrink_unused((window + max(self._most_in_flight, INITIAL_WINDOW)) / 2)
            self._full_at, self._most_in_flight = now - timeout_seconds / 2, 0

    def acked(self, flight: Flight, least_seconds: float, *, recovering: bool) -> None:
        slow_start = self.window < self._threshold
        if self._full_at < flight.sent_at or (recovering and not slow_start):
            return
        if slow_start:
            self.window = min(self.window + flight.left_bytes, self._threshold, _MOST_WINDOW)
            if self._queue_is_building(flight, least_seconds):
                self._threshold = self.window
        else:
            self._avoid(flight.left_bytes, flight.acked_at, least_seconds)

    def congested(self) -> None:
        window = self.window
        self._peak = window * (1 + _BETA) / 2 if window < self._peak else window
        self.window = self._threshold = max(2 * PACKET_BYTES, window * _BETA)
        self._epoch_at = None

    def timed_out(self) -> None:
        self.window, self._peak, self._epoch_at = PACKET_BYTES, 0.0, None

    def _shrink_unused(self, window: float) -> None:
        if self.window > INITIAL_WINDOW:
            self._threshold = max(self._threshold, 0.75 * self.window)
            self.window = max(window, INITIAL_WINDOW)

    def _queue_is_building(self, flight: Flight, least_seconds: float) -> bool:
        """HyStart: a round begins late, or its acknowledgements run on for half a round trip."""
        spread = flight.tail_at - flight.head_at
        late = False
        if flight.sent_at >= self._round_at:
            self._round_at = self._train_at = flight.acked_at
            low, high = _HYSTART_DELAY_SECONDS
            late = flight.round_trip_seconds - least_seconds > min(
                max(least_seconds / 8, low), high
            )
        gap = max(flight.acked_at - self._train_at, spread * 2 * PACKET_BYTES / flight.left_bytes)
        if gap <= _HYSTART_GAP_SECONDS:
            self._train_at = flight.acked_at + spread
        long_train = self._train_at - self._round_at > least_seconds / 2
        return (late or long_train) and self.window - flight.left_bytes >= _HYSTART_WINDOW

    def _avoid(self, acked_bytes: int, now: float, least_seconds: float) -> None:
        window = self.window
        if self._epoch_at is None:
            self._epoch_at, self._reno, self._peak = now, window, max(self._peak, window)
            self._turn_seconds = ((self._peak - window) / _CUBIC_BYTES) ** (1 / 3)
        share = acked_bytes / window
        self._reno += _RENO_PACKETS * PACKET_BYTES * share
        seconds = now + least_seconds - self._epoch_at - self._turn_seconds
        target = min(self._peak + _CUBIC_BYTES * seconds**3, 1.5 * window)
        grown = window + max(0.0, target - window) * share
        self.window = min(max(grown, min(self._reno, window + acked_bytes / 2)), _MOST_WINDOW)


class Bbr:
    """Paces at the best recent rate of delivery, and takes no notice of loss.

    It leaves out the pause in which BBR measures the round trip anew, 200 ms in every 10 s.
    """

    def __init__(self, round_trip_seconds: float) -> None:
        self.window = float(INITIAL_WINDOW)
        self.pacing_rate = _STARTUP_GAIN * INITIAL_WINDOW / max(round_trip_seconds, 0.001)
        self._rates = deque([0.0], _RATE_ROUNDS)  # the best of each round
        self._delivered_bytes = self._round_ends_bytes = self._starved_until_bytes = 0
        self._delivered_at = self._delivered_sent_at = 0.0  # of the last packet delivered
        self._rate_to_beat = 0.0
        self._flat_rounds = 0
        self._phase = 0

    def resume(self, idle_seconds: float, timeout_seconds: float, now: float) -> None:
        if now >= self._delivered_at:
            self._delivered_at = self._delivered_sent_at = now

    def sent(self, flight: Flight, in_flight: int, waiting: bool, timeout_seconds: float) -> None:
        if not waiting:
            self._starved_until_bytes = self._delivered_bytes + in_flight
        flight.delivered_bytes, flight.delivered_at = self._delivered_bytes, self._delivered_at
        flight.delivered_sent_at = self._delivered_sent_at
        flight.starved = self._delivered_bytes < self._starved_until_bytes

    def acked(self, flight: Flight, least_seconds: float, *, recovering: bool) -> None:
        self._delivered_bytes += flight.left_bytes
        # Acknowledgements that bunch up on their way back must not pass for a faster path.
        last_at = flight.sent_at + flight.round_trip_seconds + flight.tail_at - flight.head_at
        self._delivered_at = max(self._delivered_at, last_at)
        self._delivered_sent_at = flight.sent_at + flight.sent_seconds
        seconds = max(
            self._delivered_at - flight.delivered_at,
            self._delivered_sent_at - flight.delivered_sent_at,
            least_seconds,
            1e-4,
        )
        rate = (self._delivered_bytes - flight.delivered_bytes) / seconds
        if flight.delivered_bytes >= self._round_ends_bytes:
            self._end_round(starved=flight.starved)
        self._rates[-1] = max(self._rates[-1], rate)
        best = max(self._rates)
        if self._flat_rounds < _FLAT_ROUNDS:
            gain = _STARTUP_GAIN
            self.pacing_rate = max(self.pacing_rate, gain * best)
        else:
            gain = 2
            self.pacing_rate = _CYCLE_GAINS[self._phase % len(_CYCLE_GAINS)] * best
        target = min(gain * best * least_seconds + 6 * PACKET_BYTES, _MOST_WINDOW)
        if self._flat_rounds >= _FLAT_ROUNDS:
            self.window = min(self.window + flight.left_bytes, target)
        elif self.window < target:
            self.window += flight.left_bytes

    def congested(self) -> None:
        pass

    def timed_out(self) -> None:
        pass  # BBR takes its window back as soon as the loss is repaired

    def _end_round(self, *, starved: bool) -> None:
        """A round in which the sender had too little to send says nothing of the path."""
        self._round_ends_bytes = self._delivered_bytes
        self._phase += 1
        if starved:
            return
        best = max(self._rates)
        self._rates.append(0.0)
        if self._flat_rounds < _FLAT_ROUNDS:
            grew = best >= 1.25 * self._rate_to_beat
            self._rate_to_beat = best if grew else self._rate_to_beat
            self._flat_rounds = 0 if grew else self._flat_rounds + 1
            self._phase = 1  # start-up ends by draining the queue that it built
