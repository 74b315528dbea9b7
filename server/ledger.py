"""Which stripes the server has lately given to boxes that are still there to pass them on."""

from boxnet.box.sending import Outlet
from boxnet.policy import tuning

_BOXES_PER_SEGMENT = 32  # more than can hold distinct parts of the rank


class Ledger:
    def __init__(self) -> None:
        # In order of the first giving, so that old segments can be dropped from the front.
        self._given: dict[tuple[bytes, int], tuple[float, dict[Outlet, int]]] = {}

    def note(self, video: bytes, segment: int, outlet: Outlet, stripes: int, now: float) -> None:
        self._expire(now)
        _, boxes = self._given.setdefault((video, segment), (now, {}))
        if stripes and (outlet in boxes or len(boxes) < _BOXES_PER_SEGMENT):
            boxes[outlet] = boxes.get(outlet, 0) | stripes

    def others(self, video: bytes, segment: int, asker: Outlet, now: float) -> dict[Outlet, int]:
        self._expire(now)
        _, boxes = self._given.get((video, segment), (now, {}))
        return {
            outlet: stripes
            for outlet, stripes in boxes.items()
            if not outlet.closed and outlet.link is not asker.link
        }

    def _expire(self, now: float) -> None:
        while self._given:
            oldest = next(iter(self._given))
            if now - self._given[oldest][0] < tuning.LEDGER_SECONDS:
                return
            del self._given[oldest]
