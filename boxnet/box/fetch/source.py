"""What a fetch knows of one sender: its offers, what it owes, and how promptly it delivers."""

from boxnet import bits
from boxnet.policy import rates
from boxnet.wire.link import Link
from boxnet.wire.messages import Have

RECODED = 64  # in a key of `asks`, numbers from here on stand for recoded blocks
KEY_SHIFT = 7
_WITHHOLDING_TIMEOUTS = 3


class Source:
    def __init__(self, link: Link, upload: float, zone: str, block_bytes: int, now: float) -> None:
        self.link = link
        self.upload = upload
        self.zone = zone
        self.is_server = False
        self.offers: dict[int, int] = {}
        self.offers_stop = 0
        self.drained_stop = 0  # before this segment, nothing that it offers is left to ask for
        self.answered = False
        self.provable: dict[int, int] = {}  # by page, once it has declined for want of hashes
        # (segment << KEY_SHIFT | stripe) -> when it was asked for, and when it is given up
        self.asks: dict[int, tuple[float, float]] = {}
        self.window = rates.first_window(upload, block_bytes)
        sending_seconds = block_bytes / max(upload, 16_000)
        self.transit_seconds = link.round_trip_seconds + 2 * sending_seconds
        self.least_transit_seconds = min(link.round_trip_seconds, 0.1) + sending_seconds
        self.timeouts = 0  # since its last block
        self.load = 0
        self.granted = 0
        self.grants_after = 0.0
        self.playhead_offset: float | None = None  # its playhead, less the time
        self.told_at = now
        self.told_segment = 0
        self.added_at = self.useful_at = now
        self.bytes = 0

    @property
    def slack_seconds(self) -> float:
        """How long after its patience has run out a block may still be on its way."""
        return 1.3 * self.transit_seconds + 0.03

    @property
    def withholds(self) -> bool:
        """Whether its offers are empty words: requests keep running out, and nothing ever came."""
        return not self.bytes and self.timeouts >= _WITHHOLDING_TIMEOUTS

    def note_offers(self, have: Have, wanted: range, now: float) -> None:
        self.answered = True
        self.load = have.load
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

    def note_blocks(self, count: int, asked_at: float, waited_seconds: float, now: float) -> float:
        """Returns how long the blocks and their request were held up on the way."""
        transit = max(0.0, now - asked_at - waited_seconds)
        gain = 0.5 if transit > self.transit_seconds else 0.1
        self.transit_seconds += gain * (transit - self.transit_seconds)
        # It creeps up, in case the first guess was below what the path can do.
        self.least_transit_seconds = min(self.least_transit_seconds + 0.001, transit)
        self.timeouts = 0
        delay_seconds = now - asked_at - self.least_transit_seconds
        window = rates.window_after_blocks(self.window, count, delay_seconds)
        # A window that is not used up says nothing about a larger one.
        if window < self.window or 2 * (len(self.asks) + count) >= self.window:
            self.window = window
        return transit - self.least_transit_seconds

    def note_late_block(self) -> None:
        self.transit_seconds = min(self.transit_seconds * 1.2 + 0.02, 3.0)

    def note_timeout(self) -> None:
        self.timeouts += 1
        self.window = rates.window_after_timeout(self.window)

    def forget_before(self, segment: int) -> None:
        self.offers = {n: stripes for n, stripes in self.offers.items() if n >= segment}
