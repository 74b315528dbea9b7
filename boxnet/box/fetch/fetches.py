"""The fetches that a box is running, by channel."""

from collections.abc import Callable
from functools import partial

from boxnet import limits
from boxnet.box.fetch.demand import Need, Purpose
from boxnet.box.fetch.fetch import Fetch
from boxnet.box.parts import Parts
from boxnet.errors import BusyError

Followers = Callable[[bytes, float], list[tuple[float, float]]]


class Fetches:
    def __init__(self, parts: Parts, followers: Followers) -> None:
        self.by_channel: dict[int, Fetch] = {}
        self._parts = parts
        self._followers = followers
        self._channels = 0

    def start(self, need: Need, ticked: Callable[[], None]) -> Fetch:
        if len(self.by_channel) >= limits.MAX_FETCHES:
            raise BusyError(f"This box is running its limit of {limits.MAX_FETCHES} fetches.")
        channel = self._channels = self._channels + 1
        followers = partial(self._followers, need.video.id)
        fetch = self.by_channel[channel] = Fetch(self._parts, need, channel, followers, ticked)
        return fetch

    def end(self, fetch: Fetch) -> None:
        del self.by_channel[fetch.channel]
        fetch.close()

    def of(self, video: bytes) -> list[Fetch]:
        """Those that count as viewing it: helping does, and pre-seeding does not."""
        return [
            fetch
            for fetch in self.by_channel.values()
            if fetch.need.video.id == video and fetch.need.purpose is not Purpose.KEEP
        ]

    def playhead(self, video: bytes, now: float) -> float | None:
        for fetch in reversed(self.by_channel.values()):
            if fetch.need.purpose is Purpose.WATCH and fetch.need.video.id == video:
                return fetch.need.playhead(now)
        return None
