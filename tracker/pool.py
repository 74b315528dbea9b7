"""A set that can be sampled at random in constant time, so look-ups do not slow as it grows."""

from collections.abc import Iterator
from random import Random
from typing import Generic, TypeVar

T = TypeVar("T")


class Pool(Generic[T]):
    __slots__ = ("_items", "_places")

    def __init__(self) -> None:
        self._items: list[T] = []
        self._places: dict[T, int] = {}

    def __len__(self) -> int:
        return len(self._items)

    def __iter__(self) -> Iterator[T]:
        return iter(self._items)

    def include(self, item: T, included: bool) -> None:
        if included and item not in self._places:
            self._places[item] = len(self._items)
            self._items.append(item)
        elif not included and (place := self._places.pop(item, None)) is not None:
            last = self._items.pop()
            if place < len(self._items):
                self._items[place], self._places[last] = last, place

    def sample(self, count: int, random: Random) -> list[T]:
        """Up to `count` items, evenly spaced from a random start; each is equally likely."""
        items = self._items
        if len(items) <= count:
            return list(items)
        start, step = int(random.random() * len(items)), len(items) // count
        stop = start + count * step
        chosen = items[start:stop:step]
        return (
            chosen
            + items[start + len(chosen) * step - len(items) : max(0, stop - len(items)) : step]
        )
