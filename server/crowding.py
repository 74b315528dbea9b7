"""Telling boxes when the server's uplink is behind, before they find out by waiting."""

import asyncio

from boxnet.policy import tuning
from boxnet.sending.outlet import Outlet
from boxnet.sending.queue import SendQueue
from boxnet.wire.messages import Crowded

_LOOK_SECONDS = 0.1
_REPEAT_SECONDS = tuning.BUSY_MEMORY_SECONDS / 2


class CrowdWatch:
    def __init__(self, queue: SendQueue) -> None:
        self._loop = asyncio.get_running_loop()
        self._queue = queue
        self._timer: asyncio.TimerHandle | None = None
        self._told_at: dict[Outlet, float] = {}

    def start(self) -> None:
        """It stops by itself once the queue is empty."""
        if self._timer is None:
            self._timer = self._loop.call_later(_LOOK_SECONDS, self._look)

    def stop(self) -> None:
        if self._timer:
            self._timer.cancel()

    def _look(self) -> None:
        now, self._timer = self._loop.time(), None
        seconds, waiting = self._queue.backlog(due_by=now + tuning.OPENING_SECONDS)
        self._told_at = {
            each: at for each, at in self._told_at.items() if at > now - _REPEAT_SECONDS
        }
        if seconds > tuning.BUSY_WAIT_SECONDS:
            for outlet in waiting:
                if outlet not in self._told_at:
                    self._told_at[outlet] = now
                    outlet.link.send(Crowded(outlet.channel))
        if self._queue.blocks_queued:
            self.start()
