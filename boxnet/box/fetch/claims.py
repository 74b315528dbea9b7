"""One fetch's part in having the server send a crowd each segment once."""

from collections.abc import Mapping
from random import Random
from typing import Protocol

from boxnet import limits
from boxnet.box.fetch.demand import Demand, Purpose
from boxnet.box.fetch.requests import Requests
from boxnet.box.links.peers import Peers
from boxnet.policy import crowd, tuning
from boxnet.sending.uplink import Uplink
from boxnet.wire.link import Link
from boxnet.wire.messages import Claim


class FollowingViewer(Protocol):
    """A box that plays a video, and draws on this one for it."""

    link: Link
    upload: int
    near: bool
    playhead_offset: float  # its playhead, less the time


FollowingViewers = Mapping[bytes, list[FollowingViewer]]  # by video


class Claims:
    def __init__(
        self,
        demand: Demand,
        requests: Requests,
        following: FollowingViewers,
        peers: Peers,
        uplink: Uplink,
        random: Random,
    ) -> None:
        self.unanswered_blocks = 0
        self._demand = demand
        self._requests = requests
        self._following = following
        self._banned = peers.banned
        self._uplink = uplink
        self._random = random
        self._times: dict[
            int, tuple[float, float]
        ] = {}  # by segment: the first claim, and the next
        self._unsent: list[tuple[int, int, int, int]] = []

    def followers(self) -> list[FollowingViewer]:
        following = self._following.get(self._demand.video.id, ())
        return [each for each in following if each.link.peer.id not in self._banned]

    def has_failed(self, segment: int, now: float) -> bool:
        return (
            segment in self._times and now > self._times[segment][0] + tuning.LEAST_RECLAIM_SECONDS
        )

    def add(self, segment: int, in_swarm: int, lacking: int, viewers: int, now: float) -> None:
        """Claim this box's share of a segment at first, and later whatever the others have left."""
        first_at, next_at = self._times.get(segment, (now, now))
        if now < next_at:
            return
        demand, upload = self._demand, self._uplink.promised
        partial, own_offset = demand.sink.unfinished[segment], demand.playhead(now) - now
        followers = self.followers() if demand.purpose is Purpose.WATCH else []
        offsets = [each.playhead_offset - own_offset for each in followers]
        uploads: list[float] = [followers[index].upload for index in crowd.members(offsets)]
        uploads += crowd.unmet(offsets, uploads, min(viewers, partial.needed - 1))
        if segment not in self._times:
            lacking = min(lacking, crowd.share(partial.needed, upload, uploads, self._random))
        rest_seconds = crowd.rest_after(demand.due(segment, now) - now, upload, uploads)
        self._times[segment] = first_at, now + max(tuning.LEAST_RECLAIM_SECONDS, rest_seconds)
        if lacking:
            self._unsent.append((segment, partial.wanted, in_swarm, lacking))
            self.unanswered_blocks += lacking

    def send(self, server: Link) -> None:
        if self._unsent:
            unfinished, boxes = self._demand.sink.unfinished, self._requests.boxes
            self._times = {n: at for n, at in self._times.items() if n in unfinished}
            shunned = list(self._banned)[-limits.MAX_NEIGHBOURS :]
            shunned += [link.peer.id for link, source in boxes.items() if source.withholds]
            claims, self._unsent = self._unsent[: limits.MAX_REQUEST_ITEMS], []
            server.send(Claim(self._requests.channel, claims, shunned))

    def note_answer(self) -> None:
        self.unanswered_blocks = 0

    def start_over(self) -> None:
        self.unanswered_blocks, self._times = 0, {}
