"""What a box's owner decides."""

import math
import re
import time
from dataclasses import dataclass
from typing import NamedTuple

from boxnet import limits
from boxnet.errors import BoxnetError
from boxnet.policy.line_rate import FIRST_BYTES_PER_SECOND
from boxnet.wire.network import Address

_DAY_MINUTES = 24 * 60


class Hours(NamedTuple):
    """A daily stretch of local time, in minutes after midnight. Equal ends mean all day."""

    start: int
    end: int

    @classmethod
    def parse(cls, text: str) -> "Hours":
        if text.strip().lower() == "always":
            return cls(0, 0)
        clock = r"\s*([01]?\d|2[0-4])(?:[:.]([0-5]\d))?\s*"
        if not (match := re.fullmatch(f"{clock}[-–]{clock}", text)):
            raise BoxnetError(f"{text!r} is not a time of day. Write 02:00-06:00, or always.")
        hour, minute, end_hour, end_minute = (int(part or 0) for part in match.groups())
        return cls((hour * 60 + minute) % _DAY_MINUTES, (end_hour * 60 + end_minute) % _DAY_MINUTES)

    def include(self, wall_time: float) -> bool:
        local = time.localtime(wall_time)
        length = (self.end - self.start) % _DAY_MINUTES or _DAY_MINUTES
        return (local.tm_hour * 60 + local.tm_min - self.start) % _DAY_MINUTES < length


@dataclass
class BoxSettings:
    """A running box's parts share one, which only `Box.change` alters."""

    trackers: tuple[Address, ...]
    listen: Address
    upload: float  # the most bytes per second; may be 0 or infinite
    storage: int  # bytes
    advertise: Address | None = None  # where other boxes reach the listener, if not as observed
    zone: str = ""
    allocation_share: float = 0.75  # of the storage; the playback cache has all that is unused
    opening_share: float = 0.03  # of the storage, out of the playback cache's part
    preseed_hours: Hours = Hours(2 * 60, 6 * 60)  # noqa: RUF009 (a tuple)
    preseed_rate: float = 1_000_000.0  # bytes per second
    helps: bool = True  # whether it may be a helper box
    finds_upload: bool = False  # whether it starts modestly, and not at `upload`
    keeps_old_upload: bool = False  # whether `upload` is release 1's default, which nobody chose
    monthly_upload: float = math.inf  # bytes
    paused: bool = False  # it then fetches only what it plays, and sends nothing

    @property
    def first_upload(self) -> float:
        """What it sends at until it has measured the line."""
        return FIRST_BYTES_PER_SECOND if self.finds_upload else self.upload

    @property
    def cache_bytes(self) -> int:
        """What the playback cache has at least."""
        return int(self.storage * (1 - self.allocation_share))

    @property
    def opening_bytes(self) -> int:
        """The other half of the playback cache is for what is fetched ahead of readers."""
        return min(int(self.storage * self.opening_share), self.cache_bytes // 2)

    def __post_init__(self) -> None:
        if len(self.zone) > limits.MAX_ZONE_CHARS or not self.zone.isprintable():
            raise BoxnetError(f"A zone's name is up to {limits.MAX_ZONE_CHARS} plain characters.")
        if not 0 <= self.allocation_share <= 1:
            raise BoxnetError("The allocation's share of the storage must be from 0 to 1.")
        if not 0 <= self.opening_share <= 1:
            raise BoxnetError("The openings' share of the storage must be from 0 to 1.")
        if self.preseed_rate <= 0:
            raise BoxnetError("The pre-seeding rate must be above 0, such as 8Mbit.")
