"""One stream of blocks into a box. It keeps time, and checks every block on arrival."""

import asyncio
from collections.abc import Callable

from boxnet import limits
from boxnet.box.fetch.claims import Crowd
from boxnet.box.fetch.demand import Need, Purpose, Reach
from boxnet.box.fetch.fallback import Fallback
from boxnet.box.fetch.neighbours import Neighbours
from boxnet.box.fetch.picker import Picker
from boxnet.box.fetch.requests import Requests
from boxnet.box.fetch.source import Source
from boxnet.box.parts import Parts
from boxnet.errors import ViolationError
from boxnet.media.hashes import PAGE_SEGMENTS, HashPage
from boxnet.policy import deadlines, tuning
from boxnet.wire.link import Link
from boxnet.wire.messages import (
    Blocks,
    Claimed,
    Decline,
    Dismiss,
    Grants,
    Hashes,
    Have,
    Message,
    Recoded,
)

_CALM_SLACK_SECONDS = 2.0
_CALM_TICK_SECONDS = 0.25
_LEAST_TICK_SECONDS = 0.005
_DOWNLOAD_TICK_SECONDS = 0.01  # its window moves on only at a tick
_REFILL_BLOCKS = 16  # with this many on their way, looking after each would find nothing new
_AT_FRONT_SECONDS = 5.0
_MISFIT = "it sent a block that does not fit the video"


