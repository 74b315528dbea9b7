"""The queue of blocks that others have asked for, on a box or a server.

It waits here, in order of rank, and not in socket buffers, where it could not be reordered.
Blocks are loaded only when their turn comes, so a long queue costs little memory.
"""

import asyncio
import math
from dataclasses import dataclass
from heapq import heapify, heappop, heappush, heapreplace

from boxnet import bits, limits
from boxnet.media.hashes import PAGE_SEGMENTS
from boxnet.policy import tuning
from boxnet.policy.rates import Urgency
from boxnet.sending.outlet import Outlet, Parcel
from boxnet.sending.uplink import Uplink
from boxnet.sending.urgency import UrgencyBudget
from boxnet.tasks import Tasks
from boxnet.wire.link import Link
from boxnet.wire.messages import Blocks, Decline, Hashes, Recoded, Want

_LOADS_AT_ONCE = 8
_BYTES_PER_TURN = 1 * limits.MIB  # then other work gets the event loop
_SWEEP_SECONDS = 2.0
_LEAST_WAIT_SECONDS = 0.001  # timers are no finer


@dataclass(slots=True, eq=False)
class _Job:
    outlet: Outlet
    want: Want
    asked_at: float
    expires_at: float
    blocks: int
    parcel: Parcel | None = None
    parked_at: float = 0.0


_Entry = tuple[int, float, int, _Job]


