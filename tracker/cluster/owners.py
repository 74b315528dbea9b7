"""Which tracker owns each video, and so knows its whole swarm.

Videos fall into slots by their ids, and a slot goes to the tracker that draws the highest lot for
it. So all that hear the same trackers agree, and one that comes or goes moves only its own share.
A newcomer is told of its videos at once, and asked about them when it says that it is ready.
"""

import struct
from collections.abc import Collection
from hashlib import shake_128

SLOTS = 4096


def slot_of(video: bytes) -> int:
    return video[0] << 4 | video[1] >> 4


class Owners:
    def __init__(self, own_id: bytes) -> None:
        self._views = (frozenset([own_id]), frozenset[bytes]())
        self._asked = [own_id] * SLOTS
        self._told: list[tuple[bytes, ...]] = [(own_id,)] * SLOTS

    def asked(self, video: bytes) -> bytes:
        return self._asked[slot_of(video)]

    def told(self, video: bytes) -> tuple[bytes, ...]:
        """The tracker that is asked, and the newcomer that will be."""
        return self._told[slot_of(video)]

    def update(self, present: Collection[bytes], ready: Collection[bytes]) -> dict[int, set[bytes]]:
        """Returns, by slot, the trackers that gain or lose it."""
        if (views := (frozenset(present), frozenset(ready))) == self._views:
            return {}
        self._views, before = views, self._told
        self._asked = _winners(ready or present)
        pairs = zip(self._asked, _winners(present), strict=True)
        self._told = [(now,) if now == soon else (now, soon) for now, soon in pairs]
        changes = enumerate(zip(before, self._told, strict=True))
        return {slot: {*old} ^ {*new} for slot, (old, new) in changes if old != new}


def _winners(trackers: Collection[bytes]) -> list[bytes]:
    ids = sorted(trackers)
    return [ids[lots.index(max(lots))] for lots in zip(*map(_lots, ids), strict=True)]


def _lots(tracker: bytes) -> tuple[int, ...]:
    return struct.unpack(f">{SLOTS}I", shake_128(tracker).digest(4 * SLOTS))
