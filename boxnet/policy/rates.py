"""How an uplink is shared, and how much is asked of a source."""

from enum import IntEnum

from boxnet.policy import tuning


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
