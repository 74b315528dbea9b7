"""The requests in flight of one fetch: choosing them, settling them, and giving up on them.

A request carries its own time limit, after which the source drops it. So a late block can be asked
of another source with no message to the first, and hardly ever arrives twice.
"""

from collections.abc import Iterator
from random import Random

from boxnet import bits, limits
from boxnet.box.need import Need, Purpose
from boxnet.box.slot import Slot
from boxnet.box.source import KEY_SHIFT, RECODED, Source
from boxnet.media.hashes import PAGE_SEGMENTS
from boxnet.policy import deadlines, picking, rates, tuning
from boxnet.wire.link import Link
from boxnet.wire.messages import BACKGROUND_MS, Decline, Request, Want

_PRESSING_SECONDS = 1.0  # this near the server's turn, a segment may overdraw a window
_OVERDRAFT_BLOCKS = 3
_REVIEW_SECONDS = 1.0  # for needs that arise elsewhere, as when another fetch gives up
_SILENT_SECONDS = 1.0
_PROBE_SECONDS = 2.5
Choice = tuple[int, Slot, int, float]  # segment, slot, askable stripes, seconds until due


class Requests:
    def __init__(self, need: Need, channel: int, random: Random) -> None:
        self.sources: dict[Link, Source] = {}  # boxes; the server is the fallback's
        self._asked = 0  # blocks, of boxes and the server
        self._allowance = float(tuning.MIN_ALLOWANCE_BLOCKS)
        self._queue_seconds = 0.0  # that blocks lately spent in queues on their way here
        self._reviewed_at = 0.0
        self._need = need
        self._video = need.video
        self._channel = channel
        self._turn = random.randrange(need.video.geometry.segment_blocks)

    @property
    def spare(self) -> int:
        """How many more blocks the downlink is expected to take promptly."""
        return int(self._allowance) - self._asked

    def note_queue(self, seconds: float) -> None:
        self._queue_seconds += 0.2 * (seconds - self._queue_seconds)
        self._allowance = rates.allowance_after_block(
            self._allowance, self._asked, self._queue_seconds
        )

    def offered(self, segment: int) -> int:
        stripes = 0
        for source in self.sources.values():
            if (offer := source.offers.get(segment)) and not source.withholds:
                stripes |= offer & self._usable(source, segment) if source.provable else offer
                if stripes == bits.EVERY:
                    break
        return stripes

    def fill_all(self, now: float) -> None:
        """The promptest sources choose first, so they get what is due soonest."""
        if now >= self._reviewed_at + _REVIEW_SECONDS:
            self._reviewed_at = now
            self._reopen(0)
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
        if room + overdraft <= 0 or self.spare <= 0:
            return
        pressing = (margin or 0) + _PRESSING_SECONDS
        wants: list[Want] = []
        stop = min(need.stop, source.offers_stop, need.first + 1 + tuning.PREFETCH_SEGMENTS)
        segments = range(max(need.first, source.drained_stop), stop)
        if not segments:
            return
        drained_stop = stop if room > 0 else 0
        for segment, slot, askable, due in self._choices(source, segments, room > 0, pressing, now):
            allowed = min(room + overdraft if due < pressing else room, self.spare)
            if allowed <= 0 or len(wants) == limits.MAX_REQUEST_ITEMS:
                drained_stop = 0
                break
            patience: float | None = tuning.MAX_PATIENCE_SECONDS
            if margin is not None:
                patience = deadlines.patience(due - margin - source.slack_seconds)
            if patience is not None:
                short = slot.short()
                stripes, recoded = self._pick(source, segment, slot, askable, short, allowed)
                wants.append(self.want(source, segment, slot, stripes, recoded, patience, now))
                room -= stripes.bit_count() + recoded
                if slot.short() > 0 and askable != stripes:
                    drained_stop = 0
        source.drained_stop = max(source.drained_stop, drained_stop)
        if wants:
            self.send(source, wants)

    def want(
        self,
        source: Source,
        segment: int,
        slot: Slot,
        stripes: int,
        recoded: int,
        patience: float,
        now: float,
    ) -> Want:
        """Book a request, for `send`."""
        times, key = (now, now + patience + source.slack_seconds), segment << KEY_SHIFT
        for number in bits.members(stripes | bits.span(RECODED, RECODED + recoded)):
            self._asked += key | number not in source.asks
            source.asks[key | number] = times
        if source.is_server:
            slot.backed |= stripes
        else:
            slot.pending |= stripes
        slot.recoded_pending += recoded
        hashes = stripes & ~self._video.pages[segment // PAGE_SEGMENTS].stripes
        due_ms = self.due_ms(segment, now)
        return Want(segment, stripes, due_ms, int(patience * 1000), hashes, recoded)

    def due_ms(self, segment: int, now: float) -> int:
        if self._need.purpose is Purpose.KEEP:
            return BACKGROUND_MS
        seconds = self._need.due(segment, now) - now - (self._need.margin_seconds or 0)
        return min(max(0, int(seconds * 1000)), BACKGROUND_MS - 1)

    def send(self, source: Source, wants: list[Want]) -> None:
        for start in range(0, len(wants), limits.MAX_REQUEST_ITEMS):
            source.link.send(
                Request(self._channel, wants[start : start + limits.MAX_REQUEST_ITEMS])
            )

    def settle(self, source: Source, segment: int, number: int) -> float | None:
        """Take one block off the books. Returns when it was asked for, if it still stood."""
        times = source.asks.pop(segment << KEY_SHIFT | number, None)
        if times is None:
            return None
        self._asked -= 1
        if slot := self._need.goal.slots.get(segment):
            if number >= RECODED:
                slot.recoded_pending = max(0, slot.recoded_pending - 1)
            elif source.is_server:
                slot.backed &= ~(1 << number)
            else:
                slot.pending &= ~(1 << number)
        return times[0]

    def settle_recoded(self, source: Source, segment: int) -> bool:
        numbers = range(RECODED, RECODED + self._video.geometry.segment_blocks)
        return any(self.settle(source, segment, number) is not None for number in numbers)

    def declined(self, source: Source, decline: Decline) -> None:
        segment = decline.segment
        self._reopen(segment)
        for stripe in bits.members(decline.declined):
            self.settle(source, segment, stripe)
        if decline.lacking:
            offer = source.offers.pop(segment, 0)
            if offer != bits.EVERY and offer & ~decline.lacking:
                source.offers[segment] = offer & ~decline.lacking
        elif segment in source.offers and decline.declined & ~decline.provable:
            source.provable[segment // PAGE_SEGMENTS] = decline.provable
        else:
            source.note_timeout()

    def expire(self, source: Source, now: float) -> None:
        expired = [key for key, (_, limit) in source.asks.items() if limit < now]
        for key in expired:
            self._release(source, key)
            if slot := self._need.goal.slots.get(key >> KEY_SHIFT):
                slot.asked_before = True
        if expired:
            self._reopen(min(expired) >> KEY_SHIFT)
            source.note_timeout()
            if now - source.link.heard_at > _SILENT_SECONDS:
                source.link.probe(_PROBE_SECONDS)

    def release_all(self, source: Source) -> None:
        for key in list(source.asks):
            self._release(source, key)
        self._reopen(0)

    def _reopen(self, segment: int) -> None:
        for source in self.sources.values():
            source.drained_stop = min(source.drained_stop, segment)

    def _release(self, source: Source, key: int) -> None:
        self.settle(source, key >> KEY_SHIFT, key & ((1 << KEY_SHIFT) - 1))

    def _usable(self, source: Source, segment: int) -> int:
        """The stripes that could be verified if this source sent them."""
        page = segment // PAGE_SEGMENTS
        if page not in source.provable:
            return bits.EVERY
        return source.provable[page] | self._video.pages[page].stripes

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
                askable &= self._usable(source, segment)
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
