"""The one owner of a fetch's requests in flight, and of the sources that owe them.

Invariant: a block is booked exactly while a current source owes it. Each stripe of a segment is
owed by at most one box and at most once by the server, even when several fetches share a sink. A
booking ends in one of four ways: the block arrives, is declined, runs out, or its source goes.

A request carries its own time limit, after which the source drops it. So a late block can be asked
of another source with no message to the first, and hardly ever arrives twice.
"""

import math
from collections.abc import Iterable

from boxnet import bits, limits
from boxnet.box.content.partial_segment import PartialSegment
from boxnet.box.fetch.demand import Demand, Purpose
from boxnet.box.fetch.server_estimate import ServerEstimate
from boxnet.box.fetch.source import FIRST_RECODED, Known, Source
from boxnet.media.hashes import PAGE_SEGMENTS
from boxnet.policy import tuning
from boxnet.policy.paths import DownlinkAllowance, spare_blocks
from boxnet.sending.uplink import Uplink
from boxnet.wire import messages as m
from boxnet.wire.link import Link

_SILENT_SECONDS = 1.0  # a source that lets a request run out, and says nothing, may be dead
_PROBE_SECONDS = 2.5


class Bookings:
    """The numbers of the blocks in flight to one sink, as bits by segment. No entry is 0."""

    def __init__(self) -> None:
        self.with_boxes: dict[int, int] = {}
        self.with_server: dict[int, int] = {}


