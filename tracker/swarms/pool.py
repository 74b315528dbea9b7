"""Sets that can be sampled at random in constant time, so look-ups do not slow as they grow."""

from collections.abc import Iterator
from random import Random
from typing import Generic, Protocol, TypeVar

_MOST_UNDIVIDED = 64  # most pools are this small, and a pool for each zone would dwarf them


class Zoned(Protocol):
    @property
    def zone(self) -> str: ...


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
    """Boxes that can be sampled from the asker's zone and from everywhere."""

    __slots__ = ("_by_zone", "everywhere")

    def __init__(self) -> None:
        self.everywhere: Pool[Z] = Pool()
        self._by_zone: dict[str, Pool[Z]] | None = None

    def include(self, box: Z, included: bool) -> None:
        self.everywhere.include(box, included)
        if self._by_zone is not None:
            _include_in_zone(self._by_zone, box, included)
        elif len(self.everywhere) > _MOST_UNDIVIDED:
            self._by_zone = {}
            for each in self.everywhere:
                _include_in_zone(self._by_zone, each, True)

    def sample(self, zone: str, count: int, random: Random) -> list[Z]:
        """About `count`: as many as can be from the zone, and a few from anywhere, which may
        repeat them."""
        everywhere = self.everywhere.items
        if not zone or len(everywhere) <= count:
            return _spaced(everywhere, count, random)
        if self._by_zone is None:
            own = [each for each in everywhere if each.zone == zone]
        else:
            own = self._by_zone[zone].items if zone in self._by_zone else []
        near = _spaced(own, count, random)
        return near + _spaced(everywhere, count - len(near) * 3 // 4, random)


def _include_in_zone(by_zone: dict[str, Pool[Z]], box: Z, included: bool) -> None:
    pool = by_zone.get(box.zone)
    if pool is None and included and box.zone:
        pool = by_zone[box.zone] = Pool()
    if pool is not None:
        pool.include(box, included)
        if not pool:
            del by_zone[box.zone]


def _spaced(items: list[T], count: int, random: Random) -> list[T]:
    size = len(items)
    if size <= count:
        return items.copy()
    start, step = int(random.random() * size), size // count
    stop = start + count * step
    chosen = items[start:stop:step]
    return chosen + items[start + len(chosen) * step - size : max(0, stop - size) : step]
