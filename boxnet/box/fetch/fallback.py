"""What one fetch asks of the server: rank that is nearly due, and what the swarm lacks."""

from boxnet import bits
from boxnet.box.content.partial_segment import Slot
from boxnet.box.fetch.claims import Claims, Crowd, Gap
from boxnet.box.fetch.demand import Need, Purpose, Reach
from boxnet.box.fetch.neighbours import Neighbours
from boxnet.box.fetch.requests import Requests
from boxnet.box.fetch.source import Source
from boxnet.box.parts import Parts
from boxnet.media.hashes import PAGE_SEGMENTS
from boxnet.policy import deadlines, tuning
from boxnet.wire.link import Link
from boxnet.wire.messages import UNLIMITED_UPLOAD, Claimed, Decline, Unfollow, Want

_PATIENCE_SECONDS = 4.0
_SILENT_SECONDS = 0.7
_PROBE_SECONDS = 2.0
_PONG_SECONDS = 0.3  # a server that is only busy answers by then, and keeps its crowd
_REFUSAL_SECONDS = 1.0
_UNTRIED_SECONDS = 0.2  # what a server is expected to take before there is a link to measure
_SCOUT_SEGMENTS = 8  # the tracker is asked about a gap this long before the server is
_SCOUT_SECONDS = 0.24
_BUSY_WAIT_SECONDS = 0.8  # a shorter wait may be a hiccup, and rescues must then go on
_BUSY_SECONDS = 4.0
_STUCK_SECONDS = 1.0
_TYPICAL_DOWNLINK = 6_000_000  # bytes per second; assumed until a block has been timed
_REFER_SECONDS = 6.0


