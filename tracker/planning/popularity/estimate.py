"""What the tracker expects people to watch: counted views, the operator's word, and a prior.

Views are kept only as sums by zone and title, which fade. For each box, one number in memory says
how much it has watched lately, and nothing says what. Saving adds to what is stored, so several
trackers can share one state.
"""

import asyncio
from collections.abc import Callable, Mapping
from typing import TypeVar

import msgspec

from boxnet import limits
from boxnet.errors import BusyError
from boxnet.media.catalog import Entry
from boxnet.media.records import pack_record, unpack_record
from tracker.planning.model import OTHER_ZONES, Demand
from tracker.planning.popularity.expectations import Expectations
from tracker.planning.popularity.fading_counts import DAY_SECONDS, Counts, faded
from tracker.state.tables import State

ZONE_PRIOR_VIEWS = 50.0  # with this many, a zone's own views count as much as the network's taste
MIN_ZONE_VIEWS = 10.0  # with fewer, a zone is planned as the network is
ANY_TITLE_PRIOR = 0.1  # times the mean title's views, for every title
NEW_TITLE_PRIOR = 3.0  # the same, for a title published just now; it fades as views do
MIN_LOAD = 0.1  # a quiet week is no reason to plan for nobody
_SAVE_ATTEMPTS = 8
_VIEWS, _LOAD, _PEAK = "views", "load", b"peak"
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


class Popularity:
    def __init__(self, state: State) -> None:
        self._state = state
        self._expectations = Expectations(state)
        self._saved_at: dict[str, float] = {}  # by zone; OTHER_ZONES counts the whole network
        self._unsaved: dict[str, Counts] = {}
        self._recent: dict[bytes, tuple[float, float]] = {}  # box -> (views, when)
        self._peak = self._saved_peak = _Peak()
        self._now = 0.0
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

    async def demand(self, entries: Mapping[bytes, Entry], now: float) -> Demand:
        async with self._saving:
            zones = await self._stored()
            for zone, unsaved in self._unsaved.items():
                zones[zone] = zones.get(zone, Counts()).plus(unsaved, now)
        peak = _unpack(await self._state.get(_LOAD, _PEAK), _Peak).higher(self._peak)
        expected, pinned = await self._expectations.read()

        network = zones.pop(OTHER_ZONES, Counts()).plus(expected, now).views
        mean = (1 + sum(network.get(video, 0) for video in entries)) / max(1, len(entries))
        weights = {
            video: network.get(video, 0)
            + mean * (ANY_TITLE_PRIOR + faded(NEW_TITLE_PRIOR, now - entry.published_at))
            for video, entry in entries.items()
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
        return Demand(views, load, frozenset(pinned & entries.keys()))

    async def operator_revision(self) -> bytes:
        """Changes when pins or imported views do. Cheap enough to poll."""
        return await self._expectations.revision()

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


def _unpack(data: bytes | None, kind: type[_Record]) -> _Record:
    return kind() if data is None else unpack_record(data, kind, "tracker's record of popularity")
