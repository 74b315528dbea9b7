"""The requests in flight of one fetch: booking them, settling them, and giving up on them.

A request carries its own time limit, after which the source drops it. So a late block can be asked
of another source with no message to the first, and hardly ever arrives twice.
"""

from boxnet import bits, limits
from boxnet.box.content.partial_segment import Slot
from boxnet.box.fetch.demand import Need, Purpose
from boxnet.box.fetch.source import KEY_SHIFT, RECODED, Source
from boxnet.media.hashes import PAGE_SEGMENTS
from boxnet.policy import rates, tuning
from boxnet.wire.link import Link
from boxnet.wire.messages import BACKGROUND_MS, Decline, Request, Want

_SILENT_SECONDS = 1.0
_PROBE_SECONDS = 2.5


class Requests:
    def __init__(self, need: Need, channel: int) -> None:
        self.sources: dict[Link, Source] = {}  # boxes; the server is the fallback's
        self._asked = 0  # blocks, of boxes and the server
        self._asked_of_server = 0
        self._allowance = float(tuning.MIN_ALLOWANCE_BLOCKS)
        self._queue_seconds = 0.0  # that blocks lately spent in queues on their way here
        self._need = need
        self._video = need.video
        self._channel = channel

    @property
    def spare(self) -> int:
        """How many more blocks the downlink is expected to take promptly."""
        queued = self._asked_of_server if self._need.server_busy else 0
        return int(self._allowance) - self._asked + queued

    def note_queue(self, blocks: int, seconds: float) -> None:
        self._queue_seconds += 0.2 * (seconds - self._queue_seconds)
        self._allowance = rates.allowance_after_blocks(
            self._allowance, blocks, self._asked, self._queue_seconds
        )

    def offered(self, segment: int) -> int:
        stripes = 0
        for source in self.sources.values():
            if (offer := source.offers.get(segment)) and not source.withholds:
                stripes |= offer & self.usable(source, segment) if source.provable else offer
                if stripes == bits.EVERY:
                    break
        return stripes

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
            self._asked_of_server = len(source.asks)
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

    def settle(self, source: Source, segment: int, numbers: int) -> float | None:
        """Take a set of blocks off the books. Returns when they were asked for, if any stood."""
        asked_at, settled, key = None, 0, segment << KEY_SHIFT
        for number in bits.members(numbers):
            if times := source.asks.pop(key | number, None):
                asked_at = times[0]
                settled |= 1 << number
        self._asked -= settled.bit_count()
        if source.is_server:
            self._asked_of_server = len(source.asks)
        if slot := self._need.goal.slots.get(segment):
            slot.recoded_pending = max(0, slot.recoded_pending - (settled >> RECODED).bit_count())
            if source.is_server:
                slot.backed &= ~settled
            else:
                slot.pending &= ~settled
        return asked_at

    def settle_recoded(self, source: Source, segment: int) -> bool:
        numbers = range(RECODED, RECODED + self._video.geometry.segment_blocks)
        return any(self.settle(source, segment, 1 << number) is not None for number in numbers)

    def declined(self, source: Source, decline: Decline) -> None:
        segment = decline.segment
        self.reopen(segment)
        self.settle(source, segment, decline.declined)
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
            self.reopen(min(expired) >> KEY_SHIFT)
            source.note_timeout()
            if now - source.link.heard_at > _SILENT_SECONDS:
                source.link.probe(_PROBE_SECONDS)

    def release_all(self, source: Source) -> None:
        for key in list(source.asks):
            self._release(source, key)
        self.reopen(0)

    def reopen(self, segment: int) -> None:
        """From this segment on, sources may again have something that is needed."""
        for source in self.sources.values():
            source.drained_stop = min(source.drained_stop, segment)

    def _release(self, source: Source, key: int) -> None:
        self.settle(source, key >> KEY_SHIFT, 1 << key % (1 << KEY_SHIFT))

    def usable(self, source: Source, segment: int) -> int:
        """The stripes that could be verified if this source sent them."""
        page = segment // PAGE_SEGMENTS
        if page not in source.provable:
            return bits.EVERY
        return source.provable[page] | self._video.pages[page].stripes
