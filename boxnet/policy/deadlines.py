"""How long boxes get to deliver a block, and the last safe moment to ask the server."""

from boxnet.media.geometry import SEGMENT_SECONDS
from boxnet.policy import tuning

TICK_SECONDS = 0.1  # a fetch under pressure looks at its deadlines this often
CALM_TICK_SECONDS = 0.25
_CALM_SLACK_SECONDS = 2.0
_DELAY_MEMORY_SECONDS = 10.0
_SLOW_START_ROUND_TRIPS = 6  # for TCP's window to grow to a segment
_DELAY_HEADROOM = 1.5  # the server may take this many times as long as expected
_LEAST_PATIENCE_SECONDS = 0.03


def tick(slack_seconds: float) -> float:
    """The time to the next look at the deadlines, given what is left before the server's turn."""
    return CALM_TICK_SECONDS if slack_seconds > _CALM_SLACK_SECONDS else TICK_SECONDS


def margin(server_seconds: float, playing_seconds: float | None) -> float:
    """How long before a segment is due the server must be asked for its missing rank."""
    cushion = min(tuning.CUSHION_SECONDS, (playing_seconds or 0) * tuning.CUSHION_GROWTH)
    return TICK_SECONDS + _DELAY_HEADROOM * server_seconds + tuning.SAFETY_SECONDS + cushion


def first_server_delay(round_trip_seconds: float, segment_bytes: int, downlink: float) -> float:
    """One round trip for the request, two for TCP to open its window, and the segment's own time.

    A `downlink` that was never measured is 0, and is taken to keep up with a lone viewer.
    """
    seconds = segment_bytes / downlink if downlink else SEGMENT_SECONDS / tuning.LONE_SPEED
    return 3 * round_trip_seconds + min(seconds, SEGMENT_SECONDS)


def server_delay(expected: float, seconds: float, since_last_seconds: float) -> float:
    """What the server is expected to take, after a block that took `seconds`.

    It falls slowly, because a few quick blocks say little about a whole segment.
    """
    if seconds > expected:
        return (expected + seconds) / 2
    return expected + (seconds - expected) * min(since_last_seconds, 1) / _DELAY_MEMORY_SECONDS


def most_server_delay(round_trip_seconds: float) -> float:
    """A path that takes longer cannot carry the video, however early it is asked."""
    return SEGMENT_SECONDS + _SLOW_START_ROUND_TRIPS * round_trip_seconds


def patience(available_seconds: float) -> float | None:
    """How long a request may wait in a source's queue, or None if it is too late to ask.

    Where there is time, half of it is kept for asking elsewhere.
    """
    if available_seconds < _LEAST_PATIENCE_SECONDS:
        return None
    half = min(available_seconds / 2, tuning.MOST_PATIENCE_SECONDS)
    return min(available_seconds, max(half, tuning.LEAST_PATIENCE_SECONDS))


def fresh_reach(playhead: float, taken: float, age: float, *, alone: bool) -> float:
    """Up to which moment of the video the server is asked for what no box has."""
    paced = playhead + tuning.OPENING_SECONDS + age * tuning.LONE_SPEED
    return min(paced, (taken if alone else playhead) + tuning.FRESH_LEAD_SECONDS)
