"""Which stripes the server has lately given to boxes that are still there to pass them on."""

from collections import OrderedDict

from boxnet import limits
from boxnet.policy import tuning
from boxnet.sending.outlet import Outlet


class Ledger:
    def __init__(self) -> None:
        # In order of the first giving, so that old segments can be dropped from the front.
        self._given: OrderedDict[tuple[bytes, int], tuple[float, dict[Outlet, int]]] = OrderedDict()

    def note(self, video: bytes, segment: int, outlet: Outlet, stripes: int, now: float) -> None:
        self._expire(now)
        if not stripes:
            return
        _, boxes = self._given.setdefault((video, segment), (now, {}))
        if len(boxes) >= limits.MAX_LEDGER_BOXES:
            for gone in [each for each in boxes if each.closed]:
                del boxes[gone]
        if outlet in boxes or len(boxes) < limits.MAX_LEDGER_BOXES:
            boxes[outlet] = boxes.get(outlet, 0) | stripes

    def others(self, video: bytes, segment: int, asker: Outlet, now: float) -> dict[Outlet, int]:
        self._expire(now)
        _, boxes = self._given.get((video, segment), (now, {}))
        return {
            outlet: stripes
            for outlet, stripes in boxes.items()
            if not outlet.closed and outlet.link.peer.id != asker.link.peer.id
        }

    def _expire(self, now: float) -> None:
        while self._given:
            oldest = next(iter(self._given))
            fresh = now - self._given[oldest][0] < tuning.LEDGER_SECONDS
            if fresh and len(self._given) <= limits.MAX_LEDGER_SEGMENTS:
                return
            del self._given[oldest]
