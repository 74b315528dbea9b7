"""Counts that halve as time passes. A clock that goes back makes nothing grow."""

import msgspec

DAY_SECONDS = 86_400.0
HALF_LIFE_SECONDS = 7 * DAY_SECONDS  # about half of one week's titles are watched in the next
_FAINT_VIEWS = 0.01  # a single view is forgotten after 47 days


def faded(value: float, seconds: float, half_life_seconds: float = HALF_LIFE_SECONDS) -> float:
    return value * float(0.5 ** (max(0.0, seconds) / half_life_seconds))


class Counts(msgspec.Struct):
    """Views by video id, as they stood at one time."""

    at: float = 0.0
    views: dict[bytes, float] = msgspec.field(default_factory=dict)

    def count(self, video: bytes, now: float, views: float = 1) -> None:
        if now - self.at > DAY_SECONDS:
            self.views, self.at = self.as_of(now), now
        self.views[video] = self.views.get(video, 0.0) + views / faded(1.0, now - self.at)

    def as_of(self, now: float) -> dict[bytes, float]:
        left = faded(1.0, now - self.at)
        return {video: count * left for video, count in self.views.items()}

    def plus(self, other: "Counts", now: float) -> "Counts":
        now = max(now, self.at, other.at)
        views = self.as_of(now)
        for video, count in other.as_of(now).items():
            views[video] = views.get(video, 0.0) + count
        return Counts(now, views)

    def without_faint(self) -> "Counts":
        kept = {video: count for video, count in self.views.items() if count >= _FAINT_VIEWS}
        return Counts(self.at, kept)
