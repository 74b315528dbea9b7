"""What the tracker expects people to watch: counted views, the operator's word, and a prior.

Views are kept only as sums by zone and title, which fade. For each box, one number in memory says
how much it has watched lately, and nothing says what. Saving adds to what is stored, so several
trackers can share one state.
"""

import asyncio
import math
from collections.abc import Callable, Mapping
from typing import TypeVar

import msgspec

from boxnet import limits
from boxnet.errors import BusyError
from boxnet.media.catalog import Entry
from boxnet.media.records import pack_record, unpack_record
from tracker.planning.model import OTHER_ZONES, Demand
from tracker.planning.popularity import arrivals
from tracker.planning.popularity.expectations import Expectations
from tracker.planning.popularity.fading_counts import DAY_SECONDS, HALF_LIFE_SECONDS, Counts, faded
from tracker.state.tables import State

ZONE_PRIOR_VIEWS = 50.0  # with this many, a zone's own views count as much as the network's taste
MIN_ZONE_VIEWS = 10.0  # with fewer, a zone is planned as the network is
ANY_TITLE_PRIOR = 0.1  # times the mean title's views, for every title, at least
PRIOR_DAYS = 1.0  # the rate of views starts as if each box had watched a title a day for this long
MIN_LOAD = 0.1  # a quiet week is no reason to plan for nobody
_SAVE_ATTEMPTS = 8
_VIEWS, _LOAD, _PEAK, _START = "views", "load", b"peak", b"start"
_PLAYED = b"played "  # before a video's id, among the network's views

_Record = TypeVar("_Record", bound=msgspec.Struct)


class _Peak(msgspec.Struct, frozen=True):
    at: float = 0.0
    viewers: int = 0
    boxes: int = 1

    def viewers_at(self, now: float) -> float:
        return faded(self.viewers, now - self.at)

    def higher(self, other: "_Peak") -> "_Peak":
        now = max(self.at, other.at)
        return other if other.viewers_at(now) >= self.viewers_at(now) else self


class _Start(msgspec.Struct, frozen=True):
    at: float = math.inf  # when a box was first online


