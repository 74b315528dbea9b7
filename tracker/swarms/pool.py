"""Sets that can be sampled at random, so that look-ups do not slow as they grow."""

from bisect import bisect_left
from collections.abc import Iterator
from operator import attrgetter
from random import Random
from typing import Generic, Protocol, TypeVar

_order = attrgetter("order")


class Zoned(Protocol):
    @property
    def order(self) -> bytes:
        """What `zone_order` gives for it."""


T = TypeVar("T")
Z = TypeVar("Z", bound=Zoned)


class Pool(Generic[T]):
    __slots__ = ("_places", "items")

    def __init__(self) -> None:
        self.items: list[T] = []
        self._places: dict[T, int] = {}

    def __len__(self) -> int:
        return len(self.items)

    def __iter__(self) -> Iterator[T]:
        return iter(self.items)

    def __contains__(self, item: object) -> bool:
        return item in self._places

    def include(self, item: T, included: bool) -> None:
        if included and item not in self._places:
            self._places[item] = len(self.items)
            self.items.append(item)
        elif not included and (place := self._places.pop(item, None)) is not None:
            last = self.items.pop()
            if place < len(self.items):
                self.items[place], self._places[last] = last, place

    def sample(self, count: int, random: Random) -> list[T]:
        """Up to `count` items, evenly spaced from a random start; each is equally likely."""
        return _spaced(self.items, count, random)


class ZonedPool(Generic[Z]):
    """Boxes that can be sampled from the asker's zone and from everywhere.

    A tracker has dozens of such entries for each box, so this is one list, sorted by zone.
    """

    __slots__ = ("everywhere",)

    def __init__(self) -> None:
        self.everywhere: list[Z] = []

    def include(self, box: Z, included: bool) -> None:
        boxes = self.everywhere
        place = bisect_left(boxes, box.order, key=_order)
        if place < len(boxes) and boxes[place] is box:
            if not included:
                del boxes[place]
        elif included:
            boxes.insert(place, box)

    def sample(self, zone: str, count: int, random: Random) -> list[Z]:
        """About `count`: as many as can be from the zone, and a few from anywhere, which may
        repeat them."""
        boxes = self.everywhere
        if not zone or len(boxes) <= count:
            return _spaced(boxes, count, random)
        name = zone.encode()
        start = bisect_left(boxes, name + b"\0", key=_order)
        near = _spaced(
            boxes[start : bisect_left(boxes, name + b"\1", start, key=_order)], count, random
        )
        return near + _spaced(boxes, count - len(near) * 3 // 4, random)


def zone_order(zone: str, box: bytes) -> bytes:
    return zone.encode() + b"\0" + box


def _spaced(items: list[T], count: int, random: Random) -> list[T]:
    size = len(items)
    if size <= count:
        return items.copy()
    start, step = int(random.random() * size), size // count
    stop = start + count * step
    chosen = items[start:stop:step]
    return chosen + items[start + len(chosen) * step - size : max(0, stop - size) : step]
