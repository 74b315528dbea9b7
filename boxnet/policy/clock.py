"""The playback clock: when a reader's player will need each moment of the video.

A box cannot see the playhead, so the clock errs early: it starts when the opening has been handed
over, and stops only where the player would have run out of data.
"""

from boxnet.policy import tuning


class PlaybackClock:
    def __init__(self, now: float, start_seconds: float, speed: float = 1.0) -> None:
        self.requested_at = now
        self.speed = speed
        self.opening_end_seconds = start_seconds + tuning.OPENING_SECONDS * speed
        self.started_at: float | None = None
        self._anchor_time = now
        self._anchor_seconds = start_seconds

    def playhead(self, now: float) -> float:
        if self.started_at is None:
            return self._anchor_seconds
        return self._anchor_seconds + (now - self._anchor_time) * self.speed

    def due(self, seconds: float, now: float) -> float:
        """The time by which the data for this moment of the video must be here."""
        if self.started_at is not None:
            return self._anchor_time + (seconds - self._anchor_seconds) / self.speed
        opening_due = self.requested_at + tuning.START_WITHIN_SECONDS
        if seconds < self.opening_end_seconds:
            return opening_due
        return max(opening_due, now + (seconds - self._anchor_seconds) / self.speed)

    def advance(self, now: float, taken_seconds: float) -> float:
        """Note how far the reader has taken. Returns the time that the playhead was held back."""
        if self.started_at is None:
            if taken_seconds >= self.opening_end_seconds:
                self.started_at = self._anchor_time = now
            return 0.0
        overrun_seconds = self.playhead(now) - taken_seconds
        if overrun_seconds <= 0:
            return 0.0
        self._anchor_time, self._anchor_seconds = now, taken_seconds
        return overrun_seconds / self.speed

    def steer(self, now: float, playhead_seconds: float, speed: float) -> None:
        """Take a player's word for where it is."""
        self._anchor_time, self._anchor_seconds, self.speed = now, playhead_seconds, speed
