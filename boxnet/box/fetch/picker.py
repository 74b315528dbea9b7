"""Choosing what to ask of each box: the earliest blocks that it can deliver in time."""

from collections.abc import Iterator
from random import Random

from boxnet import bits, limits
from boxnet.box.fetch.demand import Demand, Purpose
from boxnet.box.fetch.imports import Imports
from boxnet.box.fetch.requests import Requests
from boxnet.box.fetch.server_estimate import ServerEstimate
from boxnet.box.fetch.source import Source
from boxnet.media.hashes import PAGE_SEGMENTS
from boxnet.policy import deadlines, picking, tuning
from boxnet.wire.messages import Want

_REVIEW_SECONDS = 1.0  # for needs that arise elsewhere, as when another fetch gives up
Choice = tuple[int, int, int, float]  # segment, askable stripes, unasked rank, seconds until due


class Picker:
    def __init__(
        self,
        demand: Demand,
        requests: Requests,
        estimate: ServerEstimate,
        imports: Imports,
        random: Random,
    ) -> None:
        self._demand = demand
        self._video = demand.video
        self._requests = requests
        self._estimate = estimate
        self._imports = imports
        self._reviewed_at = 0.0
        self._turn = random.randrange(demand.video.geometry.segment_blocks)

    def fill_all(self, now: float) -> None:
        """The promptest sources choose first, so they get what is due soonest."""
        if now >= self._reviewed_at + _REVIEW_SECONDS:
            self._reviewed_at = now
            self._requests.reopen(0)
            self._imports.review(now)
        ready = [source for source in self._requests.boxes.values() if self._segments(source)]
        ready.sort(
            key=lambda source: (source.timeouts, not source.near, len(source.owed) - source.window)
        )
        for source in ready:
            self.fill(source, now)

    def note_new_source(self, now: float) -> None:
        self._imports.review(now)

    def fill(self, source: Source, now: float) -> None:
        """Ask a box for as much as it is likely to deliver promptly."""
        requests, room = self._requests, source.room
        overdraft = 0 if source.timeouts else tuning.OVERDRAFT_BLOCKS
        if room + overdraft <= 0 or requests.room <= 0 or not (segments := self._segments(source)):
            return
        if source.withholds and self._demand.purpose is Purpose.DOWNLOAD and self._estimate.usable:
            return  # each request would hold the download up until the server steps in
        pressing = self._estimate.boxes_margin_seconds + tuning.OVERDRAFT_SECONDS
        wants: list[Want] = []
        drained = room > 0
        choices = self._choices(source, segments, room > 0, pressing, now)
        for segment, askable, short, due in choices:
            allowed = min(room + overdraft if due < pressing else room, requests.room_for(segment))
            if allowed <= 0 or len(wants) == limits.MAX_REQUEST_ITEMS:
                drained = False
                break
            if (patience := self._patience(source, due)) is not None:
                stripes, recoded = self._pick(source, segment, askable, short, allowed)
                want = requests.book(source, segment, stripes, recoded, patience, now)
                want.due_ms = max(0, want.due_ms - self._imports.head_start_ms(source, stripes))
                wants.append(want)
                count = stripes.bit_count() + recoded
                room -= count
                if count < short and askable != stripes:
                    drained = False
        if drained:
            requests.note_drained(source, segments.stop)
        requests.send(source, wants)

    def _segments(self, source: Source) -> range:
        first, stop, _, _ = self._demand.window
        return range(max(first, source.drained_stop), min(stop, source.offers_stop))

    def _choices(
        self, source: Source, segments: range, has_room: bool, pressing: float, now: float
    ) -> Iterator[Choice]:
        """What the source could add, in order of deadline."""
        demand, offers, unfinished = self._demand, source.offers, self._demand.sink.unfinished
        imports = self._imports if self._imports.restricts(source) else None
        any_zone_until = now + self._estimate.boxes_margin_seconds + tuning.IMPORT_SECONDS
        for segment in segments:
            if not has_room and demand.due(segment, now) - now >= pressing:
                return
            offer = offers.get(segment)
            if imports and offer and demand.due(segment, now) > any_zone_until:
                if not imports.share:
                    return
                offer = imports.allowed(segment, offer)
            if not offer or not (partial := unfinished.get(segment) or demand.sink.begin(segment)):
                continue
            if offer & partial.wanted:
                unasked, short = self._requests.unasked(segment, partial)
                if source.provable:
                    unasked &= self._requests.verifiable(source, segment)
                if offer & unasked and short > 0:
                    yield segment, offer & unasked, short, demand.due(segment, now) - now

    def _patience(self, source: Source, due_seconds: float) -> float | None:
        server = self._estimate
        if not server.usable:
            return tuning.MOST_PATIENCE_SECONDS
        available_seconds = due_seconds - server.margin_seconds - source.transit.slack_seconds
        patience = deadlines.patience(available_seconds)
        return max(patience or 0, tuning.LEAST_PATIENCE_SECONDS) if server.busy else patience

    def _pick(
        self, source: Source, segment: int, askable: int, short: int, allowed: int
    ) -> tuple[int, int]:
        """The stripes to ask for, or else the number of recoded blocks."""
        count, whole = min(short, allowed), source.offers[segment] == bits.EVERY
        if askable.bit_count() <= count:
            return askable, 0
        requests, sink, plain = self._requests, self._demand.sink, self._video.source_stripes
        proved = self._video.pages[segment // PAGE_SEGMENTS].stripes
        asked_before = segment in requests.ran_out
        if (
            count == short
            and picking.should_recode(askable, short, whole=whole, asked_before=asked_before)
            and not (sink.stripes or sink.unfinished[segment].suspects)
            and not requests.awaits_recoded(segment)
            and proved & plain == plain
        ):
            return 0, count
        # Stripes that others can also send are left to those who have nothing else to give.
        elsewhere = 0
        for other in requests.boxes.values():
            if other is not source and (offer := other.offers.get(segment, 0)) != bits.EVERY:
                elsewhere |= offer
        scarce = (plain if whole else bits.EVERY) & ~elsewhere
        preferences = (source.granted & scarce, scarce, plain, proved)
        return picking.stripes(askable, count, preferences, self._turn), 0