class Fallback:
    def __init__(
        self,
        parts: Parts,
        need: Need,
        channel: int,
        requests: Requests,
        neighbours: Neighbours,
        followers: Crowd,
    ) -> None:
        self.source: Source | None = None
        self.bytes = 0
        self.claimed_at = -tuning.LEDGER_SECONDS
        self.held_back = False  # more would have been asked, had the downlink had room
        self.refused = False  # the server answers, but not with this video
        self._parts = parts
        self._need = need
        self._channel = channel
        self._requests = requests
        self._neighbours = neighbours
        self._followers = followers
        self._server_seconds = _UNTRIED_SECONDS
        self._resume_at = self._scout_at = self._delay_noted_at = 0.0
        self._busy_at = -_BUSY_SECONDS
        self._claims = Claims(parts, need, channel, requests, followers)
        self._hashes_asked: dict[int, float] = {}

    def alone(self, now: float) -> bool:
        return not self._neighbours.viewers and not self._followers(now)

    def update_margin(self, now: float) -> None:
        usable = self._parts.servers.usable and not self.refused
        self._need.margin_seconds = self._margin(now) if usable else None
        self._need.server_busy = now < self._busy_at + _BUSY_SECONDS

    def note_delay(self, seconds: float, waited_seconds: float, now: float) -> None:
        """A queue at the server does not widen the margin, which would only lengthen the queue."""
        if waited_seconds > _BUSY_WAIT_SECONDS:
            self._busy_at = now
            seconds -= waited_seconds - _BUSY_WAIT_SECONDS
        elapsed, self._delay_noted_at, self.refused = now - self._delay_noted_at, now, False
        self._server_seconds = deadlines.server_delay(self._server_seconds, seconds, elapsed)

    def step(self, reach: Reach, now: float, *, woken: bool) -> None:
        need = self._need
        if self.source:
            self._watch(self.source, now)
        stop = min(need.stop, reach.server_stop)
        if need.first >= stop or now < self._resume_at:
            return
        if self.source is None and need.first < reach.fresh_stop + _SCOUT_SEGMENTS:
            self._attach(now)
        wants: list[Want] = []
        if need.goal.stripes:
            self._ask_hashes(stop, now, wants)
        margin = self._margin(now)
        # Gaps lie seconds ahead, so they need not be looked for at every tick.
        scout_stop, gaps = 0, []
        if woken or now >= self._scout_at or need.playing_seconds(now) is None:
            self.held_back = False
            scout_stop, self._scout_at = reach.fresh_stop + _SCOUT_SEGMENTS, now + _SCOUT_SECONDS
        # Rescues would swamp a busy server, so what is late is then shared like any other gap.
        rescuing = not need.server_busy or now - need.progress_at >= _STUCK_SECONDS
        for segment in range(need.first, stop):
            due = need.due(segment, now) - now
            if due > margin and segment >= scout_stop:
                break
            if (slot := need.goal.slot(segment)) is None:
                continue
            if due <= margin and rescuing:
                self._rescue(segment, slot, now, wants)
            elif slot.short() > 0:
                known = slot.held | slot.pending | slot.backed
                if need.purpose is not Purpose.DOWNLOAD:
                    known |= self._requests.offered(segment) & slot.wanted
                if known.bit_count() < slot.needed:
                    gaps.append((segment, slot, known, due))
        if gaps:
            self._fill_gaps(gaps, reach.fresh_stop, now, wants)
        if self.source:
            self._requests.send(self.source, wants)

    def claimed(self, claimed: Claimed, now: float) -> None:
        wants: list[Want] = []
        self._claims.unanswered_blocks = 0
        for segment, stripes in claimed.stripes:
            if slot := self._need.goal.slots.get(segment):
                free = stripes & slot.wanted & ~(slot.pending | slot.backed)
                self._want(segment, slot, bits.lowest(free, slot.short()), now, wants)
                if self._need.due(segment, now) - now < _REFER_SECONDS:
                    self._neighbours.refer(claimed.referred)
        if self.source and wants:
            self.claimed_at = now
            self._requests.send(self.source, wants)

    def declined(self, decline: Decline, now: float) -> None:
        self.refused, self._claims.unanswered_blocks = bool(decline.lacking), 0
        self._resume_at = now + (_REFUSAL_SECONDS if self.refused else 0)

    def link_closed(self, link: Link) -> None:
        if self.source and self.source.link is link:
            self.close()

    def close(self) -> None:
        if self.source:
            self._requests.release_all(self.source)
            self.source.link.send(Unfollow(self._channel))
            self.source, self._claims.unanswered_blocks = None, 0

    def _margin(self, now: float) -> float:
        return deadlines.margin(self._server_seconds, self._need.playing_seconds(now))

    def _attach(self, now: float) -> None:
        video = self._need.video
        if link := self._parts.servers.link_for(video.id):
            self.source = Source(link, UNLIMITED_UPLOAD, "", video.geometry.block_bytes, now)
            self.source.is_server = True
            self._server_seconds = (
                2 * link.round_trip_seconds + video.geometry.segment_bytes / _TYPICAL_DOWNLINK
            )
            self._neighbours.follow(self.source, now)

    def _watch(self, source: Source, now: float) -> None:
        servers, link = self._parts.servers, source.link
        servers.keep_open(link)
        self._neighbours.tell_progress(source, now)
        if source.asks:
            oldest, _ = next(iter(source.asks.values()))
            silent_seconds = now - max(oldest, link.heard_at)
            self._requests.expire(source, now)
            if silent_seconds > _SILENT_SECONDS:
                link.probe(_PROBE_SECONDS)
                servers.doubt(link)
                other = servers.link_for(self._need.video.id)
                if other not in (link, None) and silent_seconds > _SILENT_SECONDS + _PONG_SECONDS:
                    self.close()

    def _rescue(self, segment: int, slot: Slot, now: float, wants: list[Want]) -> None:
        """Ask for the missing rank, whatever boxes may still send."""
        missing = slot.needed - slot.decoder.rank - slot.backed.bit_count()
        free = slot.wanted & ~slot.backed
        if missing > 0:
            if (self._need.playing_seconds(now) or 0) > 1:
                self._neighbours.note_shortage(now)
            if slot.decoder.recoded:  # what was mixed into those would add nothing
                free &= ~self._need.video.source_stripes
            self._want(segment, slot, bits.lowest(free, missing), now, wants)

    def _fill_gaps(self, gaps: list[Gap], stop: int, now: float, wants: list[Want]) -> None:
        need = self._need
        shared = need.purpose in (Purpose.WATCH, Purpose.HELP) and not self.alone(now)
        if shared:
            gaps = self._claims.ours(gaps, now)
        if gaps:
            self._neighbours.note_shortage(now, gaps[0][0])
        if self.source is None or not self._neighbours.settled(now):
            return
        starting = need.playing_seconds(now) is None
        for gap in gaps:
            segment, slot, known, due = gap
            if segment >= stop:
                break
            lacking = min(slot.needed - known.bit_count(), slot.short())
            opening = starting and due <= tuning.START_WITHIN_SECONDS
            full = self._requests.spare <= self._claims.unanswered_blocks
            if not opening and (
                full or (need.server_busy and len(self.source.asks) >= slot.needed)
            ):
                self.held_back = True
                break
            if shared and (need.server_busy or not opening):
                self._claims.add(gap, lacking, now)
            elif opening or len(self.source.asks) < self.source.window:
                self._want(segment, slot, bits.lowest(slot.wanted & ~known, lacking), now, wants)
            else:
                self.held_back = True
        self._claims.send(self.source.link)

    def _want(self, segment: int, slot: Slot, stripes: int, now: float, wants: list[Want]) -> None:
        if stripes and self.source:
            wants.append(
                self._requests.want(self.source, segment, slot, stripes, 0, _PATIENCE_SECONDS, now)
            )

    def _ask_hashes(self, stop: int, now: float, wants: list[Want]) -> None:
        video, first = self._need.video, self._need.first
        pages = range(first // PAGE_SEGMENTS, (stop - 1) // PAGE_SEGMENTS + 1)
        self._hashes_asked = {page: self._hashes_asked.get(page, 0.0) for page in pages}
        for page in pages:
            lacking = self._need.goal.stripes & ~video.source_stripes & ~video.pages[page].stripes
            if lacking and self.source and now >= self._hashes_asked[page]:
                self._hashes_asked[page] = now + _PATIENCE_SECONDS
                segment, patience_ms = page * PAGE_SEGMENTS, int(_PATIENCE_SECONDS * 1000)
                due_ms = self._requests.due_ms(segment, now)
                wants.append(Want(segment, 0, due_ms, patience_ms, lacking, 0))