class SendQueue:
    def __init__(self, uplink: Uplink, loads_at_once: int = _LOADS_AT_ONCE) -> None:
        self.payload_bytes = 0
        self.preseeding_bytes = 0  # with framing and hashes, as the uplink counts
        self.blocks_sent = 0
        self._loop = asyncio.get_running_loop()
        self._uplink = uplink
        uplink.trial.released = self.resume
        self._heap: list[_Entry] = []
        self._parked: dict[Link, list[_Entry]] = {}
        self._queued: dict[Link, int] = {}
        self._urgency = UrgencyBudget()
        self._tasks = Tasks()
        self._loading = 0
        self._loads_at_once = loads_at_once
        self._jobs = 0
        self._wake: asyncio.Handle | None = None
        self._swept_at = -math.inf

    @property
    def blocks_queued(self) -> int:
        return sum(self._queued.values())

    def backlog(self, due_by: float) -> tuple[float, list[Outlet]]:
        """How long the uplink needs for what is due by then, and who waits for that."""
        if not 0 < (rate := self._uplink.line.rate) < math.inf:
            return 0.0, []
        jobs = [
            job
            for entries in (self._heap, *self._parked.values())
            for urgency, due_at, _, job in entries
            if urgency != Urgency.BACKGROUND and due_at <= due_by and not job.outlet.closed
        ]
        size_bytes = sum([job.want.stripes.bit_count() * job.outlet.block_bytes for job in jobs])
        return size_bytes / rate, [job.outlet for job in jobs]

    def add(self, outlet: Outlet, want: Want, rank: tuple[Urgency, float], now: float) -> None:
        link, blocks = outlet.link, max(1, want.stripes.bit_count() + want.recoded)
        queued = self._queued.get(link, 0) + blocks
        if queued > limits.MAX_QUEUED_BLOCKS or self._uplink.is_shut:
            link.send(Decline(outlet.channel, want.segment, want.stripes, 0, bits.EVERY))
            return
        self._queued[link] = queued
        urgency, due_at = rank
        safe_at = now + tuning.SAFE_LEAD_SECONDS
        urgent = urgency is not Urgency.BACKGROUND and due_at < safe_at
        if urgent and not self._urgency.may_ask(link, blocks, now):
            rank = urgency, safe_at
        self._jobs += 1
        patience_seconds = min(want.patience_ms / 1000, limits.MAX_PATIENCE_SECONDS)
        job = _Job(outlet, want, now, now + patience_seconds, blocks)
        heappush(self._heap, (*rank, self._jobs, job))

    def flush(self) -> None:
        if self._wake is None:
            self._pump()

    def resume(self, link: Link) -> None:
        now = self._loop.time()
        for entry in self._parked.pop(link, ()):
            entry[3].asked_at += now - entry[3].parked_at  # that wait was the path's
            heappush(self._heap, entry)
        self.flush()

    def forget(self, link: Link) -> None:
        self._parked.pop(link, None)
        self._queued.pop(link, None)
        self._urgency.forget(link)

    async def stop(self) -> None:
        self._heap.clear()
        await self._tasks.stop()
        if self._wake:
            self._wake.cancel()

    def _pump(self) -> None:
        self._wake = None
        heap, now = self._heap, self._loop.time()
        if now > self._swept_at + _SWEEP_SECONDS:
            self._sweep(now)
        turn_ends = self.payload_bytes + _BYTES_PER_TURN
        while heap:
            urgency, due_at, number, job = heap[0]
            link = job.outlet.link
            if now > job.expires_at or job.outlet.closed or link.reason or self._uplink.is_shut:
                self._give_up(heappop(heap)[3])
            elif link.paused or link in self._uplink.trial.held:
                self._park(heappop(heap), now)
            elif (wait_seconds := self._uplink.wait_seconds(now)) > _LEAST_WAIT_SECONDS:
                self._wake = self._loop.call_later(wait_seconds, self._pump)
                return
            elif self.payload_bytes >= turn_ends:
                self._wake = self._loop.call_soon(self._pump)
                return
            elif urgency == Urgency.LENT and self._urgency.must_yield(link, due_at, now):
                heapreplace(heap, (urgency, now + tuning.SAFE_LEAD_SECONDS, number, job))
            elif job.parcel is not None:
                before = self._uplink.total_bytes
                if not self._send_next(job, job.parcel, now):
                    self._finish(heappop(heap)[3])
                self._account(job, urgency, self._uplink.total_bytes - before, now)
            elif (parcel := job.outlet.supply.peek(job.want)) is not None:
                self._unpack(job, parcel)
            elif self._loading < self._loads_at_once:
                self._loading += 1
                self._tasks.spawn(self._load(heappop(heap)))
            else:
                return

    def _park(self, entry: _Entry, now: float) -> None:
        """A peer that does not read pins one parcel in memory, and no more.

        Without that one, the most urgent job would be overtaken each time it was loaded anew.
        """
        job = entry[3]
        parked = self._parked.setdefault(job.outlet.link, [])
        job.parked_at = now
        parked.append(entry)
        if entry < parked[0]:
            parked[0], parked[-1] = entry, parked[0]
        if len(parked) > 1:
            parked[-1][3].parcel = None

    def _account(self, job: _Job, urgency: int, size_bytes: int, now: float) -> None:
        if urgency == Urgency.BACKGROUND:
            self.preseeding_bytes += size_bytes
        elif urgency == Urgency.LENT:
            seconds = size_bytes / max(self._uplink.line.rate, 1)
            self._urgency.note_sent(job.outlet.link, seconds, len(self._queued), now)

    async def _load(self, entry: _Entry) -> None:
        job = entry[3]
        parcel = Parcel({}, {})
        try:
            parcel = await job.outlet.supply.load(job.want)
        finally:
            self._loading -= 1
            self._unpack(job, parcel)
            heappush(self._heap, entry)
        self.flush()

    def _unpack(self, job: _Job, parcel: Parcel) -> None:
        """Decline what is not in the parcel, or cannot be proved to the receiver."""
        job.parcel, want = parcel, job.want
        if not want.hashes and len(parcel.blocks) == want.stripes.bit_count():
            return
        provable = bits.of(parcel.pages)
        lacking = want.stripes & ~bits.of(parcel.blocks)
        if declined := lacking | (want.hashes & ~provable):
            want.stripes &= ~declined
            want.hashes &= ~declined
            job.outlet.link.send(
                Decline(job.outlet.channel, want.segment, declined, lacking, provable)
            )

    def _send_next(self, job: _Job, parcel: Parcel, now: float) -> bool:
        """Send one message's worth, and say whether anything is left."""
        outlet, want = job.outlet, job.want
        if want.stripes:
            size = len(next(iter(parcel.blocks.values())))
            count = min(max(1, outlet.batch_bytes(now) // size), want.stripes.bit_count())
            stripes = bits.lowest(want.stripes, count)
            want.stripes ^= stripes
            if hashes := want.hashes & stripes:
                self._send_hashes(outlet, want, parcel, hashes)
            blocks = [(stripe, parcel.blocks[stripe]) for stripe in bits.members(stripes)]
            waited_ms = int((now - job.asked_at) * 1000)
            outlet.link.send(Blocks(outlet.channel, want.segment, waited_ms, blocks))
        elif parcel.recoded:
            row, payload = parcel.recoded.pop()
            size, count = len(payload), 1
            want.recoded -= 1
            outlet.link.send(Recoded(outlet.channel, want.segment, row, payload))
        else:
            self._send_hashes(outlet, want, parcel, want.hashes)
            return False
        outlet.note_sent(size * count)
        self.payload_bytes += size * count
        self.blocks_sent += count
        return bool(want.stripes or parcel.recoded or want.hashes)

    def _send_hashes(self, outlet: Outlet, want: Want, parcel: Parcel, stripes: int) -> None:
        page = want.segment // PAGE_SEGMENTS
        if len(outlet.hashes_sent) > 8:
            outlet.hashes_sent.clear()
        sent = outlet.hashes_sent.get(page, 0)
        for stripe in bits.members(stripes & ~sent):
            if hash_page := parcel.pages.get(stripe):
                outlet.link.send(Hashes(outlet.channel, stripe, page, *hash_page))
        outlet.hashes_sent[page] = sent | stripes
        want.hashes &= ~stripes

    def _give_up(self, job: _Job) -> None:
        self._finish(job)
        if not job.outlet.closed:
            job.outlet.expired(job.want)

    def _finish(self, job: _Job) -> None:
        if (rest := self._queued.pop(job.outlet.link, 0) - job.blocks) > 0:
            self._queued[job.outlet.link] = rest

    def _sweep(self, now: float) -> None:
        """Clear out jobs that expired without ever reaching the front."""
        self._swept_at = now
        for entries in (self._heap, *self._parked.values()):
            for entry in entries:
                if now > entry[3].expires_at:
                    self._give_up(entry[3])
            entries[:] = [entry for entry in entries if now <= entry[3].expires_at]
        heapify(self._heap)
