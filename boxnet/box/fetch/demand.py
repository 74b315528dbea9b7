"""What a fetch is for: which segments are wanted, and by when."""

import math
from abc import ABC, abstractmethod
from enum import Enum, auto
from typing import NamedTuple

from boxnet.box.content.block_sink import BlockSink
from boxnet.box.content.video import Video


class Purpose(Enum):
    WATCH = auto()
    DOWNLOAD = auto()  # at full speed, whatever the server must send
    HELP = auto()
    PRESEED = auto()  # after everything else


class Window(NamedTuple):
    """The segments that may be asked for now."""

    first: int  # that is lacking
    stop: int  # for boxes
    server_stop: int  # for the server, when a segment is nearly due
    fresh_stop: int  # for the server, when no box has a segment

    @property
    def is_empty(self) -> bool:
        return self.first >= self.stop


class Demand(ABC):
    def __init__(self, video: Video, sink: BlockSink, purpose: Purpose) -> None:
        self.video = video
        self.sink = sink
        self.purpose = purpose
        self.window = Window(0, 0, 0, 0)
        self.allowed_blocks = math.inf  # that may still be asked for; each request takes from it
        self.seeks_boxes = True  # otherwise it keeps to those that it is given
        self.most_rest_seconds = math.inf  # between two calls of `advance`

    @abstractmethod
    def advance(self, now: float, *, alone: bool) -> None:
        """Move the window on. `alone` says that no other box is known to want the video."""

    @abstractmethod
    def due(self, segment: int, now: float) -> float: ...

    @abstractmethod
    def playhead(self, now: float) -> float: ...

    def playing_seconds(self, now: float) -> float | None:
        """None until playback has started."""
        return 0.0

    def expect_delays(self) -> None:  # noqa: B027 (only a player can do anything about it)
        """The server is behind, and a crowd is about to share what it sends."""

    def _first_lacking(self, start: int) -> int:
        return min(self.sink.first_lacking(start), self.video.geometry.segments)
