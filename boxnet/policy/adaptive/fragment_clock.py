"""The playback clock of a player that can use a fragment only once it has all of it."""

from boxnet.media.geometry import SEGMENT_SECONDS
from boxnet.media.layout import Layout
from boxnet.policy import tuning
from boxnet.policy.clock import PlaybackClock

_OPENING_SPEED = 2.0  # a longer opening gets longer, or most of it would be the server's to send
_ROUNDING_SECONDS = 0.1  # a time index may put a fragment's end a little early


def opening_allowance(seconds: float) -> float:
    """How long so many seconds of video may take, if playback cannot start without them."""
    return tuning.START_WITHIN_SECONDS + max(0.0, seconds - SEGMENT_SECONDS) / _OPENING_SPEED


class FragmentClock(PlaybackClock):
    def __init__(self, now: float, layout: Layout, first: int, speed: float) -> None:
        super().__init__(now, layout.seconds(first), speed)
        self.opening_end_seconds = layout.seconds(first + 1) - _ROUNDING_SECONDS
        self._layout = layout
        # Segments keep their spacing, but all that hold part of a fragment are due by its start.
        self._early_seconds = max(0.0, layout.longest_seconds - SEGMENT_SECONDS)

    def due(self, seconds: float, now: float) -> float:
        if self.started_at is not None:
            fragment_seconds = self._layout.seconds(self._layout.at_seconds(seconds))
            return super().due(min(seconds - self._early_seconds, fragment_seconds), now)
        into_seconds = min(seconds, self.opening_end_seconds) - self.playhead(now)
        return max(self.requested_at + opening_allowance(into_seconds), super().due(seconds, now))
