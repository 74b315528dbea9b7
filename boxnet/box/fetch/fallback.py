"""One fetch's channel to the server. It carries out what `policy/fallback.py` decides."""

import math

from boxnet import bits
from boxnet.box.content.partial_segment import PartialSegment
from boxnet.box.fetch.claims import Claims
from boxnet.box.fetch.demand import Demand, Purpose
from boxnet.box.fetch.neighbours import Neighbours
from boxnet.box.fetch.requests import Requests
from boxnet.box.fetch.server_estimate import ServerEstimate
from boxnet.box.fetch.source import Source
from boxnet.box.links.servers import Servers
from boxnet.media.hashes import PAGE_SEGMENTS
from boxnet.policy import fallback, picking, tuning
from boxnet.policy.fallback import Rule
from boxnet.wire.link import Link
from boxnet.wire.messages import Claimed, Decline, Want

_SILENT_SECONDS = 0.7  # with blocks owed; the server is then pinged
_PROBE_SECONDS = 2.0
_PONG_SECONDS = 0.3  # a server that is only busy answers by then, and keeps its crowd
_REFUSAL_SECONDS = 1.0  # before a server that lacks the video is asked again


class Fallback:
    def __init__(
        self,
        demand: Demand,
        requests: Requests,
        estimate: ServerEstimate,
        neighbours: Neighbours,
        claims: Claims,
        servers: Servers,
    ) -> None:
        self.estimate = estimate
        self.claimed_at = -math.inf  # when a claim last brought stripes
        self.held_back = False  # more would have been asked, had there been room
        self._demand = demand
        self._requests = requests
        self._neighbours = neighbours
        self._claims = claims
        self._servers = servers
        self._resume_at = self._scout_at = self._relieve_at = 0.0
        self._fresh_stop = 0
        self._hashes_asked: dict[int, float] = {}
        self._unsent: dict[Source, list[Want]] = {}

    @property
    def alone(self) -> bool:
        return not self._neighbours.viewers and not self._claims.followers()

    def refresh(self, now: float) -> None:
        playing_seconds = self._demand.playing_seconds(now)
        self.estimate.refresh(playing_seconds, now, reachable=self._servers.usable)

    def step(self, now: float, *, woken: bool, stuck: bool) -> None:
        demand, requests = self._demand, self._requests
        if requests.server:
            self._watch(requests.server, now)
        first, stop, server_stop, _ = demand.window
        segments = range(first, min(stop, server_stop))
        if not segments or now < self._resume_at:
            return
        self._fresh_stop = self._reach(now)
        scout_stop = self._fresh_stop + tuning.SCOUT_SEGMENTS
        if requests.server is None and first < scout_stop:
            self._attach(now)
        if server := requests.server:
            if self._servers.is_widening(server.link):
                return
            for link in self._servers.more_links(server.link):
                if link not in requests.server_links:
                    requests.add_server(link, now)
            self._relieve_slow_link(now)
            if demand.sink.hashes_first:
                requests.send(server, self._hashes_to_ask(segments, now))
        # Gaps lie seconds ahead, so they need not be looked for at every tick.
        is_paced = math.isfinite(demand.allowed_blocks)
        if woken or is_paced or now >= self._scout_at or demand.playing_seconds(now) is None:
            self.held_back, self._scout_at = False, now + tuning.SCOUT_SECONDS
        else:
            scout_stop = 0
        self._decide_each(segments, scout_stop, now, stuck=stuck)
        if requests.server:
            self._claims.send(requests.server.link)
        self._send()

    def claimed(self, claimed: Claimed, now: float) -> None:
        self._claims.note_answer()
        for segment, stripes in claimed.stripes:
            if partial := self._demand.sink.unfinished.get(segment):
                unasked, short = self._requests.unasked(segment, partial)
                self._book(segment, bits.lowest(stripes & unasked, short), now)
                if self._demand.due(segment, now) - now < tuning.REFER_SECONDS:
                    self._neighbours.refer(claimed.referred)
        if self._unsent:
            self.claimed_at = now
            self._send()

    def crowded(self, now: float) -> None:
        """What a crowd has asked for one by one is taken back, to be claimed once for all."""
        if not self.estimate.busy and self._requests.boxes and self._is_in_crowd():
            for source in self._requests.server_links.values():
                self._requests.withdraw(source, now)
            self._claims.start_over()
        self.estimate.note_crowded(now)

    def declined(self, decline: Decline, now: float) -> None:
        self._claims.note_answer()
        self.estimate.note_decline(lacking=bool(decline.lacking))
        self._resume_at = now + (_REFUSAL_SECONDS if decline.lacking else 0)

    def link_closed(self, link: Link) -> None:
        source = self._requests.server_links.get(link)
        if source is self._requests.server:
            self.close()
        elif source:
            self._requests.remove(source)

    def close(self) -> None:
        for source in list(self._requests.server_links.values()):
            self._requests.remove(source)
        self._claims.note_answer()

    def _reach(self, now: float) -> int:
        """Where asking for what no box has must stop.

        Blocks for later would queue in front of a crowd's first gap on a busy server or a narrow
        line. Elsewhere a viewer that lags must still take its share, or the foremost takes all.
        """
        demand, video = self._demand, self._demand.video
        cramped = self.estimate.busy or self.estimate.is_narrow(now)
        starting = demand.playing_seconds(now) is None
        if demand.purpose is not Purpose.WATCH or not (cramped or starting) or self.alone:
            return demand.window.fresh_stop
        span_end = video.seconds_at(demand.window.first) + tuning.FRESH_SPAN_SECONDS
        return min(demand.window.fresh_stop, video.segment_after(span_end))

    def _decide_each(self, segments: range, scout_stop: int, now: float, *, stuck: bool) -> None:
        demand, situation, gap_noted = self._demand, None, False
        is_overdue = stuck and demand.purpose is Purpose.DOWNLOAD  # which has no other deadline
        for number in segments:
            due_seconds = 0.0 if is_overdue else demand.due(number, now) - now
            if due_seconds > self.estimate.margin_seconds and number >= scout_stop:
                break
            if (partial := demand.sink.begin(number)) is None:
                continue
            unasked, short = self._requests.unasked(number, partial)
            if short <= 0 and due_seconds > self.estimate.margin_seconds:
                continue  # already asked for, as most are, so there is nothing to decide
            situation = situation or self._situation(now, stuck=stuck)
            segment = self._describe(number, partial, unasked, short, due_seconds, now)
            rule, stripes, claim = fallback.decide(segment, situation, self._room(number, partial))
            self._book(number, stripes, now, yields=rule is Rule.IF_SERVER_HAS_TIME)
            if claim:
                self._claims.add(number, segment.in_swarm, claim, self._neighbours.viewers, now)
            if rule.finds_gap and not gap_noted:
                gap_noted = True
                self._neighbours.note_shortage(now, number)
            elif rule is Rule.LAST_SAFE_MOMENT and self._is_under_way(now):
                self._neighbours.note_shortage(now)
            self.held_back |= rule in (Rule.NO_ROOM, Rule.IF_SERVER_HAS_TIME)
            if rule in (Rule.LOOK_FURTHER, Rule.NO_ROOM):
                break

    def _describe(
        self, number: int, partial: PartialSegment, unasked: int, short: int, due: float, now: float
    ) -> fallback.Segment:
        demand, requests = self._demand, self._requests
        in_swarm = partial.held | partial.wanted ^ unasked
        if short > 0 and demand.purpose is not Purpose.DOWNLOAD:
            in_swarm |= requests.offered(number) & partial.wanted
        # What was mixed into recoded blocks would add nothing to them.
        mixed_in = demand.video.source_stripes if partial.decoder.recoded else 0
        return fallback.Segment(
            due_seconds=due,
            missing=partial.needed - partial.decoder.rank,
            unasked=short,
            wanted=partial.wanted & ~mixed_in,
            assured=requests.assured(number, partial),
            asked_of_boxes=requests.bookings.with_boxes.get(number, 0) & partial.wanted,
            in_swarm=in_swarm,
            uncovered=partial.needed - in_swarm.bit_count(),
            claim_failed=self._claims.has_failed(number, now),
            is_next=number == demand.window.first,
            too_far=number >= self._fresh_stop,
        )

    def _situation(self, now: float, *, stuck: bool) -> fallback.Situation:
        demand, boxes = self._demand, self._requests.boxes.values()
        in_crowd = self._is_in_crowd()
        own_offset = demand.playhead(now) - now
        next_seconds = demand.due(demand.window.first, now) - now
        return fallback.Situation(
            margin_seconds=self.estimate.margin_seconds,
            starting=demand.playing_seconds(now) is None,
            pressed=next_seconds < self.estimate.margin_seconds + tuning.OVERDRAFT_SECONDS,
            in_crowd=in_crowd,
            others_ahead_seconds=[
                source.playhead_offset - own_offset
                for source in (boxes if in_crowd and demand.purpose is Purpose.WATCH else ())
                if source.playhead_offset is not None
            ],
            searching=self._requests.server is None or not self._neighbours.settled(now),
            server_busy=self.estimate.busy,
            stuck=stuck,
            downlink_full=self._requests.downlink_is_full,
        )

    def _room(self, number: int, partial: PartialSegment) -> fallback.Room:
        requests = self._requests
        return fallback.Room(
            downlink=requests.room_for(number) - self._claims.unanswered_blocks,
            server=sum([source.room for source in requests.server_links.values()]),
            one_segment=partial.needed - requests.owed_by_server,
            claimed=self._claims.unanswered_blocks,
        )

    def _is_in_crowd(self) -> bool:
        return self._demand.purpose in (Purpose.WATCH, Purpose.HELP) and not self.alone

    def _is_under_way(self, now: float) -> bool:
        """A rescue right at the start says nothing about the sources."""
        return (self._demand.playing_seconds(now) or 0) > tuning.OPENING_SECONDS

    def _book(self, segment: int, stripes: int, now: float, *, yields: bool = False) -> None:
        if stripes.bit_count() > (allowed := self._demand.allowed_blocks):
            stripes = bits.lowest(stripes, max(0, math.ceil(allowed)))
        patience = tuning.YIELDING_PATIENCE_SECONDS if yields else tuning.SERVER_PATIENCE_SECONDS
        links = list(self._requests.server_links.values())
        if stripes and links:
            parts = picking.spread(stripes, [len(source.owed) for source in links])
            for source, part in zip(links, parts, strict=True):
                if part:
                    want = self._requests.book(source, segment, part, 0, patience, now)
                    want.due_ms += int(tuning.PRESSURE_SECONDS * 1000) if yields else 0
                    self._unsent.setdefault(source, []).append(want)

    def _send(self) -> None:
        unsent, self._unsent = self._unsent, {}
        for source, wants in unsent.items():
            self._requests.send(source, wants)

    def _relieve_slow_link(self, now: float) -> None:
        """A loss can leave one link with seconds of work, while the others have none."""
        links = self._requests.server_links.values()
        may_relieve = now >= self._relieve_at and not self._requests.downlink_is_full
        if may_relieve and not all(source.owed for source in links):
            for source in links:
                if len(source.owed) > tuning.SLOW_LINK_BLOCKS:
                    (segment, _), (asked_at, _) = next(iter(source.owed.items()))
                    due_seconds = self._demand.due(segment, now) - now
                    waited = now - asked_at > source.transit.least_seconds + tuning.PROMPT_SECONDS
                    if waited and due_seconds <= self.estimate.margin_seconds:
                        self._requests.withdraw(source, now)
                        self._relieve_at = now + tuning.RELIEF_PAUSE_SECONDS

    def _attach(self, now: float) -> None:
        video = self._demand.video
        if link := self._servers.link_for(video.id):
            self._requests.add_server(link, now)
            self.estimate.note_link(link.round_trip_seconds, video.geometry.segment_bytes)
            self.refresh(now)

    def _watch(self, server: Source, now: float) -> None:
        servers, link = self._servers, server.link
        servers.keep_open(link)
        for source in self._requests.server_links.values():
            self._requests.tell_progress(source, now)
            if source is not server:
                self._requests.expire(source, now)
        if server.owed:
            oldest, _ = next(iter(server.owed.values()))
            silent_seconds = now - max(oldest, link.heard_at)
            self._requests.expire(server, now)
            if silent_seconds > _SILENT_SECONDS:
                link.probe(_PROBE_SECONDS)
                servers.doubt(link)
                other = servers.link_for(self._demand.video.id)
                if other not in (link, None) and silent_seconds > _SILENT_SECONDS + _PONG_SECONDS:
                    self.close()

    def _hashes_to_ask(self, segments: range, now: float) -> list[Want]:
        video, patience = self._demand.video, tuning.SERVER_PATIENCE_SECONDS
        pages = range(segments[0] // PAGE_SEGMENTS, segments[-1] // PAGE_SEGMENTS + 1)
        self._hashes_asked = {page: self._hashes_asked.get(page, 0.0) for page in pages}
        wants = []
        for page in pages:
            lacking = self._demand.sink.hashes_first & ~video.pages[page].stripes
            if lacking and video.pages[page].loaded and now >= self._hashes_asked[page]:
                self._hashes_asked[page] = now + patience
                due_ms = self._requests.due_ms(page * PAGE_SEGMENTS, now)
                wants.append(
                    Want(page * PAGE_SEGMENTS, 0, due_ms, int(patience * 1000), lacking, 0)
                )
        return wants
