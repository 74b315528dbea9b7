"""What a fetch knows of one sender. `Requests` owns it, and everything else only reads it."""

import math
from typing import NamedTuple

from boxnet import bits
from boxnet.policy import rates, tuning
from boxnet.policy.paths import Transit
from boxnet.wire.link import Link
from boxnet.wire.messages import Decline, Have

# A block's number: its stripe, or from here on one of the recoded blocks of its segment.
FIRST_RECODED = 64


class Known(NamedTuple):
    """What was said of a sender before it was followed."""

    upload: float
    zone: str = ""
    near: bool = False  # in this box's zone


class Source:
    def __init__(self, link: Link, known: Known, block_bytes: int, now: float) -> None:
        self.link = link
        self.upload, self.zone, self.near = known
        self.offers: dict[int, int] = {}  # stripes, by segment
        self.offers_stop = 0
        self.drained_stop = 0  # before this segment, nothing that it offers is left to ask for
        self.answered = False
        self.provable: dict[int, int] = {}  # by page, once it has declined for want of hashes
        # (segment, number) -> when it was asked for, and when it is given up; the oldest first
        self.owed: dict[tuple[int, int], tuple[float, float]] = {}
        self.owed_until = math.inf  # nothing that it owes is given up sooner
        self.window = rates.first_window(known.upload, block_bytes)
        self.transit = Transit(link.round_trip_seconds, known.upload, block_bytes)
        self.timeouts = 0  # since its last block
        self.load = 0  # stripes that it has granted, to anybody
        self.spare: int | None = None  # stripes that it could still grant, if it says
        self.granted = 0
        self.grants_after = 0.0  # when it may be asked for grants again
        self.playhead_offset: float | None = None  # its playhead, less the time
        self.told_at = self.added_at = self.useful_at = now
        self.told_segment = 0
        self.bytes = 0

    @property
    def room(self) -> int:
        """How many more blocks it is expected to deliver promptly."""
        return int(self.window) - len(self.owed)

    @property
    def withholds(self) -> bool:
        """Whether its offers are empty words: requests keep running out, and nothing ever came."""
        return not self.bytes and self.timeouts >= tuning.WITHHOLDING_TIMEOUTS

    def note_offers(self, have: Have, wanted: range, now: float) -> None:
        self.answered = True
        self.load, self.spare = have.load, have.spare
        self.playhead_offset = None if have.playhead_ms is None else have.playhead_ms / 1000 - now
        budget = len(wanted)  # runs that overlap must not buy unbounded work
        for first, count, stripes in have.runs:
            segments = range(max(first, wanted.start), min(first + count, wanted.stop))[:budget]
            budget -= len(segments)
            for segment in segments:
                self.offers[segment] = stripes or bits.EVERY
            if segments:
                self.offers_stop = max(self.offers_stop, segments.stop)
                self.drained_stop = min(self.drained_stop, segments.start)

    def note_decline(self, decline: Decline, page: int) -> None:
        segment = decline.segment
        if decline.lacking:
            offer = self.offers.pop(segment, 0)
            if offer != bits.EVERY and offer & ~decline.lacking:
                self.offers[segment] = offer & ~decline.lacking
        elif segment in self.offers and decline.declined & ~decline.provable:
            self.provable[page] = decline.provable
        else:
            self.note_timeout()

    def note_blocks(self, count: int, seconds: float, waited_seconds: float) -> float:
        """They came `seconds` after the request. Returns how long queues on the way held them."""
        queue_seconds = self.transit.observe(max(0.0, seconds - waited_seconds))
        self.timeouts = 0
        window = rates.window_after_blocks(self.window, count, seconds - self.transit.least_seconds)
        # A window that is not used up says nothing about a larger one.
        if window < self.window or 2 * (len(self.owed) + count) >= self.window:
            self.window = window
        return queue_seconds

    def note_timeout(self) -> None:
        self.timeouts += 1
        self.window = rates.window_after_timeout(self.window)
