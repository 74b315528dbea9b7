"""The boxes that follow this one: telling them what it has, and queueing what they ask for."""

import asyncio
import math
from collections.abc import Callable, Iterator

from boxnet import bits, limits
from boxnet.box.content.video import Video
from boxnet.errors import ViolationError
from boxnet.policy import picking, rates, tuning
from boxnet.sending.outlet import Outlet
from boxnet.sending.queue import SendQueue
from boxnet.sending.uplink import Uplink
from boxnet.wire.link import Link
from boxnet.wire.messages import BACKGROUND_MS, Follow, Have, Request

_GATHER_SECONDS = 0.02  # after a quiet spell, for the blocks that come together
_TIMER_SLACK_SECONDS = 0.002


def spare_stripes(video: Video, upload: float, granted_rate: float) -> int:
    return max(0, int((upload - granted_rate) / video.stripe_bytes_per_second))


class Follower(Outlet):
    def __init__(self, link: Link, follow: Follow, video: Video, now: float) -> None:
        super().__init__(link, follow.channel, video, video.geometry.block_bytes)
        self.video = video
        self.upload = follow.upload
        self.viewing = follow.viewing
        self.near = follow.near
        self.segment = self.told_stop = follow.segment
        self.playhead_offset = follow.playhead_ms / 1000 - now
        self.untold: set[int] = set()
        self.told_at = -math.inf
        self.granted = 0
        self._credit_blocks = 0.0
        self._credited_at = now

    def request(self, request: Request, queue: SendQueue, now: float) -> None:
        geometry = self.video.geometry
        for want in request.wants:
            if want.segment >= geometry.segments:
                raise ViolationError("a request is past the end of the video")
            due = None if want.due_ms >= BACKGROUND_MS else want.due_ms / 1000
            promised = (
                self.granted != 0
                and due is not None
                and due < tuning.PRESSURE_SECONDS
                and self._draw(want.stripes.bit_count() + want.recoded, now)
            )
            queue.add(self, want, rates.send_rank(now, due, promised=promised), now)
        queue.flush()

    def _draw(self, blocks: int, now: float) -> bool:
        """Each grant is worth a block for every segment's time, in any stripe."""
        video = self.video
        rate = self.granted.bit_count() * video.geometry.segments / video.manifest.duration
        earned = self._credit_blocks + rate * (now - self._credited_at)
        self._credit_blocks, self._credited_at = min(earned, rate), now
        if self._credit_blocks <= 0:
            return False
        self._credit_blocks -= blocks
        return True


class Audience:
    """The followers of one video. News goes out in batches, sooner to those who need it soon."""

    def __init__(
        self,
        video: Video,
        own_playhead: Callable[[float], float | None],
        uplink: Uplink,
    ) -> None:
        self.video = video
        self.followers: dict[tuple[Link, int], Follower] = {}
        self._load = 0
        self._granted_rate = 0.0  # by the whole box
        self._loop = asyncio.get_running_loop()
        self._own_playhead = own_playhead
        self._uplink = uplink
        self._news: set[int] = set()
        self._timer: asyncio.TimerHandle | None = None
        video.watchers.append(self._gained)

    def add(self, follower: Follower, now: float) -> None:
        self.followers[follower.link, follower.channel] = follower
        self._extend(follower)
        self._tell(follower, now)

    def advance(self, follower: Follower, segment: int, playhead_ms: int, now: float) -> None:
        follower.segment = max(follower.segment, segment)
        follower.playhead_offset = playhead_ms / 1000 - now
        follower.hashes_sent.clear()
        if follower.told_stop - follower.segment < limits.OFFER_SEGMENTS * 3 // 4:
            self._extend(follower)
            if follower.untold:
                self._tell(follower, now)

    def count_grants(self, granted_rate: float) -> None:
        self._granted_rate = granted_rate
        self._load = sum(follower.granted.bit_count() for follower in self.followers.values())

    def close(self) -> None:
        self.video.watchers.remove(self._gained)
        if self._timer:
            self._timer.cancel()

    def _extend(self, follower: Follower) -> None:
        video, start = self.video, max(follower.told_stop, follower.segment)
        follower.told_stop = min(follower.segment + limits.OFFER_SEGMENTS, video.geometry.segments)
        follower.untold.update(filter(video.offer, range(start, follower.told_stop)))

    def _gained(self, segment: int) -> None:
        self._news.add(segment)
        if self._timer is None:
            self._timer = self._loop.call_later(_GATHER_SECONDS, self._flush)

    def _flush(self) -> None:
        now, news, waiting = self._loop.time(), self._news, False
        interval = picking.news_interval(len(self.followers), self._uplink.bytes_per_second)
        for follower in self.followers.values():
            untold = follower.untold
            untold |= news
            if not untold:
                continue
            # The slack keeps a timer that is a little early from costing a whole round.
            quiet_seconds = now - follower.told_at + _TIMER_SLACK_SECONDS
            if quiet_seconds >= interval:
                start, stop = follower.segment, follower.told_stop
                untold = follower.untold = {n for n in untold if start <= n < stop}
                if not untold:
                    continue
                due = self.video.seconds_at(min(untold)) - follower.playhead_offset - now
                if quiet_seconds >= picking.announce_after(due):
                    self._tell(follower, now)
                    continue
            waiting = True
        busy = waiting or bool(news)
        self._timer = self._loop.call_later(interval / 2, self._flush) if busy else None
        news.clear()

    def _tell(self, follower: Follower, now: float) -> None:
        window = range(follower.segment, follower.told_stop)
        runs = list(self._runs(follower, sorted(n for n in follower.untold if n in window)))
        first_answer = follower.told_at == -math.inf
        follower.untold.clear()
        if runs or first_answer:
            follower.told_at = now
            playhead = self._own_playhead(now)
            playhead_ms = None if playhead is None else int(playhead * 1000)
            spare = spare_stripes(self.video, self._uplink.promised, self._granted_rate)
            follower.link.send(Have(follower.channel, runs, self._load, playhead_ms, spare))

    def _runs(self, follower: Follower, segments: list[int]) -> Iterator[tuple[int, int, int]]:
        first = count = stripes = 0
        offered = self.video.offer if follower.viewing else self.video.can_make
        for segment in segments:
            offer = offered(segment)
            if count and (segment != first + count or offer != stripes):
                yield first, count, 0 if stripes == bits.EVERY else stripes
                count = 0
            if offer:
                first, count, stripes = (first if count else segment), count + 1, offer
        if count:
            yield first, count, 0 if stripes == bits.EVERY else stripes
