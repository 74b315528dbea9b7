"""The planner's inputs as arrays, and who holds what. Titles and boxes are numbered by id."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from boxnet.errors import BoxnetError
from boxnet.limits import MAX_SEGMENT_BLOCKS, MAX_STRIPES
from tracker.planning.model import OTHER_ZONES, Allocations, BoxProfile, Demand, Title

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Masks = NDArray[np.uint64]
_Named = TypeVar("_Named", Title, BoxProfile)

USABLE_UPLOAD = 0.95  # the rest is framing, hashes and control messages
PINNED_SHARE = 0.25  # of all views, which the pinned titles are together expected to draw
_MAX_BYTES = 1 << 47  # larger disks and uplinks count as this, so that sums fit 64 bits


class Problem:
    def __init__(
        self, titles: Iterable[Title], boxes: Iterable[BoxProfile], demand: Demand
    ) -> None:
        videos, homes = _by_id(titles, "title"), _by_id(boxes, "box")
        _check(videos, homes, demand)
        self.title_ids = [title.id for title in videos]
        self.title_numbers = {title.id: number for number, title in enumerate(videos)}
        self.blocks = _ints(title.segment_blocks for title in videos)
        self.stripes = _ints(title.stripes for title in videos)
        self.stripe_bytes = _ints(title.stripe_bytes for title in videos)
        # An unknown duration, as of a file that is not a video, counts as one second.
        self.duration = _floats(max(title.duration, 1.0) for title in videos)
        self.bitrate = _floats(max(title.size, 1) for title in videos) / self.duration
        self.pinned = np.array([title.id in demand.pinned for title in videos], dtype=bool)
        self.cached = np.array([title.id in demand.cached for title in videos], dtype=bool)

        self.box_ids = [box.id for box in homes]
        self.storage = _ints(int(min(box.storage_bytes, _MAX_BYTES)) for box in homes)
        self.upload = USABLE_UPLOAD * _floats(
            min(box.upload_bytes_per_second, _MAX_BYTES) for box in homes
        )
        self.uptime = _floats(box.uptime for box in homes)
        self.met = _floats(box.met for box in homes)
        self.zone = _numbered([box.zone for box in homes])
        # An audience is the boxes that share one table of views.
        names = [box.zone if box.zone in demand.views else OTHER_ZONES for box in homes]
        self.audience = _numbered(names)
        self.views = np.zeros((len(set(names)), len(videos)))
        for audience, name in enumerate(dict.fromkeys(names)):
            self.views[audience] = self._shares(demand.views.get(name, {}))

        # A plan for an idle network is made for its first viewer.
        self.load = min(1.0, max(demand.load, 1 / max(float(self.uptime.sum()), 1.0)))
        # A long title is on more screens at a given moment than a short one with as many views.
        self.on_screen: Floats = self.views * self.duration
        self.on_screen /= self.on_screen.sum(axis=1, keepdims=True)
        watching = self.load * np.bincount(self.audience, self.uptime, len(self.views))
        self.viewers: Floats = watching @ self.on_screen  # expected at the peak, by title

        self.weekly_views: Floats = np.full(len(videos), math.inf)
        self.weekly_bytes = math.inf
        if (rate := demand.weekly_views_per_box) < math.inf:
            views = rate * np.bincount(self.audience, minlength=len(self.views)) @ self.views
            self.weekly_bytes = max(1.0, float(views @ (self.bitrate * self.duration)))
            self.weekly_views[~self.pinned] = views[~self.pinned]

    def _shares(self, views: Mapping[bytes, float]) -> Floats:
        weights = _floats(views.get(title, 0.0) for title in self.title_ids)
        if not (np.isfinite(weights) & (weights >= 0)).all():
            raise BoxnetError("Cannot plan: views must be finite and not negative.")
        if not weights.any():
            weights[:] = 1
        weights /= weights.max(initial=0) or 1
        if self.pinned.any():
            others = weights[~self.pinned].sum()
            least = PINNED_SHARE / (1 - PINNED_SHARE) * others / self.pinned.sum()
            weights[self.pinned] = max(1.0, least)
        return weights / (weights.sum() or 1)


@dataclass(frozen=True)
class Holdings:
    """One entry for each box that keeps part of a title, sorted by title and then by box.

    Without `masks`, the stripes are not named yet, and are taken to be distinct.
    """

    title: Ints
    box: Ints
    count: Ints
    masks: Masks | None = None

    @classmethod
    def merged(cls, problem: Problem, parts: Iterable[tuple[Ints, Ints, Ints]]) -> "Holdings":
        """Add up (title, box, count) columns."""
        none = _ints(())
        title, box, count = map(np.concatenate, zip((none, none, none), *parts, strict=True))
        some, boxes = count > 0, max(1, len(problem.box_ids))
        keys, entry = np.unique(title[some] * boxes + box[some], return_inverse=True)
        return cls(keys // boxes, keys % boxes, np.bincount(entry, count[some]).astype(np.int64))

    @classmethod
    def of(cls, problem: Problem, allocations: Allocations) -> "Holdings":
        """Departed boxes, unpublished titles and stripes that do not exist are left out."""
        held = [allocations.get(box, {}) for box in problem.box_ids]
        title = _ints(problem.title_numbers.get(title, -1) for kept in held for title in kept)
        box = np.repeat(np.arange(len(held)), _ints(map(len, held)))
        every = (1 << MAX_STRIPES) - 1
        masks = np.fromiter((mask & every for kept in held for mask in kept.values()), np.uint64)
        masks &= np.append(first_stripes(problem.stripes), np.uint64(0))[title]
        order = np.argsort(title, kind="stable")
        order = order[masks[order] != 0]
        title, masks = title[order], masks[order]
        return cls(title, box[order], np.minimum(popcount(masks), problem.blocks[title]), masks)

    @property
    def columns(self) -> tuple[Ints, Ints, Ints]:
        return self.title, self.box, self.count

    def starts(self, problem: Problem) -> Ints:
        """Title t has the entries from starts[t] up to starts[t + 1]."""
        return np.searchsorted(self.title, np.arange(len(problem.title_ids) + 1))

    def title_stripes(self, problem: Problem) -> Ints:
        return np.bincount(self.title, self.count, len(problem.title_ids)).astype(np.int64)

    def box_bytes(self, problem: Problem) -> Ints:
        sizes = self.count * problem.stripe_bytes[self.title]
        return np.bincount(self.box, sizes, len(problem.box_ids)).astype(np.int64)

    def counts_at(self, title: Ints, box: Ints) -> Ints:
        return np.append(self.count, 0)[self._find(title, box)]

    def masks_at(self, title: Ints, box: Ints) -> Masks:
        assert self.masks is not None
        return np.append(self.masks, np.uint64(0))[self._find(title, box)]

    def _find(self, title: Ints, box: Ints) -> Ints:
        """The entry of each pair, or -1."""
        keys, wanted = self.title << 32 | self.box, title << 32 | box
        at = np.searchsorted(keys, wanted)
        return np.where(np.append(keys, -1)[at] == wanted, at, -1)


def first_stripes(counts: Ints) -> Masks:
    return np.array([(1 << count) - 1 for count in range(MAX_STRIPES + 1)], np.uint64)[counts]


def popcount(masks: Masks) -> Ints:
    bits = np.array([byte.bit_count() for byte in range(256)], np.uint8)
    counts: Ints = bits[masks.view(np.uint8)].reshape(-1, 8).sum(axis=1, dtype=np.int64)
    return counts


def places_in_runs(lengths: Ints) -> Ints:
    """[2, 3] gives [0, 1, 0, 1, 2]."""
    return np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)


def _ints(values: Iterable[int]) -> Ints:
    return np.fromiter(values, np.int64)


def _floats(values: Iterable[float]) -> Floats:
    return np.fromiter(values, np.float64)


def _numbered(names: list[str]) -> Ints:
    numbers: dict[str, int] = {}
    return _ints(numbers.setdefault(name, len(numbers)) for name in names)


def _by_id(items: Iterable[_Named], kind: str) -> list[_Named]:
    ordered = sorted(items, key=lambda item: item.id)
    if len({item.id for item in ordered}) < len(ordered):
        raise BoxnetError(f"Cannot plan: a {kind} is listed twice.")
    return ordered


def _check(titles: list[Title], boxes: list[BoxProfile], demand: Demand) -> None:
    for title in titles:
        if not (
            0 <= title.size <= _MAX_BYTES
            and 0 <= title.duration < math.inf
            and 1 <= title.segment_blocks <= MAX_SEGMENT_BLOCKS
            and title.segment_blocks <= title.stripes <= MAX_STRIPES
        ):
            raise BoxnetError(f"Cannot plan: a figure is out of range in {title}.")
    for box in boxes:
        shares_fit = 0 <= box.uptime <= 1 and 0 <= box.met <= 1
        if not (box.storage_bytes >= 0 and box.upload_bytes_per_second >= 0 and shares_fit):
            raise BoxnetError(f"Cannot plan: a figure is out of range in {box}.")
    if not demand.weekly_views_per_box >= 0:
        raise BoxnetError("Cannot plan: the views of a week must be 0 or more.")
    if not demand.load >= 0:
        raise BoxnetError(f"Cannot plan: the load is {demand.load}, and must be 0 or more.")