class Fetch:
    def __init__(
        self, parts: Parts, need: Need, channel: int, followers: Crowd, ticked: Callable[[], None]
    ) -> None:
        self.need = need
        self.channel = channel
        self.bytes_from_peers = 0
        self._loop = asyncio.get_running_loop()
        self._parts = parts
        self._video = need.video
        self._ticked = ticked
        self.requests = Requests(need, channel)
        self._picker = Picker(need, self.requests, parts.runtime.random)
        self.neighbours = Neighbours(parts, need, channel, self.requests, self.wake)
        self.fallback = Fallback(parts, need, channel, self.requests, self.neighbours, followers)
        self.started_at = self._ticked_at = need.progress_at = self._loop.time()
        self._reach = Reach(0, 0, 0, 0)
        self._move(self.started_at)
        self._tick_at = self.started_at  # uvloop's handles do not all know their time
        self._timer: asyncio.Handle | None = self._loop.call_soon(self._tick)

    def wake(self) -> None:
        """Look again soon, as something has changed."""
        soon = max(self._loop.time(), self._ticked_at + _LEAST_TICK_SECONDS)
        if self._timer and self._tick_at > soon + _LEAST_TICK_SECONDS:
            self._timer.cancel()
            self._tick_at, self._timer = soon, self._loop.call_at(soon, self._tick, True)

    def close(self) -> None:
        if self._timer:
            self._timer.cancel()
            self._timer = None
        self.neighbours.close()
        self.fallback.close()

    def followed_by(self, link: Link, playhead_seconds: float, upload: float) -> None:
        now, need = self._loop.time(), self.need
        behind_seconds = need.playhead(now) - playhead_seconds
        if need.purpose is Purpose.WATCH and abs(behind_seconds) < tuning.FRESH_LEAD_SECONDS:
            at_front = now - max(self.fallback.claimed_at, self.started_at) < _AT_FRONT_SECONDS
            near = behind_seconds < tuning.CROWD_SECONDS
            self.neighbours.follow_back(link, upload, at_front=at_front and near)

    def link_closed(self, link: Link) -> None:
        self.neighbours.link_closed(link)
        self.fallback.link_closed(link)

    def receive(self, link: Link, message: Message) -> None:
        source = self.requests.sources.get(link) or self.fallback.source
        if source is None or source.link is not link:
            return
        now = link.heard_at
        match message:
            case Blocks():
                self._take_blocks(source, message, now)
            case Have() if not source.is_server:
                self._take_offers(source, message, now)
            case Hashes(stripe=stripe, page=page):
                if not self._video.pages.add(stripe, page, HashPage(message.hashes, message.proof)):
                    self._caught(source, "it sent a false hash page")
            case Recoded() if not source.is_server:
                self._take_recoded(source, message, now)
            case Decline():
                self.requests.declined(source, message)
                if source.is_server:
                    self.fallback.declined(message, now)
            case Grants():
                self.neighbours.granted(source, message, now)
            case Claimed() if source.is_server:
                self.fallback.claimed(message, now)
            case Dismiss() if not source.is_server:
                self.neighbours.dismiss(source)
                self.wake()

    def _move(self, now: float) -> None:
        need = self.need
        reach = self._reach = need.reach(now, alone=self.fallback.alone(now))
        need.first = min(need.goal.first_lacking(reach.start), self._video.geometry.segments)
        need.stop = reach.stop
        self.fallback.update_margin(now)

    def _tick(self, woken: bool = False) -> None:
        now = self._ticked_at = self._loop.time()
        need, requests = self.need, self.requests
        self._move(now)
        slack_seconds = need.due(need.first, now) - now - (need.margin_seconds or 0)
        calm = need.first >= need.stop or need.goal.stripes or slack_seconds > _CALM_SLACK_SECONDS
        pause = _CALM_TICK_SECONDS if calm else deadlines.TICK_SECONDS
        if need.purpose is Purpose.DOWNLOAD and now - need.progress_at < pause:
            pause = _DOWNLOAD_TICK_SECONDS
        self._tick_at, self._timer = now + pause, self._loop.call_later(pause, self._tick)
        for source in list(requests.sources.values()):
            if source.asks:
                requests.expire(source, now)
        if need.first < need.stop:
            self._picker.fill_all(now)
        self.fallback.step(self._reach, now, woken=woken)
        self.neighbours.step(now)
        self._ticked()

    def _take_offers(self, source: Source, have: Have, now: float) -> None:
        first_answer, start = not source.answered, source.told_segment
        stop = min(start + 2 * limits.OFFER_SEGMENTS, self._video.geometry.segments)
        source.note_offers(have, range(start, stop), now)
        self._picker.fill(source, now)
        if first_answer and self.neighbours.settled(now):
            self.wake()

    def _take_blocks(self, source: Source, message: Blocks, now: float) -> None:
        segment, geometry = message.segment, self._video.geometry
        if segment >= geometry.segments:
            self._caught(source, _MISFIT)
            return
        pages = self._video.pages[segment // PAGE_SEGMENTS].by_stripe
        digest, stripes, proved = self._parts.runtime.digest, 0, {}
        for stripe, payload in message.blocks:
            if len(payload) != geometry.block_bytes:
                self._caught(source, _MISFIT)
                return
            stripes |= 1 << stripe
            if page := pages.get(stripe):
                if page.block_hash(segment) != digest(payload):
                    self._caught(source, "it sent a false block")
                    return
                proved[stripe] = payload
        count, waited_seconds = len(message.blocks), message.waited_ms / 1000
        asked_at = self.requests.settle(source, segment, stripes)
        if asked_at is None:
            source.note_late_block()
        else:
            queued = source.note_blocks(count, asked_at, waited_seconds, now)
            self.requests.note_queue(count, queued)
            if source.is_server:
                self.fallback.note_delay(now - asked_at, waited_seconds, now)
        self._count(source, count, self.need.goal.add(segment, proved), now)

    def _take_recoded(self, source: Source, block: Recoded, now: float) -> None:
        geometry, payload = self._video.geometry, block.payload
        if len(payload) != geometry.block_bytes or len(block.row) != 2 * geometry.segment_blocks:
            self._caught(source, _MISFIT)
            return
        useful = self.requests.settle_recoded(source, block.segment) and self.need.goal.add_recoded(
            block.segment, block.row, payload, source.link.peer.id
        )
        self._count(source, 1, useful, now)

    def _count(self, source: Source, blocks: int, useful: int, now: float) -> None:
        meter, block_bytes = self._parts.meter, self._video.geometry.block_bytes
        size, asked = blocks * block_bytes, len(source.asks)
        source.bytes += size
        meter.useless_bytes += size - useful * block_bytes
        if useful:
            source.useful_at = self.need.progress_at = now
        if source.is_server:
            self.fallback.bytes += size
            meter.bytes_from_server += size
            # Only a fetch that the server paces has more to ask the moment that there is room.
            half_spent = asked <= int(source.window) // 2 < asked + blocks
            if self.fallback.held_back and (half_spent or not asked):
                self.wake()
            return
        self.bytes_from_peers += size
        meter.bytes_from_peers += size
        box = source.link.peer.id
        meter.flows[box] = meter.flows.get(box, 0) + size
        due_a_look = asked < _REFILL_BLOCKS or -asked % _REFILL_BLOCKS < blocks
        if due_a_look and 2 * asked <= source.window:
            self._picker.fill(source, now)

    def _caught(self, source: Source, offence: str) -> None:
        if source.is_server:
            raise ViolationError(f"{offence}; the server's library may be damaged")
        self._parts.peers.ban(source.link.peer.id, offence)