class Popularity:
    def __init__(self, state: State) -> None:
        self._state = state
        self._expectations = Expectations(state)
        self._saved_at: dict[str, float] = {}  # by zone; OTHER_ZONES counts the whole network
        self._unsaved: dict[str, Counts] = {}
        self._recent: dict[bytes, tuple[float, float]] = {}  # box -> (views, when)
        self._peak = self._saved_peak = _Peak()
        self._now = 0.0
        self._unsaved_start: _Start | None = None
        self._has_started = False
        self._saving = asyncio.Lock()

    async def load(self) -> None:
        self._saved_at = {zone: counts.at for zone, counts in (await self._stored()).items()}
        self._saved_peak = _unpack(await self._state.get(_LOAD, _PEAK), _Peak)
        self._peak = self._saved_peak.higher(self._peak)

    def count_view(self, box_id: bytes, zone: str, video_id: bytes, now: float) -> None:
        self._now = now
        if not self._may_count(box_id, now):
            return
        zones = self._saved_at.keys() | self._unsaved.keys() | {OTHER_ZONES}
        own = zone if zone in zones or len(zones) <= limits.MAX_COUNTED_ZONES else OTHER_ZONES
        for name in dict.fromkeys((OTHER_ZONES, own)):
            self._unsaved.setdefault(name, Counts(now)).count(video_id, now)

    def count_played(self, video_id: bytes, share: float, now: float) -> None:
        """This share of a rendition was played, or of an original that has renditions."""
        if share > 0:
            self._unsaved.setdefault(OTHER_ZONES, Counts(now)).count(_PLAYED + video_id, now, share)

    async def played(self, now: float) -> dict[bytes, float]:
        async with self._saving:
            stored = _unpack(await self._state.get(_VIEWS, OTHER_ZONES.encode()), Counts)
            counts = stored.plus(self._unsaved.get(OTHER_ZONES, Counts()), now).views
        return {key[len(_PLAYED) :]: n for key, n in counts.items() if key.startswith(_PLAYED)}

    def note_load(self, viewers: int, boxes_online: int, now: float) -> None:
        """The peak is the moment with the most viewers, so one box awake at night is not it."""
        self._now = now
        if boxes_online > 0 and not self._has_started:
            self._has_started, self._unsaved_start = True, _Start(now)
        if viewers > 0 and boxes_online > 0:
            self._peak = self._peak.higher(_Peak(now, min(viewers, boxes_online), boxes_online))

    async def save(self) -> None:
        """What a failure leaves unsaved is saved by the next call."""
        async with self._saving:
            for zone, at in self._saved_at.items():
                if self._now - at > DAY_SECONDS:  # so that a silent zone is forgotten too
                    self._unsaved.setdefault(zone, Counts(self._now))
            for zone in list(self._unsaved):
                await self._save_zone(zone)
            if (peak := self._peak) != self._saved_peak:
                await self._update(
                    _LOAD, _PEAK, lambda old: pack_record(_unpack(old, _Peak).higher(peak))
                )
                self._saved_peak = peak
            if start := self._unsaved_start:
                await self._update(_LOAD, _START, lambda old: old or pack_record(start))
                self._unsaved_start = None

    async def demand(self, entries: Mapping[bytes, Entry], now: float, boxes: int = 1) -> Demand:
        async with self._saving:
            zones = await self._stored()
            for zone, unsaved in self._unsaved.items():
                zones[zone] = zones.get(zone, Counts()).plus(unsaved, now)
        peak = _unpack(await self._state.get(_LOAD, _PEAK), _Peak).higher(self._peak)
        expected, pinned, premieres = await self._expectations.read()

        known = zones.pop(OTHER_ZONES, Counts()).plus(expected, now).views
        network = {video: known.get(video, 0) for video in entries}
        mean = (1 + sum(network.values())) / max(1, len(entries))
        any_title = max(ANY_TITLE_PRIOR * mean, _views_of_an_unwatched_title(network))
        weights = {
            video: network[video] + any_title + mean * prior
            for video, prior in arrivals.new_title_priors(entries, now).items()
        }
        views, total = {OTHER_ZONES: weights}, sum(weights.values())
        imported = sum(count for video, count in expected.as_of(now).items() if video in entries)
        for zone, counts in zones.items():
            own = counts.as_of(now)
            own_total = sum(own.get(video, 0) for video in entries)
            if own_total >= MIN_ZONE_VIEWS:
                # The network's figures bring in the import and the priors. They weigh at least as
                # much against the zone's counts as those two do against the network's.
                counted = max(own_total, mean * len(entries) - imported)
                prior = max(ZONE_PRIOR_VIEWS, own_total * (total / counted - 1)) / total
                views[zone] = {
                    video: own.get(video, 0) + prior * weight for video, weight in weights.items()
                }
            await asyncio.sleep(0)  # a large catalog takes milliseconds for each zone
        load = max(MIN_LOAD, peak.viewers_at(now) / max(1, peak.boxes))
        counted_per_box = max(0.0, sum(network.values()) - imported) / boxes
        weekly = _weekly_views(counted_per_box, now - await self._started_at(now))
        demand = Demand(
            views, load, frozenset(pinned & entries.keys()), max(weekly, imported / boxes)
        )
        return arrivals.with_premieres(demand, entries, premieres, now)

    async def wanted_soon(
        self, entries: Mapping[bytes, Entry], now: float, *, at_peak: bool
    ) -> list[bytes]:
        """Titles that should not wait for the night. Only a premiere is worth adding to a peak."""
        soon = arrivals.imminent((await self._expectations.read()).premieres, now)
        if not at_peak:
            soon += arrivals.just_published(entries, now, await self._started_at(now))
        return [video for video in dict.fromkeys(soon) if video in entries][
            : limits.MAX_SOON_TITLES
        ]

    async def operator_revision(self) -> bytes:
        """Changes when pins, premieres or imported views do. Cheap enough to poll."""
        return await self._expectations.revision()

    async def _started_at(self, now: float) -> float:
        stored = _unpack(await self._state.get(_LOAD, _START), _Start)
        return min(now, stored.at, (self._unsaved_start or stored).at)

    def _may_count(self, box: bytes, now: float) -> bool:
        views, at = self._recent.get(box, (0.0, now))
        views = faded(views, now - at, DAY_SECONDS) + 1
        if views > limits.MAX_VIEWS_PER_BOX:
            return False
        self._recent.pop(box, None)
        self._recent[box] = views, now
        if len(self._recent) > limits.MAX_VIEW_COUNTED_BOXES:
            del self._recent[next(iter(self._recent))]
        return True

    async def _stored(self) -> dict[str, Counts]:
        zones = {}
        for key, value in await self._state.items(_VIEWS):
            zones[key.decode(errors="replace")] = _unpack(value, Counts)
            await asyncio.sleep(0)
        return zones

    async def _save_zone(self, zone: str) -> None:
        added, now = self._unsaved.pop(zone), self._now
        self._saved_at[zone] = now

        def merged(old: bytes | None) -> bytes | None:
            counts = _unpack(old, Counts).plus(added, now).without_faint()
            return pack_record(counts) if counts.views else None

        try:
            if await self._update(_VIEWS, zone.encode(errors="replace"), merged) is None:
                del self._saved_at[zone]
        except BaseException:
            self._unsaved[zone] = added.plus(self._unsaved.get(zone, Counts()), now)
            raise

    async def _update(
        self, table: str, key: bytes, change: Callable[[bytes | None], bytes | None]
    ) -> bytes | None:
        for _ in range(_SAVE_ATTEMPTS):
            old = await self._state.get(table, key)
            if await self._state.compare_and_set(table, key, old, new := change(old)):
                return new
        raise BusyError("Other trackers keep changing the view counts. They will be saved later.")


def _views_of_an_unwatched_title(views: Mapping[bytes, float]) -> float:
    """Good and Turing's rule: those never watched will draw about what those watched once did."""
    once = sum(count for count in views.values() if count <= 1)
    return min(1.0, once / (1 + sum(count == 0 for count in views.values())))


def _weekly_views(faded_views: float, counted_seconds: float) -> float:
    """Of one box. The time over which views were counted fades as they do."""
    days = (1 - faded(1, counted_seconds)) * HALF_LIFE_SECONDS / math.log(2) / DAY_SECONDS
    return 7 * (faded_views + PRIOR_DAYS) / (days + PRIOR_DAYS)


def _unpack(data: bytes | None, kind: type[_Record]) -> _Record:
    return kind() if data is None else unpack_record(data, kind, "tracker's record of popularity")
