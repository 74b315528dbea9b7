"""The sending end of a channel, and where its blocks come from."""

import math
from dataclasses import dataclass, field
from typing import Protocol

from boxnet import limits
from boxnet.media.hashes import HashPage
from boxnet.wire.link import Link
from boxnet.wire.messages import Want

_PACE_SECONDS = 0.032  # over which a channel's speed is measured
_BATCH_SECONDS = 0.004  # that a message of several blocks may take at that speed


@dataclass(slots=True)
class Parcel:
    """What a sender has for one want."""

    blocks: dict[int, bytes]
    pages: dict[int, HashPage]  # may hold more than were asked for
    recoded: list[tuple[bytes, bytes]] = field(default_factory=list)


class Supply(Protocol):
    def peek(self, want: Want) -> Parcel | None:
        """The parcel, if making it needs no waiting, and too little work to be worth a thread."""

    async def load(self, want: Want) -> Parcel: ...


class Outlet:
    """The sending end of a channel."""

    def __init__(self, link: Link, channel: int, supply: Supply, block_bytes: int) -> None:
        self.link = link
        self.channel = channel
        self.supply = supply
        self.block_bytes = block_bytes
        self.closed = False
        # Wants that overlap in time all ask for the same hash pages, which need to go only once.
        self.hashes_sent: dict[int, int] = {}
        self._paced_since = -math.inf
        self._paced_bytes = self._batch_bytes = 0

    def batch_bytes(self, now: float) -> int:
        """How much may share a message. Messages cost CPU, but a long one delays the next."""
        if (seconds := now - self._paced_since) >= _PACE_SECONDS:
            self._batch_bytes = int(self._paced_bytes * _BATCH_SECONDS / seconds)
            self._paced_since, self._paced_bytes = now, 0
            self.link.tcp.allow_unsent(self._batch_bytes)  # or each would need a wake-up
        return min(self._batch_bytes, limits.MAX_BLOCK_BYTES)

    def expired(self, want: Want) -> None:
        """What is left of it will not be sent. The asker expects that, and need not be told."""

    def note_sent(self, payload_bytes: int) -> None:
        self._paced_bytes += payload_bytes
