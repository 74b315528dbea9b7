"""One stream of blocks into a box. It checks every block on arrival, and drives its parts.

Calls run one way: from here to `Fallback`, `Neighbours` and `Picker`, and from those to `Requests`.
Whoever started a fetch looks at it; a fetch calls nobody back.
"""

import asyncio

from boxnet.box.fetch.demand import Demand, Purpose
from boxnet.box.fetch.fallback import Fallback
from boxnet.box.fetch.neighbours import Neighbours
from boxnet.box.fetch.picker import Picker
from boxnet.box.fetch.requests import Requests
from boxnet.box.fetch.source import Known, Source
from boxnet.box.fetch.ticker import Ticker
from boxnet.box.links.peers import Peers
from boxnet.box.meter import Meter
from boxnet.errors import ViolationError
from boxnet.media.hashes import PAGE_SEGMENTS, Digest, HashPage, hash_place
from boxnet.policy import deadlines, tuning
from boxnet.wire import messages as m
from boxnet.wire.link import Link

_DOWNLOAD_TICK_SECONDS = 0.01  # its window moves on only at a tick
_REFILL_BLOCKS = 16  # with this many on their way, looking after each would find nothing new
_MISFIT = "it sent a block that does not fit the video"


class _FalseDataError(Exception):
    """What a source sent is provably not the video."""


