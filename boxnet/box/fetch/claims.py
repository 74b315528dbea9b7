"""One fetch's part in having the server send a crowd each segment once."""

from collections.abc import Callable

from boxnet import limits
from boxnet.box.content.partial_segment import Slot
from boxnet.box.fetch.demand import Need, Purpose
from boxnet.box.fetch.requests import Requests
from boxnet.box.parts import Parts
from boxnet.policy import crowd
from boxnet.wire.link import Link
from boxnet.wire.messages import Claim

Crowd = Callable[[float], list[tuple[float, float]]]  # now -> (playhead, upload) of followers
Gap = tuple[int, Slot, int, float]  # segment, slot, the stripes that boxes have, seconds until due
_LEAST_RETRY_SECONDS = 0.3


class Claims:
    def __init__(
        self, parts: Parts, need: Need, channel: int, requests: Requests, followers: Crowd
    ) -> None:
        self.unanswered_blocks = 0
        self._parts = parts
        self._need = need
        self._channel = channel
        self._sources = requests.sources
        self._followers = followers
        self._unsent: list[tuple[int, int, int, int]] = []

    def ours(self, gaps: list[Gap], now: float) -> list[Gap]:
        """The gaps that are not left to neighbours who will need them sooner."""
        if self._need.purpose is not Purpose.WATCH:
            return gaps
        playhead = self._need.playhead(now)
        offsets = [
            source.playhead_offset + now - playhead
            for source in self._sources.values()
            if source.playhead_offset is not None
        ]
        return [gap for gap in gaps if not crowd.others_go_first(offsets, gap[3])]

    def add(self, gap: Gap, lacking: int, now: float) -> None:
        """Claim this box's share of a segment at first, and later whatever the others have left."""
        segment, slot, known, due = gap
        if now < slot.claim_at:
            return
        playhead, upload = self._need.playhead(now), self._parts.upload
        followers = self._followers(now) if self._need.purpose is Purpose.WATCH else []
        members = crowd.members([each - playhead for each, _ in followers])
        uploads = [followers[index][1] for index in members]
        if not slot.claim_at:
            share = crowd.share(slot.needed, upload, uploads, self._parts.runtime.random)
            lacking = min(lacking, share)
        slot.claim_at = now + max(_LEAST_RETRY_SECONDS, crowd.rest_after(due, upload, uploads))
        if lacking:
            self._unsent.append((segment, slot.wanted, known, lacking))
            self.unanswered_blocks += lacking

    def send(self, server: Link) -> None:
        if self._unsent:
            shunned = list(self._parts.peers.banned)[-limits.MAX_NEIGHBOURS :]
            shunned += [link.peer.id for link, source in self._sources.items() if source.withholds]
            server.send(Claim(self._channel, self._unsent[: limits.MAX_REQUEST_ITEMS], shunned))
            self._unsent = []
