"""How an uplink is shared, how much is asked of a source, and how fast the uplink really is."""

from collections.abc import Sequence
from enum import IntEnum

from boxnet.policy import tuning
from boxnet.wire.messages import UNLIMITED_UPLOAD


class Urgency(IntEnum):
    PROMISED = 0
    LENT = 1
    BACKGROUND = 2


def send_rank(now: float, due_seconds: float | None, *, promised: bool) -> tuple[Urgency, float]:
    """The place of a request in the queue; the lowest goes first. None is due for pre-seeding.

    Under pressure grants go first. All other upload is lent to the least lead, and shared evenly,
    in order of arrival, among those whose lead is safe.
    """
    if due_seconds is None:
        return Urgency.BACKGROUND, now
    pressed = promised and due_seconds < tuning.PRESSURE_SECONDS
    return (
        Urgency.PROMISED if pressed else Urgency.LENT,
        now + min(due_seconds, tuning.SAFE_LEAD_SECONDS),
    )


def allowance_after_blocks(
    allowance: float, blocks: int, asked: int, queue_seconds: float
) -> float:
    """Blocks to keep asked of all sources together: no more than the downlink takes promptly.

    Otherwise blocks for much later would queue in front of those that the server sends in a hurry.
    """
    if queue_seconds > 2 * tuning.DOWNLINK_QUEUE_SECONDS:
        return max(min(allowance, asked + blocks) - 0.5 * blocks, tuning.MIN_ALLOWANCE_BLOCKS)
    if queue_seconds < tuning.DOWNLINK_QUEUE_SECONDS and 2 * asked >= allowance:
        return allowance + blocks
    return allowance


def first_window(upload_bytes_per_second: float, block_bytes: int) -> float:
    blocks = upload_bytes_per_second * tuning.PROMPT_SECONDS / 2 / block_bytes
    return max(tuning.MIN_WINDOW_BLOCKS, min(blocks, 16))


def window_after_blocks(window: float, blocks: int, delay_seconds: float) -> float:
    """Blocks to keep asked of a source: as many as it delivers promptly, which tracks its rate."""
    if delay_seconds < tuning.PROMPT_SECONDS:
        return min(window + blocks, tuning.MAX_WINDOW_BLOCKS)
    return max(window - 0.75 * blocks, tuning.MIN_WINDOW_BLOCKS)


def window_after_timeout(window: float) -> float:
    return max(window / 2, 1)


def own_queue(toward_boxes: Sequence[float], toward_tracker: float | None) -> float:
    """The queue in front of this box's uplink, from the delays of pings.

    A queue toward one box may be that box's. One toward the tracker, or toward all, is ours.
    """
    if toward_tracker is not None:
        return toward_tracker
    return min(toward_boxes) if len(toward_boxes) > 1 else 0.0


class UplinkEstimate:
    """Finds an uplink slower than configured from the queue that builds in front of it."""

    QUEUE_SECONDS = 0.1
    LEAST_BYTES_PER_SECOND = 8000.0

    def __init__(self, configured_bytes_per_second: float) -> None:
        self._configured = self.bytes_per_second = configured_bytes_per_second
        self._queue_seconds = 0.0

    @property
    def promised(self) -> int:
        """The rate, as messages state it."""
        return int(min(self.bytes_per_second, UNLIMITED_UPLOAD))

    def observe(self, queue_seconds: float, sent_bytes: float, seconds: float) -> None:
        before, queue = self._queue_seconds, queue_seconds
        self._queue_seconds = queue
        if min(before, queue) > self.QUEUE_SECONDS:
            if queue > before - 0.05 * seconds:  # a queue that drains needs no further cut
                # What was sent took as much longer to leave as the queue grew.
                drained = sent_bytes / (seconds + max(0.0, queue - before))
                lowered = max(0.9 * drained, self.LEAST_BYTES_PER_SECOND)
                self.bytes_per_second = min(self.bytes_per_second, lowered)
        elif queue <= self.QUEUE_SECONDS / 2 and sent_bytes > 0.8 * self.bytes_per_second * seconds:
            self.bytes_per_second = min(self._configured, self.bytes_per_second * 1.06)