class Fetch:
    def __init__(
        self,
        demand: Demand,
        requests: Requests,
        picker: Picker,
        neighbours: Neighbours,
        fallback: Fallback,
        ticker: Ticker,
        peers: Peers,
        meter: Meter,
        digest: Digest,
    ) -> None:
        self.demand = demand
        self.requests = requests
        self.channel = requests.channel
        self.server_estimate = fallback.estimate
        self.wake = ticker.wake
        self.follow = neighbours.follow
        self.bytes_from_peers = self.bytes_from_server = 0
        self._started_at = asyncio.get_running_loop().time()
        self.progress_at = self._started_at  # when a useful block last came
        self._video = demand.video
        self._picker = picker
        self._neighbours = neighbours
        self._fallback = fallback
        self._ticker = ticker
        self._peers = peers
        self._meter = meter
        self._digest = digest
        self._advance(self._started_at)
        ticker.start(self._tick)

    def close(self) -> None:
        self._ticker.stop()
        self._neighbours.close()
        self._fallback.close()

    def followed_by(self, link: Link, playhead_seconds: float, known: Known, now: float) -> None:
        behind_seconds = self.demand.playhead(now) - playhead_seconds
        if self.demand.purpose is Purpose.WATCH and abs(behind_seconds) < tuning.FRESH_LEAD_SECONDS:
            fresh_at = max(self._fallback.claimed_at, self._started_at)
            at_front = now - fresh_at < tuning.AT_FRONT_SECONDS
            close = behind_seconds < tuning.CROWD_SECONDS
            self._neighbours.follow_back(link, known, at_front=at_front and close)

    def link_closed(self, link: Link) -> None:
        self._neighbours.link_closed(link)
        self._fallback.link_closed(link)

    def receive(self, link: Link, message: m.Message) -> None:
        if box := self.requests.boxes.get(link):
            try:
                self._from_box(box, message, link.heard_at)
            except _FalseDataError as offence:
                self._peers.ban(link.peer.id, str(offence))
        elif server := self.requests.server_links.get(link):
            try:
                self._from_server(server, message, link.heard_at)
            except _FalseDataError as offence:
                raise ViolationError(f"{offence}; the server's library may be damaged") from None

    def _advance(self, now: float) -> None:
        self.demand.advance(now, alone=self._fallback.alone)
        self._fallback.refresh(now)

    def _tick(self, now: float, woken: bool) -> None:
        self._advance(now)
        self._ticker.rest(min(self._rest_seconds(now), self.demand.most_rest_seconds))
        for source in list(self.requests.boxes.values()):
            if source.owed:
                self.requests.expire(source, now)
        self.requests.reserve_downlink(now)
        if not self.demand.window.is_empty:
            self._picker.fill_all(now)
        self._fallback.step(now, woken=woken, stuck=now - self.progress_at >= tuning.STUCK_SECONDS)
        self._neighbours.step(now)

    def _rest_seconds(self, now: float) -> float:
        demand, seconds = self.demand, deadlines.CALM_TICK_SECONDS
        if not (demand.window.is_empty or demand.sink.stripes):
            due_seconds = demand.due(demand.window.first, now) - now
            seconds = deadlines.tick(due_seconds - self.server_estimate.boxes_margin_seconds)
        flowing = demand.purpose is Purpose.DOWNLOAD and now - self.progress_at < seconds
        return _DOWNLOAD_TICK_SECONDS if flowing else seconds

    def _from_box(self, box: Source, message: m.Message, now: float) -> None:
        match message:
            case m.Blocks():
                self._take_blocks(box, message, now)
                self._after_box_sent(box, len(message.blocks), now)
            case m.Have():
                first_answer = not box.answered
                self.requests.note_offers(box, message, now)
                if first_answer:
                    self._picker.note_new_source(now)
                self._picker.fill(box, now)
                if first_answer and self._neighbours.settled(now):
                    self.wake()
            case m.Hashes():
                self._take_hashes(message)
            case m.Recoded():
                self._take_recoded(box, message, now)
                self._after_box_sent(box, 1, now)
            case m.Decline():
                self.requests.declined(box, message)
            case m.Grants():
                self.requests.note_grants(box, message, now)
                self._neighbours.refer_if_short(message.referred, now)
            case m.Dismiss():
                self._neighbours.dismiss(box)
                self.wake()

    def _from_server(self, server: Source, message: m.Message, now: float) -> None:
        match message:
            case m.Blocks():
                if (seconds := self._take_blocks(server, message, now)) is not None:
                    due = self.demand.due(message.segment, now)
                    self.server_estimate.note_blocks(seconds, message.waited_ms / 1000, due, now)
                self._after_server_sent(server, len(message.blocks))
            case m.Hashes():
                self._take_hashes(message)
            case m.Decline():
                self.requests.declined(server, message)
                self._fallback.declined(message, now)
            case m.Claimed():
                self._fallback.claimed(message, now)
            case m.Crowded():
                self._fallback.crowded(now)
                self.demand.expect_delays()
                self.wake()

    def _take_hashes(self, hashes: m.Hashes) -> None:
        page = HashPage(hashes.hashes, hashes.proof)
        if not self._video.pages.add(hashes.stripe, hashes.page, page):
            raise _FalseDataError("it sent a false hash page")

    def _take_blocks(self, source: Source, message: m.Blocks, now: float) -> float | None:
        """Returns how long they took, if they were still owed."""
        segment, geometry = message.segment, self._video.geometry
        if segment >= geometry.segments:
            raise _FalseDataError(_MISFIT)
        pages = self._video.pages[segment // PAGE_SEGMENTS].by_stripe
        stripes, proved, place, digest = 0, {}, hash_place(segment), self._digest
        for stripe, payload in message.blocks:
            if len(payload) != geometry.block_bytes:
                raise _FalseDataError(_MISFIT)
            stripes |= 1 << stripe
            if page := pages.get(stripe):
                if page.hashes[place] != digest(payload):
                    raise _FalseDataError("it sent a false block")
                proved[stripe] = payload
        seconds = self.requests.arrived(source, segment, stripes, message.waited_ms / 1000, now)
        self._count(source, len(message.blocks), self.demand.sink.add(segment, proved), now)
        return seconds

    def _take_recoded(self, box: Source, block: m.Recoded, now: float) -> None:
        geometry, payload = self._video.geometry, block.payload
        if len(payload) != geometry.block_bytes or len(block.row) != 2 * geometry.segment_blocks:
            raise _FalseDataError(_MISFIT)
        useful = self.requests.arrived_recoded(box, block.segment) and self.demand.sink.add_recoded(
            block.segment, block.row, payload, box.link.peer.id
        )
        self._count(box, 1, useful, now)

    def _count(self, source: Source, blocks: int, useful: int, now: float) -> None:
        block_bytes = self._video.geometry.block_bytes
        self.requests.note_payload(source, blocks * block_bytes, now, useful=bool(useful))
        full = self.requests.downlink_is_full
        self._fallback.estimate.downlink.observe(blocks * block_bytes, now, full=full)
        self._meter.useless_bytes += (blocks - useful) * block_bytes
        if useful:
            self.progress_at = now

    def _after_box_sent(self, box: Source, blocks: int, now: float) -> None:
        size_bytes, owed = blocks * self._video.geometry.block_bytes, len(box.owed)
        self.bytes_from_peers += size_bytes
        self._meter.count_from_peer(box.link.peer.id, size_bytes)
        due_a_look = owed < _REFILL_BLOCKS or -owed % _REFILL_BLOCKS < blocks
        if due_a_look and 2 * owed <= box.window:
            self._picker.fill(box, now)

    def _after_server_sent(self, server: Source, blocks: int) -> None:
        size_bytes, owed = blocks * self._video.geometry.block_bytes, len(server.owed)
        self.bytes_from_server += size_bytes
        self._meter.bytes_from_server += size_bytes
        # Only a fetch that the server paces has more to ask the moment that there is room.
        half_spent = owed <= int(server.window) // 2 < owed + blocks
        if self._fallback.held_back and (half_spent or not owed):
            self.wake()
