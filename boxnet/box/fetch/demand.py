"""Why a box is fetching, which decides what is fetched and by when."""

from abc import ABC, abstractmethod
from enum import Enum, auto
from typing import NamedTuple

from boxnet.box.content.block_sink import Goal
from boxnet.box.content.video import Video


class Purpose(Enum):
    WATCH = auto()
    DOWNLOAD = auto()  # at full speed, whatever the server must send
    HELP = auto()
    KEEP = auto()  # pre-seeding, after everything else


class Reach(NamedTuple):
    """Segments: boxes are asked from `start` to `stop`, and the server no further than the rest."""

    start: int
    stop: int
    server_stop: int  # for what is nearly due
    fresh_stop: int  # for what no box has


class Need(ABC):
    def __init__(self, video: Video, goal: Goal, purpose: Purpose) -> None:
        self.video = video
        self.goal = goal
        self.purpose = purpose
        # The fetch keeps these current for its parts.
        self.first = self.stop = 0  # from the first segment lacking
        self.margin_seconds: float | None = None  # None while there is no server to fall back on
        self.server_busy = False  # requests have lately had to queue there
        self.progress_at = 0.0  # when a useful block last came

    @abstractmethod
    def reach(self, now: float, *, alone: bool) -> Reach: ...

    @abstractmethod
    def due(self, segment: int, now: float) -> float: ...

    @abstractmethod
    def playhead(self, now: float) -> float: ...

    def playing_seconds(self, now: float) -> float | None:
        """None until playback has started."""
        return 0.0
