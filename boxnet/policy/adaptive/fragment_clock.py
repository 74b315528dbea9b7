"""The playback clock of a player that can use a fragment only once it has all of it."""

from boxnet.media.geometry import SEGMENT_SECONDS
from boxnet.media.layout import Layout
from boxnet.policy import tuning
from boxnet.policy.clock import PlaybackClock

_OPENING_SPEED = 2.0  # a longer opening gets longer, or most of it would be the server's to send
_ROUNDING_SECONDS = 0.1  # a time index may put a fragment's end a little early


class FragmentClock(PlaybackClock):
    def __init__(self, now: float, layout: Layout, first: int, speed: float) -> None:
        super().__init__(now, layout.seconds(first), speed)
        self.opening_end_seconds = layout.seconds(first + 1) - _ROUNDING_SECONDS
        # A fragment's last segment is due when its first would be. The others keep their spacing.
        self._early_seconds = max(0.0, layout.longest_seconds - SEGMENT_SECONDS)

    def due(self, seconds: float, now: float) -> float:
        if self.started_at is not None:
            return super().due(seconds - self._early_seconds, now)
        into_seconds = min(seconds, self.opening_end_seconds) - self.playhead(now) - SEGMENT_SECONDS
        extra_seconds = max(0.0, into_seconds) / _OPENING_SPEED
        opening_due = self.requested_at + tuning.START_WITHIN_SECONDS + extra_seconds
        return max(opening_due, super().due(seconds, now))
