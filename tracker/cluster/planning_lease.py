"""Which tracker plans: the one with the lease, for as long as it lasts.

A Redis that restarts forgets the lease. So a tracker also keeps from asking for it until no other
has said, for as long as a lease lasts, that it plans.
"""

import asyncio
import logging
import math

from tracker.state.bus import Bus

log = logging.getLogger(__name__)
LEASE_BEATS = 5
_SPARE_BEATS = 1.5  # a holder stops this much early, as its last beat may not have been heard
_LISTENING_BEATS = 2  # a newcomer hears this many of its own beats before it asks


class PlanningLease:
    def __init__(self, bus: Bus, own_id: bytes) -> None:
        self._loop = asyncio.get_running_loop()
        self._bus = bus
        self._id = own_id
        self._held_until = -math.inf
        self._beats_to_wait = _LISTENING_BEATS

    @property
    def held(self) -> bool:
        return self._loop.time() < self._held_until

    def heard_another_plan(self) -> None:
        self._beats_to_wait = LEASE_BEATS

    def heard_own_beat(self) -> None:
        """Time counts only while the bus works, because only then does silence mean anything."""
        self._beats_to_wait -= 1

    async def renew(self) -> None:
        if self._beats_to_wait > 0:
            return
        asked_at, held, beat_seconds = self._loop.time(), self.held, self._bus.beat_seconds
        if await self._bus.hold_lease(self._id, LEASE_BEATS * beat_seconds):
            self._held_until = asked_at + (LEASE_BEATS - _SPARE_BEATS) * beat_seconds
            if not held:
                log.info("This tracker now plans for the cluster.")
        else:
            self._held_until = -math.inf
