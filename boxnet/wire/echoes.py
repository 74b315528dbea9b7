"""What a link's pings tell of the queues on its way out and on its way back."""

import math

_DRIFT = 1e-4  # between two machines' clocks, at most


class Echoes:
    """The clocks differ by a constant, which cancels when a transit is compared with the least.

    The least may creep up, for drift, so that a direction's own figure errs low. The queue in one
    direction is therefore taken as what the other cannot explain, which errs high.
    """

    def __init__(self) -> None:
        self.heard_at = -math.inf
        self._round_trip = self._out = self._back = 0.0
        self._least_round_trip = self._least_out = self._least_back = math.inf

    def note(self, sent_at: float, received_at: float, now: float) -> None:
        creep, self.heard_at = _DRIFT * (now - self.heard_at), now
        self._out, self._back = received_at - sent_at, now - received_at
        self._round_trip = max(0.0, now - sent_at)
        self._least_out = min(self._out, self._least_out + creep)
        self._least_back = min(self._back, self._least_back + creep)
        self._least_round_trip = min(self._round_trip, self._least_round_trip)

    def outward_seconds(self, least_round_trip: float = math.inf) -> float:
        """The queues that the last ping met. The caller may know of a shorter round trip."""
        return self._unexplained(self._back - self._least_back, least_round_trip)

    def inward_seconds(self, least_round_trip: float = math.inf) -> float:
        return self._unexplained(self._out - self._least_out, least_round_trip)

    def _unexplained(self, explained: float, least_round_trip: float) -> float:
        least = min(least_round_trip, self._least_round_trip)
        return max(0.0, self._round_trip - least - explained)
