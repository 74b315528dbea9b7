"""The one limit that all of a daemon's upload passes: its owner's ceiling, and the line's own."""

import asyncio
import math
from collections import deque

from boxnet import limits
from boxnet.policy.line_rate import Flow, LineRate, Manners
from boxnet.policy.queue_watch import STANDING_SECONDS
from boxnet.sending.gauge import Gauge
from boxnet.sending.trial import Trial
from boxnet.wire.limiter import Limiter
from boxnet.wire.link import Link
from boxnet.wire.messages import UNLIMITED_UPLOAD

STEER_SECONDS = 0.1
_FLOW_READINGS = 3
_PRESSED_SHARE = 0.8  # of the rate, when used
_CROWD_HOSTS = 8  # so many downlinks are seldom all full at once, and a crowd cannot wait
_LINGER_SECONDS = 2.0  # of steering after the last block, to see a queue go


class Uplink:
    """Rates are in bytes a second. It measures only while blocks are being sent."""

    def __init__(self, manners: Manners, ceiling: float, first: float) -> None:
        self.line = LineRate(manners, ceiling, first)
        self.trial = Trial()
        self.total_bytes = 0
        self.most_total_bytes = math.inf  # after which no block is sent
        self.paused = False
        self._loop = asyncio.get_running_loop()
        self._manners = manners
        self._yields, self._tolerated_seconds = manners.yields, manners.queue_seconds
        self._ceiling = Limiter(ceiling)
        self._limiter = Limiter(self.line.rate)
        self._gauge = Gauge()
        self._timer: asyncio.TimerHandle | None = None
        self._block_bytes = 0
        self._block_at = self._steered_at = self._heard_few_at = -math.inf
        self._busy_seconds = 0.0  # the limiter's, at the last steering
        self._readings: deque[tuple[float, int, float]] = deque(maxlen=_FLOW_READINGS)

    @property
    def is_shut(self) -> bool:
        used_up = self.total_bytes >= self.most_total_bytes
        return used_up or self.paused or not self._ceiling.bytes_per_second

    @property
    def gives_way(self) -> bool:
        return self.line.gives_way(self._loop.time())

    @property
    def bytes_per_second(self) -> float:
        """What others may count on now."""
        if self.is_shut:
            return 0.0
        return self.line.rate if self.gives_way else self.line.capacity

    @property
    def promised(self) -> int:
        """The same, as messages state it."""
        return int(min(self.bytes_per_second, UNLIMITED_UPLOAD))

    @property
    def capacity(self) -> int:
        """What a plan may count on: the rate of the idle line, as messages state it."""
        return int(min(self.line.capacity, UNLIMITED_UPLOAD))

    def recall(self, measured: float) -> None:
        self.line.recall(measured)
        self._limiter = Limiter(self.line.rate)

    def set_ceiling(self, ceiling: float, first: float) -> None:
        """It goes on as after a restart, knowing only the line's measured rate."""
        if self._timer:
            self._timer.cancel()
        measured, self._timer = self.line.measured, None
        self.line = LineRate(self._manners, ceiling, first)
        self._ceiling, self._limiter = Limiter(ceiling), Limiter(self.line.rate)
        if measured:
            self.recall(measured)

    def wait_seconds(self, now: float) -> float:
        """Until it is worth asking again whether a block may go; 0 if one may."""
        for_the_line = self._limiter.wait_seconds(now)
        if not for_the_line:
            return self._ceiling.wait_seconds(now)
        self._block_at = now
        return max(self._ceiling.wait_seconds(now), min(for_the_line, STEER_SECONDS))

    def sent(self, link: Link, size_bytes: int) -> None:
        now = self._loop.time()
        self.total_bytes += size_bytes
        self._ceiling.charge(size_bytes, now)
        if self.is_shut or not link.is_open or not self._gauge.crosses_uplink(link):
            return
        self._limiter.charge(size_bytes, now)
        if is_block := size_bytes > limits.MIN_BLOCK_BYTES:
            self._block_at, self._block_bytes = now, size_bytes
            if self._timer is None:
                self._begin(now)
        if self._timer:
            self._gauge.note_write(link, size_bytes, now, is_block=is_block)
        if self._yields:
            self._gauge.pace_link(link, self.line.pacing)

    def forget(self, link: Link) -> None:
        self._gauge.forget(link)

    def stop(self) -> None:
        self.most_total_bytes = 0
        if self._timer:
            self._timer.cancel()

    def _begin(self, now: float) -> None:
        self._readings.extend([(STEER_SECONDS, 0, 0.0)] * _FLOW_READINGS)
        self._steered_at, self._busy_seconds = now, self._limiter.busy_seconds(now)
        self._timer = self._loop.call_later(STEER_SECONDS, self._steer)

    def _steer(self) -> None:
        now, line, gauge = self._loop.time(), self.line, self._gauge
        reading = gauge.read(now, line.capacity)
        if not self._yields and reading.hosts < 2:
            reading = reading._replace(queue_seconds=0.0)  # one box has no order to keep
        if reading.queue_seconds is not None:
            line.queue.note(now, reading.queue_seconds, exact=reading.is_echo)
        flow = self._flow(now, reading.delivered_bytes)
        if self._yields or self._may_steer(now, flow, reading.heard_hosts):
            line.steer(now, flow)
        # Control messages alone may pass a rate that gives way. They must not run up a debt.
        self._limiter.set_rate(line.rate, now, self._block_bytes + line.rate * STEER_SECONDS)
        if self._yields:
            gauge.pace(line.pacing)
        if line.queue.is_calm(now):
            gauge.note_calm()
        needs_news = line.is_recovering or now < self._block_at + STEER_SECONDS
        has_news = line.queue.is_fresh(now, 1.5 * STEER_SECONDS)
        in_doubt = line.queue.is_doubtful and not self.trial.is_refuted(now)
        if in_doubt or (needs_news and not has_news):
            gauge.ask_around(now, reading.hosts)
        busy = now < self._block_at + _LINGER_SECONDS or self.trial.held
        self._timer = self._loop.call_later(STEER_SECONDS, self._steer) if busy else None

    def _may_steer(self, now: float, flow: Flow, heard_hosts: int) -> bool:
        """A server has no idle link far away to tell whose a queue is, so a limit needs proof."""
        line, trial = self.line, self.trial
        trial.step(now, max(line.queue.latest_seconds, self._tolerated_seconds))
        if heard_hosts < _CROWD_HOSTS:
            self._heard_few_at = now
        crowd_shows_it = now > self._heard_few_at + STANDING_SECONDS
        is_ours = crowd_shows_it or trial.is_proved(now) or line.explains(flow)
        if is_ours or not line.queue.is_suspect:
            return True
        trial.begin(now, self._gauge.busy_links())
        if trial.is_refuted(now):
            line.lift()
        return False

    def _flow(self, now: float, delivered_bytes: int) -> Flow:
        seconds, self._steered_at = now - self._steered_at, now
        before, self._busy_seconds = self._busy_seconds, self._limiter.busy_seconds(now)
        self._readings.append((seconds, delivered_bytes, self._busy_seconds - before))
        seconds, delivered, busy = map(sum, zip(*self._readings, strict=True))
        return Flow(delivered / seconds, busy > _PRESSED_SHARE * seconds)