class Requests:
    def __init__(
        self,
        demand: Demand,
        channel: int,
        bookings: Bookings,
        estimate: ServerEstimate,
        uplink: Uplink,
    ) -> None:
        self.channel = channel
        self.bookings = bookings
        self.boxes: dict[Link, Source] = {}
        self.server_links: dict[Link, Source] = {}  # to one server
        self.ran_out: set[int] = set()  # segments for which a request did
        self._demand = demand
        self._video = demand.video
        self._estimate = estimate
        self._uplink = uplink
        self._downlink = DownlinkAllowance()
        self._in_flight = 0  # blocks
        self._spare: dict[int, int] = {}  # by segment: blocks that may be asked for of later ones

    # Sources

    def add_box(self, link: Link, known: Known, now: float) -> None:
        self.boxes[link] = self._follow(link, known, now)

    def add_server(self, link: Link, now: float) -> None:
        self.server_links[link] = self._follow(link, Known(m.UNLIMITED_UPLOAD), now)

    def remove(self, source: Source) -> None:
        self._unbook_each(source, list(source.owed))
        if not self.boxes.pop(source.link, None):
            del self.server_links[source.link]
        self.reopen(0)
        source.link.send(m.Unfollow(self.channel))

    def withdraw(self, source: Source, now: float) -> None:
        """Take back all that it owes. Following anew makes it drop what it has not yet sent."""
        self._unbook_each(source, list(source.owed))
        self.reopen(0)
        self._send_follow(source, now)

    def tell_progress(self, source: Source, now: float) -> None:
        first = self._demand.window.first
        if first < source.told_segment:  # a stored segment was lost
            self._send_follow(source, now)
        elif (
            now - source.told_at > tuning.PROGRESS_SECONDS
            or first - source.told_segment > limits.OFFER_SEGMENTS // 4
        ):
            source.told_at, source.told_segment = now, first
            source.offers = {n: stripes for n, stripes in source.offers.items() if n >= first}
            playhead_ms, upload = self._playhead_ms(now), self._uplink.promised
            source.link.send(m.Progress(self.channel, first, playhead_ms, upload))

    def note_offers(self, source: Source, have: m.Have, now: float) -> None:
        stop = min(source.told_segment + 2 * limits.OFFER_SEGMENTS, self._video.geometry.segments)
        source.note_offers(have, range(source.told_segment, stop), now)

    def note_grants(self, source: Source, grants: m.Grants, now: float) -> None:
        if grants.stripes.bit_count() <= source.granted.bit_count():
            source.grants_after = now + tuning.GRANT_RETRY_SECONDS
        source.granted, source.spare = grants.stripes, grants.spare

    def note_payload(self, source: Source, size_bytes: int, now: float, *, useful: bool) -> None:
        source.bytes += size_bytes
        if useful:
            source.useful_at = now

    def note_drained(self, source: Source, stop: int) -> None:
        source.drained_stop = max(source.drained_stop, stop)

    def reopen(self, segment: int) -> None:
        """From this segment on, boxes may again have something that is needed."""
        for source in self.boxes.values():
            source.drained_stop = min(source.drained_stop, segment)

    # Questions

    @property
    def server(self) -> Source | None:
        """The first link to the server, which carries claims."""
        return next(iter(self.server_links.values()), None)

    @property
    def owed_by_server(self) -> int:
        return sum([len(source.owed) for source in self.server_links.values()])

    @property
    def room(self) -> int:
        """How many more blocks the downlink is expected to take promptly."""
        queued = self.owed_by_server if self._estimate.busy else 0
        room = int(self._downlink.blocks) - self._in_flight + queued
        return math.ceil(min(room, self._demand.allowed_blocks))

    def room_for(self, segment: int) -> int:
        """The same, without holding up the segments that are nearly due."""
        if not self._spare:
            return self.room
        return min([self.room, *(n for earlier, n in self._spare.items() if earlier < segment)])

    @property
    def downlink_is_full(self) -> bool:
        return self._downlink.is_full

    def assured(self, segment: int, partial: PartialSegment) -> int:
        """The wanted stripes that the server or the own disk is sending."""
        return (self.bookings.with_server.get(segment, 0) | partial.on_own_disk) & partial.wanted

    def unasked(self, segment: int, partial: PartialSegment) -> tuple[int, int]:
        """The wanted stripes that nobody is sending, and the rank that they still have to add."""
        of_boxes = self.bookings.with_boxes.get(segment, 0)
        coming = of_boxes & partial.wanted | self.assured(segment, partial)
        rank = partial.decoder.rank + coming.bit_count() + (of_boxes >> FIRST_RECODED).bit_count()
        return partial.wanted ^ coming, partial.needed - rank

    def awaits_recoded(self, segment: int) -> bool:
        return self.bookings.with_boxes.get(segment, 0) >> FIRST_RECODED != 0

    def offered(self, segment: int) -> int:
        stripes = 0
        for source in self.boxes.values():
            if (offer := source.offers.get(segment)) and not source.withholds:
                stripes |= offer & self.verifiable(source, segment) if source.provable else offer
                if stripes == bits.EVERY:
                    break
        return stripes

    def verifiable(self, source: Source, segment: int) -> int:
        """The stripes that could be verified if this source sent them."""
        page = segment // PAGE_SEGMENTS
        if page not in source.provable:
            return bits.EVERY
        return source.provable[page] | self._video.pages[page].stripes

    # Requests

    def reserve_downlink(self, now: float) -> None:
        """On a narrow line, blocks for later would crowd out those that playback needs next."""
        demand, line = self._demand, self._estimate.downlink
        self._spare.clear()
        is_narrow = self._estimate.is_narrow(now)
        # The queue on a busy server's uplink passes for one on the downlink.
        if demand.purpose is not Purpose.WATCH or not is_narrow or self._estimate.busy:
            return
        rate = line.bytes_per_second / self._video.geometry.block_bytes
        lacking, later = 0, self._in_flight
        for segment in range(demand.window.first, demand.window.stop):
            due_seconds = demand.due(segment, now) - now
            if due_seconds > self._estimate.margin_seconds + tuning.OVERDRAFT_SECONDS:
                return
            for booked in self.bookings.with_boxes, self.bookings.with_server:
                later -= booked.get(segment, 0).bit_count()
            if partial := demand.sink.begin(segment):
                lacking += partial.needed - partial.decoder.rank
            if lacking and demand.due(segment + 1, now) - now > due_seconds:  # not in the opening
                self._spare[segment] = spare_blocks(due_seconds, rate, lacking, max(0, later))

    def book(
        self, source: Source, segment: int, stripes: int, recoded: int, patience: float, now: float
    ) -> m.Want:
        """Book blocks that are not yet booked with this kind of source, for `send`."""
        numbers = stripes | bits.span(FIRST_RECODED, FIRST_RECODED + recoded)
        times = now, now + patience + source.transit.slack_seconds
        owed, count = source.owed, numbers.bit_count()
        for number in bits.members(numbers):
            owed[segment, number] = times
        source.owed_until = min(source.owed_until, times[1])
        booked = self._booked_with(source)
        booked[segment] = booked.get(segment, 0) | numbers
        self._in_flight += count
        self._demand.allowed_blocks -= count
        for earlier in self._spare:
            if earlier < segment:
                self._spare[earlier] -= count
        hashes = stripes & ~self._video.pages[segment // PAGE_SEGMENTS].stripes
        due_ms = self.due_ms(segment, now)
        return m.Want(segment, stripes, due_ms, int(patience * 1000), hashes, recoded)

    def due_ms(self, segment: int, now: float) -> int:
        if self._demand.purpose is Purpose.PRESEED:
            return m.BACKGROUND_MS
        seconds = self._demand.due(segment, now) - now - self._estimate.boxes_margin_seconds
        return min(max(0, int(seconds * 1000)), m.BACKGROUND_MS - 1)

    def send(self, source: Source, wants: list[m.Want]) -> None:
        for start in range(0, len(wants), limits.MAX_REQUEST_ITEMS):
            source.link.send(m.Request(self.channel, wants[start:][: limits.MAX_REQUEST_ITEMS]))

    def arrived(
        self, source: Source, segment: int, stripes: int, waited_seconds: float, now: float
    ) -> float | None:
        """Returns how long the blocks took, or None if they were not owed any more."""
        if (asked_at := self._unbook(source, segment, stripes)) is None:
            source.transit.note_late_block()
            return None
        count = stripes.bit_count()
        queue_seconds = source.note_blocks(count, now - asked_at, waited_seconds)
        self._downlink.observe(count, self._in_flight, queue_seconds)
        return now - asked_at

    def arrived_recoded(self, source: Source, segment: int) -> bool:
        """Whether one was owed."""
        numbers = range(FIRST_RECODED, FIRST_RECODED + self._video.geometry.segment_blocks)
        return any(self._unbook(source, segment, 1 << number) is not None for number in numbers)

    def declined(self, source: Source, decline: m.Decline) -> None:
        self.reopen(decline.segment)
        self._unbook(source, decline.segment, decline.declined)
        source.note_decline(decline, decline.segment // PAGE_SEGMENTS)

    def expire(self, source: Source, now: float) -> None:
        if now <= source.owed_until:
            return
        source.owed_until = min([limit for _, limit in source.owed.values()], default=math.inf)
        if expired := [block for block, (_, limit) in source.owed.items() if limit < now]:
            self._unbook_each(source, expired)
            segments = {*self.ran_out, *(segment for segment, _ in expired)}
            self.ran_out = segments & self._demand.sink.unfinished.keys()
            self.reopen(min(expired)[0])
            source.note_timeout()
            if now - source.link.heard_at > _SILENT_SECONDS:
                source.link.probe(_PROBE_SECONDS)

    def _unbook(self, source: Source, segment: int, numbers: int) -> float | None:
        """Returns when the blocks were asked for, if any was owed."""
        asked_at, settled, pop = None, numbers, source.owed.pop
        for number in bits.members(numbers):
            if times := pop((segment, number), None):
                asked_at = times[0]
            else:
                settled ^= 1 << number
        if settled:
            self._in_flight -= settled.bit_count()
            booked = self._booked_with(source)
            if rest := booked.pop(segment) & ~settled:
                booked[segment] = rest
        return asked_at

    def _unbook_each(self, source: Source, blocks: Iterable[tuple[int, int]]) -> None:
        for segment, number in blocks:
            self._unbook(source, segment, 1 << number)

    def _booked_with(self, source: Source) -> dict[int, int]:
        return self.bookings.with_boxes if source.link in self.boxes else self.bookings.with_server

    def _follow(self, link: Link, known: Known, now: float) -> Source:
        source = Source(link, known, self._video.geometry.block_bytes, now)
        self._send_follow(source, now)
        return source

    def _send_follow(self, source: Source, now: float) -> None:
        first, viewing = self._demand.window.first, self._demand.purpose is Purpose.WATCH
        source.told_at, source.told_segment = now, first
        playhead_ms, upload = self._playhead_ms(now), self._uplink.promised
        source.link.send(
            m.Follow(self.channel, self._video.id, first, playhead_ms, upload, viewing, source.near)
        )

    def _playhead_ms(self, now: float) -> int:
        return int(self._demand.playhead(now) * 1000)
