"""Finding out whether a queue that every busy link shows is in front of the own uplink.

It could as well be that each receiver's downlink is full. So one link is given no blocks until its
own queue would have drained, and is then pinged: a queue that is still there is ours.
"""

import math
from collections.abc import Callable, Iterable

from boxnet.wire.link import Link

_PROOF_SECONDS = 3.0  # for which a verdict of "ours" holds
_REST_SECONDS = 5.0  # after any other, since a trial may leave a downlink idle for a moment
_MOST_SECONDS = 2.0  # of one trial
_BLIND_DRAIN_SECONDS = 0.5  # where the kernel does not tell what has been delivered


class Trial:
    def __init__(self) -> None:
        self.held: Link | None = None  # gets no blocks
        self.released: Callable[[Link], None] = lambda _: None
        self._subject: Link | None = None
        self._began_at = self._pinged_at = math.inf
        self._delivered_bytes: int | None = None
        self._proved_until = self._rest_until = -math.inf

    def is_proved(self, now: float) -> bool:
        return now < self._proved_until

    def is_refuted(self, now: float) -> bool:
        return now < self._rest_until

    def begin(self, now: float, links: Iterable[Link]) -> None:
        """The link that has the least left to send is tried."""
        if self._subject is None and not self.is_refuted(now):
            self._subject = self.held = min(links, key=_unsent_bytes, default=None)
            self._began_at, self._pinged_at, self._delivered_bytes = now, math.inf, None

    def step(self, now: float, queue_seconds: float) -> None:
        """`queue_seconds` is what the busy links show."""
        if (link := self._subject) is None:
            return
        state = link.tcp.state()
        if link.echoes.heard_at > self._pinged_at:
            least = state.least_round_trip_seconds if state else math.inf
            if link.echoes.outward_seconds(least) > queue_seconds / 2:
                self._proved_until = now + _PROOF_SECONDS
            else:
                self._rest_until = now + _REST_SECONDS
            self._subject = None
        elif link.reason or now > self._began_at + _MOST_SECONDS:
            self._subject = None
        elif self.held:
            # It has drained once nothing is left to send, and nothing more is being acknowledged.
            before, self._delivered_bytes = self._delivered_bytes, state and state.delivered_bytes
            waited = state is not None or now > self._began_at + _BLIND_DRAIN_SECONDS
            if waited and before == self._delivered_bytes and not _unsent_bytes(link):
                self._pinged_at = now
                link.ping()
        if self.held and (self._subject is None or self._pinged_at <= now):
            self.held = None
            self.released(link)


def _unsent_bytes(link: Link) -> float:
    state = link.tcp.state()
    return math.inf if link.paused else state.unsent_bytes if state else 0
