"""Choosing what to ask of each box: the earliest blocks that it can deliver in time."""

from collections.abc import Iterator
from random import Random

from boxnet import bits, limits
from boxnet.box.content.partial_segment import Slot
from boxnet.box.fetch.demand import Need
from boxnet.box.fetch.requests import Requests
from boxnet.box.fetch.source import Source
from boxnet.media.hashes import PAGE_SEGMENTS
from boxnet.policy import deadlines, picking, tuning
from boxnet.wire.messages import Want

_PRESSING_SECONDS = 1.0  # this near the server's turn, a segment may overdraw a window
_OVERDRAFT_BLOCKS = 3
_REVIEW_SECONDS = 1.0  # for needs that arise elsewhere, as when another fetch gives up
Choice = tuple[int, Slot, int, float]  # segment, slot, askable stripes, seconds until due


class Picker:
    def __init__(self, need: Need, requests: Requests, random: Random) -> None:
        self.sources = requests.sources
        self._need = need
        self._video = need.video
        self._requests = requests
        self._reviewed_at = 0.0
        self._turn = random.randrange(need.video.geometry.segment_blocks)

    def fill_all(self, now: float) -> None:
        """The promptest sources choose first, so they get what is due soonest."""
        if now >= self._reviewed_at + _REVIEW_SECONDS:
            self._reviewed_at = now
            self._requests.reopen(0)
        first, stop = self._need.first, self._need.stop
        ready = [
            source
            for source in self.sources.values()
            if max(first, source.drained_stop) < min(stop, source.offers_stop)
        ]
        ready.sort(key=lambda source: (source.timeouts, len(source.asks) - source.window))
        for source in ready:
            self.fill(source, now)

    def fill(self, source: Source, now: float) -> None:
        """Ask a box for as much as it is likely to deliver promptly."""
        need, margin = self._need, self._need.margin_seconds
        room = int(source.window) - len(source.asks)
        overdraft = 0 if source.timeouts else _OVERDRAFT_BLOCKS
        if room + overdraft <= 0 or self._requests.spare <= 0:
            return
        pressing = (margin or 0) + _PRESSING_SECONDS
        wants: list[Want] = []
        stop = min(need.stop, source.offers_stop, need.first + 1 + tuning.PREFETCH_SEGMENTS)
        segments = range(max(need.first, source.drained_stop), stop)
        if not segments:
            return
        drained_stop = stop if room > 0 else 0
        for segment, slot, askable, due in self._choices(source, segments, room > 0, pressing, now):
            allowed = min(room + overdraft if due < pressing else room, self._requests.spare)
            if allowed <= 0 or len(wants) == limits.MAX_REQUEST_ITEMS:
                drained_stop = 0
                break
            patience: float | None = tuning.MOST_PATIENCE_SECONDS
            if margin is not None:
                patience = deadlines.patience(due - margin - source.slack_seconds)
            if need.server_busy:
                patience = max(patience or 0, tuning.LEAST_PATIENCE_SECONDS)
            if patience is not None:
                short = slot.short()
                stripes, recoded = self._pick(source, segment, slot, askable, short, allowed)
                wants.append(
                    self._requests.want(source, segment, slot, stripes, recoded, patience, now)
                )
                room -= stripes.bit_count() + recoded
                if slot.short() > 0 and askable != stripes:
                    drained_stop = 0
        source.drained_stop = max(source.drained_stop, drained_stop)
        if wants:
            self._requests.send(source, wants)

    def _choices(
        self, source: Source, segments: range, has_room: bool, pressing: float, now: float
    ) -> Iterator[Choice]:
        """What the source could add: in order of deadline."""
        need, offers = self._need, source.offers
        slots = need.goal.slots
        for segment in segments:
            if not has_room and need.due(segment, now) - now >= pressing:
                return
            offer = offers.get(segment)
            if not offer or not (slot := slots.get(segment) or need.goal.slot(segment)):
                continue
            askable = offer & slot.wanted & ~(slot.pending | slot.backed)
            if askable and source.provable:
                askable &= self._requests.usable(source, segment)
            if not askable or slot.short() <= 0:
                continue
            yield segment, slot, askable, need.due(segment, now) - now

    def _pick(
        self, source: Source, segment: int, slot: Slot, askable: int, short: int, allowed: int
    ) -> tuple[int, int]:
        """The stripes to ask for, or else the number of recoded blocks."""
        count, whole = min(short, allowed), source.offers[segment] == bits.EVERY
        if askable.bit_count() <= count:
            return askable, 0
        plain = self._video.source_stripes
        proved = self._video.pages[segment // PAGE_SEGMENTS].stripes
        if (
            count == short
            and picking.should_recode(askable, short, whole=whole, asked_before=slot.asked_before)
            and not (self._need.goal.stripes or slot.suspects or slot.recoded_pending)
            and proved & plain == plain
        ):
            return 0, count
        # Stripes that others can also send are left to those who have nothing else to give.
        elsewhere = 0
        for other in self.sources.values():
            if other is not source and (offer := other.offers.get(segment, 0)) != bits.EVERY:
                elsewhere |= offer
        scarce = (plain if whole else bits.EVERY) & ~elsewhere
        preferences = (source.granted & scarce, scarce, plain, proved)
        return picking.stripes(askable, count, preferences, self._turn), 0
