"""What a fetch collects: whole segments to play, or given stripes to keep."""

from abc import ABC, abstractmethod
from collections.abc import Mapping

from boxnet.box.content.partial_segment import Slot


class Goal(ABC):
    stripes = 0  # the only ones of use; 0 when any will do

    def __init__(self) -> None:
        self.slots: dict[int, Slot] = {}

    @abstractmethod
    def first_lacking(self, start: int) -> int:
        """The first segment from `start` on that is not finished."""

    @abstractmethod
    def slot(self, segment: int) -> Slot | None:
        """The segment's slot, opened if need be. None if there is nothing to ask for."""

    @abstractmethod
    def add(self, segment: int, blocks: Mapping[int, bytes]) -> int:
        """Take verified blocks, by stripe. Returns how many were of use."""

    def add_recoded(self, segment: int, row: bytes, payload: bytes, sender: bytes) -> bool:
        return False
