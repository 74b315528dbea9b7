"""Suggesting more links to the boxes for which one TCP connection may be too slow."""

from boxnet import limits
from boxnet.policy import tuning
from boxnet.wire.link import Link
from boxnet.wire.messages import MoreLinks

# A crowd shares what it is sent, and with four times the connections would only lose packets.
_SECONDS_EACH = 0.2
_BURST_SECONDS = 0.5


class LinkAdvice:
    def __init__(self) -> None:
        self._unadvised: set[Link] = set()
        self._earned_at = 0.0

    def consider(self, link: Link) -> None:
        """For a box's first link."""
        state = None if link.tcp.bears_loss else link.tcp.state()
        if state and state.least_round_trip_seconds > tuning.FAR_SERVER_SECONDS:
            self._unadvised.add(link)

    def advise(self, link: Link, links_open: int) -> None:
        now, has_room = link.heard_at, links_open < limits.MAX_SERVER_LINKS // 2
        if link in self._unadvised and has_room and self._earned_at < now + _BURST_SECONDS:
            self._unadvised.remove(link)
            self._earned_at = max(self._earned_at, now) + _SECONDS_EACH
            link.send(MoreLinks(limits.MAX_LINKS_PER_BOX))

    def forget(self, link: Link) -> None:
        self._unadvised.discard(link)
