"""Where a fetch puts its blocks: into whole segments to play, or into given stripes to keep."""

from abc import ABC, abstractmethod
from collections.abc import Mapping

from boxnet.box.content.partial_segment import PartialSegment
from boxnet.tasks import Tasks


class BlockSink(ABC):
    stripes = 0  # the only ones of use; 0 when any will do
    hashes_first = 0  # stripes whose hashes the server is asked for, since sources may lack them

    def __init__(self, tasks: Tasks) -> None:
        self.unfinished: dict[int, PartialSegment] = {}
        self._tasks = tasks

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

    def _open(self, segment: int, arrived: PartialSegment) -> PartialSegment:
        self.unfinished[segment] = arrived
        if arrived.on_own_disk:
            self._tasks.spawn(self._read_own(segment, arrived))
        return arrived

    async def _read_own(self, segment: int, arrived: PartialSegment) -> None:
        try:
            await self._add_own(segment, arrived.on_own_disk)
        finally:
            arrived.on_own_disk = 0

    @abstractmethod
    async def _add_own(self, segment: int, stripes: int) -> None:
        """Take these stripes from the box's own disk."""
