"""Where a fetch puts its blocks: into whole segments to play, or into given stripes to keep."""

from abc import ABC, abstractmethod
from collections.abc import Mapping

from boxnet.box.content.partial_segment import PartialSegment


class BlockSink(ABC):
    stripes = 0  # the only ones of use; 0 when any will do
    hashes_first = 0  # stripes whose hashes the server is asked for, since sources may lack them

    def __init__(self) -> None:
        self.unfinished: dict[int, PartialSegment] = {}

    @abstractmethod
    def first_lacking(self, start: int) -> int:
        """The first segment from `start` on that is not finished."""

    @abstractmethod
    def begin(self, segment: int) -> PartialSegment | None:
        """Start on a segment, if that is still to do. None if there is nothing to ask for."""

    @abstractmethod
    def add(self, segment: int, blocks: Mapping[int, bytes]) -> int:
        """Take verified blocks, by stripe. Returns how many were of use."""

    def add_recoded(self, segment: int, row: bytes, payload: bytes, sender: bytes) -> bool:
        return False
