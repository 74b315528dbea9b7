"""Finding links that make a box spend its uplink on replies.

Control messages are sent at once and delay blocks, so a peer that only pings, or follows over and
over, could otherwise take the whole uplink. The blocks on a link pay for its control messages.
"""

import asyncio

from boxnet import limits
from boxnet.wire.link import Link


class ReplyBudget:
    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._credit: dict[Link, tuple[float, float]] = {}  # bytes, and as of when

    def allows(self, link: Link, sent_bytes: int) -> bool:
        is_block = sent_bytes >= limits.MIN_BLOCK_BYTES
        return self.earn(link, sent_bytes if is_block else -sent_bytes) >= 0

    def earn(self, link: Link, size_bytes: int) -> float:
        now = self._loop.time()
        credit, at = self._credit.get(link, (limits.REPLY_BURST_BYTES, now))
        credit = min(
            credit + limits.REPLY_BYTES_PER_SECOND * (now - at) + size_bytes,
            limits.REPLY_BURST_BYTES,
        )
        self._credit[link] = credit, now
        return credit

    def forget(self, link: Link) -> None:
        self._credit.pop(link, None)
