"""What the planner is told and what it answers. Light to import, and picklable."""

import math
from collections import ChainMap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import msgspec
from blake3 import blake3

from boxnet.limits import MAX_PLANNED_BOXES, MAX_STRIPES
from boxnet.media.geometry import SEGMENT_BLOCKS

Allocations = Mapping[bytes, Mapping[bytes, int]]  # box id -> title id -> set of stripes

OTHER_ZONES = ""  # the key in `Demand.views` for zones that have no figures of their own
STRIPE_OVERHEAD_PERCENT = 1  # block hashes, and the padding of the last segment


@dataclass(frozen=True, eq=False)
class PackedAllocations(Allocations):
    """Unpacked box by box, as millions of objects would take a tracker's memory and time."""

    packed: dict[bytes, bytes]  # a msgpack list of (title id, stripes)

    @classmethod
    def of(cls, allocations: Allocations) -> "PackedAllocations":
        encode = msgspec.msgpack.encode
        return cls({box: encode(list(kept.items())) for box, kept in allocations.items()})

    def of_boxes(self, boxes: Sequence["BoxProfile"]) -> "PackedAllocations":
        return PackedAllocations({b.id: self.packed[b.id] for b in boxes if b.id in self.packed})

    def __getitem__(self, box: bytes) -> dict[bytes, int]:
        return dict(msgspec.msgpack.decode(self.packed[box]))

    def __iter__(self) -> Iterator[bytes]:
        return iter(self.packed)

    def __len__(self) -> int:
        return len(self.packed)


@dataclass(frozen=True)
class Title:
    id: bytes
    size: int
    duration: float
    segment_blocks: int = SEGMENT_BLOCKS
    stripes: int = MAX_STRIPES

    @property
    def stripe_bytes(self) -> int:
        """The storage that one stripe takes."""
        padded = self.size * (100 + STRIPE_OVERHEAD_PERCENT)
        return max(1, -(-padded // (100 * self.segment_blocks)))


@dataclass(frozen=True)
class BoxProfile:
    id: bytes
    zone: str
    storage_bytes: int  # for the allocation alone
    upload_bytes_per_second: float  # may be 0 or infinite
    uptime: float = 1.0  # the chance that the box is online at the peak
    met: float = 1.0  # the share of the network's boxes that it can meet


@dataclass(frozen=True)
class Demand:
    """Only the ratios within a zone's `views` matter. With none, all titles are equally likely."""

    views: Mapping[str, Mapping[bytes, float]]
    load: float  # the share of online boxes that watch at the peak
    pinned: frozenset[bytes] = frozenset()
    weekly_views_per_box: float = math.inf  # without a figure, every move pays for itself
    cached: frozenset[bytes] = frozenset()  # whole on some box, which can make their stripes
    premieres: frozenset[bytes] = frozenset()  # announced, and counted in `views` and `load`

    def likeliest(self, count: int) -> list[bytes]:
        """Premieres, pinned titles, and then those that the network as a whole watches most."""
        views = self.views.get(OTHER_ZONES, {})
        first = self.pinned | self.premieres
        return sorted(views, key=lambda id: (id not in first, -views[id], id))[:count]


@dataclass(frozen=True)
class Plan:
    allocations: Allocations  # has every box, even one that keeps nothing
    predicted_server_share: float
    copies: Mapping[bytes, float]  # for every title: stripes kept, over blocks per segment
    stored_bytes: int = 0
    moved_bytes: int = 0  # what boxes must fetch to get here from the previous allocations

    @classmethod
    def joined(cls, plans: Sequence["Plan"]) -> "Plan":
        """Of plans for different boxes."""
        allocations: Allocations = ChainMap(*[plan.allocations for plan in reversed(plans)])  # type: ignore[arg-type]
        shares = sum(plan.predicted_server_share * len(plan.allocations) for plan in plans)
        titles = dict.fromkeys(title for plan in plans for title in plan.copies)
        return cls(
            allocations,
            shares / max(1, len(allocations)),
            {title: sum(plan.copies.get(title, 0) for plan in plans) for title in titles},
            sum(plan.stored_bytes for plan in plans),
            sum(plan.moved_bytes for plan in plans),
        )


def in_parts(boxes: list[BoxProfile], depth: int = 0) -> list[list[BoxProfile]]:
    """Halved until each can be planned by itself. A box keeps its part as others come and go, and
    a zone stays together unless it is too large."""
    if len(boxes) <= MAX_PLANNED_BOXES:
        return [boxes] if boxes else []
    by_zone = any(box.zone != boxes[0].zone for box in boxes)
    halves: tuple[list[BoxProfile], ...] = ([], [])
    for box in boxes:
        name = box.zone.encode() if by_zone and box.zone else box.id
        halves[blake3(name).digest(1, seek=depth)[0] & 1].append(box)
    return [part for half in halves for part in in_parts(half, depth + 1)]
