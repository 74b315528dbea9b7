"""Finding out whether a queue that every busy link shows is in front of the own uplink.

It could as well be that each receiver's downlink is full. So one home is sent no blocks until its
own queue would have drained, and is then pinged: a queue that is still there is ours.
"""

import math
from collections.abc import Callable, Sequence

from boxnet.wire.link import Link

_PROOF_SECONDS = 3.0  # for which a verdict of "ours" holds
_REST_SECONDS = 5.0  # after any other, since a trial leaves a downlink idle for a moment
_MOST_REST_SECONDS = 40.0  # the rest doubles while the verdict stays the same
_MOST_SECONDS = 2.0  # of one trial
_BLIND_DRAIN_SECONDS = 0.5  # where the kernel does not tell what has been delivered


class Trial:
    def __init__(self) -> None:
        self.held: list[Link] = []  # those to one home, which get no blocks
        self.released: Callable[[Link], None] = lambda _: None
        self._subject: Link | None = None  # the one of them that is pinged
        self._began_at = self._pinged_at = math.inf
        self._delivered_bytes = -1
        self._rest_seconds = _REST_SECONDS
        self._proved_until = self._rest_until = -math.inf

    def is_proved(self, now: float) -> bool:
        return now < self._proved_until

    def is_refuted(self, now: float) -> bool:
        return now < self._rest_until

    def begin(self, now: float, links: Sequence[Link]) -> None:
        """The home of the link that has the least left to send is tried."""
        if links and self._subject is None and not self.is_refuted(now):
            subject = self._subject = min(links, key=_unsent_bytes)
            self.held = [link for link in links if link.peer.host == subject.peer.host]
            self._began_at, self._pinged_at, self._delivered_bytes = now, math.inf, -1

    def step(self, now: float, queue_seconds: float) -> None:
        """`queue_seconds` is what the busy links show."""
        if (link := self._subject) is None:
            return
        if link.echoes.heard_at > self._pinged_at:
            state = link.tcp.state()
            least = state.least_round_trip_seconds if state else math.inf
            if link.echoes.outward_seconds(least) > queue_seconds / 2:
                self._proved_until = now + _PROOF_SECONDS
            else:
                repeated = now < self._rest_until + _REST_SECONDS
                longer = min(2 * self._rest_seconds, _MOST_REST_SECONDS)
                self._rest_seconds = longer if repeated else _REST_SECONDS
                self._rest_until = now + self._rest_seconds
            self._subject = None
        elif link.reason or now > self._began_at + _MOST_SECONDS:
            self._subject = None
            self._release()
        elif self.held and self._has_drained(now):
            self._pinged_at = now
            link.ping()
            self._release()

    def _has_drained(self, now: float) -> bool:
        """Nothing is left to send, and nothing more has been acknowledged since the last step."""
        states = [state for link in self.held if (state := link.tcp.state())]
        before = self._delivered_bytes
        self._delivered_bytes = sum(state.delivered_bytes for state in states)
        if not states and now < self._began_at + _BLIND_DRAIN_SECONDS:
            return False
        return before == self._delivered_bytes and not any(map(_unsent_bytes, self.held))

    def _release(self) -> None:
        held, self.held = self.held, []
        for link in held:
            self.released(link)


def _unsent_bytes(link: Link) -> float:
    state = link.tcp.state()
    return math.inf if link.paused else state.unsent_bytes if state else 0
