"""How far a sender believes deadlines, which are only the asker's word."""

from boxnet import limits
from boxnet.policy import tuning
from boxnet.wire.link import Link

_REVIEW_SECONDS = 1.0  # requests gain urgency by waiting, so they are sent back again this often


class UrgencyBudget:
    """Each link's use of urgency, kept as the time at which it will have been earned.

    A link that is over its budget is still served, but like a download: after those who are not.
    """

    def __init__(self) -> None:
        self._asking_until: dict[Link, float] = {}
        self._sending_until: dict[Link, float] = {}

    def may_ask(self, link: Link, blocks: int, now: float) -> bool:
        """A fixed limit, which holds where the sender does not know its own rate."""
        until = max(self._asking_until.get(link, now), now)
        if until > now + limits.URGENT_BURST_SECONDS:
            return False
        self._asking_until[link] = until + blocks / limits.MAX_URGENT_BLOCKS_PER_SECOND
        return True

    def must_yield(self, link: Link, due_at: float, now: float) -> bool:
        """Whether a request at the front of the queue must go back among those that can wait."""
        looks_urgent = due_at < now + tuning.SAFE_LEAD_SECONDS - _REVIEW_SECONDS
        return looks_urgent and self._is_spent(link, now)

    def note_sent(self, link: Link, uplink_seconds: float, links_waiting: int, now: float) -> None:
        """One link may have half of a contested uplink, and less the more others wait."""
        if links_waiting > 1 and not self._is_spent(link, now):
            share = min(limits.MAX_URGENT_SHARE, limits.MAX_URGENT_FAIR_SHARES / links_waiting)
            until = max(self._sending_until.get(link, now), now)
            self._sending_until[link] = until + uplink_seconds / share

    def forget(self, link: Link) -> None:
        self._asking_until.pop(link, None)
        self._sending_until.pop(link, None)

    def _is_spent(self, link: Link, now: float) -> bool:
        return self._sending_until.get(link, now) > now + limits.URGENT_SHARE_BURST_SECONDS
