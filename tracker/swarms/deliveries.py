"""Telling each box what to pre-seed next and from whom, so that a title leaves the server once.

The server sends only stripes that add to the rank that boxes have. Others are copied from a box
that keeps them, or made by one that has the title whole. If none has, one gathers it from the
holders. In a cluster, the tracker that owns a video decides its deliveries.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from random import Random
from typing import NamedTuple
from weakref import WeakKeyDictionary

from boxnet import bits
from boxnet.policy import tuning
from boxnet.wire.messages import AskDelivery, Delivery, Lack
from tracker.swarms.directory import Directory
from tracker.swarms.swarm import Member, Swarm

_SAMPLED = 64  # of a video's holders, of its playback caches, and of the boxes with its opening
_LEAST_SLOTS = 2  # deliveries from one box: with one, its uplink would idle between them
_SLOT_BYTES_PER_SECOND = 1_000_000  # a faster uplink has another slot for each of these
_MOST_SLOTS = 16
_DELIVERY_SECONDS = 8.0  # a source sends more stripes at once if one would take less
_SPARE_HOLDERS = 2  # so that the slowest do not hold a gathering up
_LEAST_WAIT_SECONDS = 2.0
_WAITING_ASKS_PER_SECOND = 200  # if every box were waiting
_HOLD_TURNS = (
    3  # a box that has gathered a title gathers no other until those lacking it have asked
)
LAST_TURN = 2


class Assignment(NamedTuple):
    delivery: Delivery
    sources: Sequence[Member] = ()  # that it is to name
    turn: int | None = None  # of the best delivery there is, begun or not; the lowest goes first


@dataclass(slots=True, eq=False)
class _Running:
    swarm: Swarm
    lack: Lack
    stripes: int
    sources: Sequence[Member]
    made: int = 0
    stop: int = 0

    @property
    def gathers(self) -> bool:
        return bool(self.lack.stripes and not self.stripes)

    @property
    def turn(self) -> int:
        """What others wait for goes first, and what a cache may soon lose. Copying can wait."""
        return 0 if self.made or not self.sources else 1 if self.gathers else LAST_TURN


@dataclass(slots=True)
class _Supply:
    """What the boxes that the asker can use have of one lack."""

    kept: dict[Member, int]  # stripes
    makers: dict[Member, int]  # up to which byte each has it whole
    running: list[_Running]
    held: int  # stripes, the asker's own too


class Deliveries:
    def __init__(self, directory: Directory, random: Random) -> None:
        self._directory = directory
        self._random = random
        self._running: dict[Member, _Running] = {}
        self._by_swarm: dict[Swarm, dict[Member, _Running]] = {}  # those that others wait for
        self._loads: Counter[Member] = Counter()
        self._making: Counter[Member] = Counter()  # the part of those that make stripes
        self._needed_until: dict[Member, float] = {}
        # Boxes do not list their openings, so the latest to have fetched each are remembered.
        self._openers: WeakKeyDictionary[Swarm, dict[bytes, int]] = WeakKeyDictionary()

    def forget(self, member: Member) -> None:
        self._end(member)
        self._needed_until.pop(member, None)

    def assign(
        self,
        asker: Member,
        question: AskDelivery,
        apart: Iterable[Member],
        now: float,
        last_turn: int = LAST_TURN,
        is_needed: bool = False,
    ) -> Assignment:
        """The last two are for a box that other trackers of a cluster decide for as well."""
        if (last := self._end(asker)) and question.finished:
            self._note_finished(asker, last, now)
        members = self._directory.members
        skipped = {asker, *apart, *filter(None, map(members.get, question.avoided))}
        # Gathering pushes out what the box has cached, which others may be drawing on.
        is_free = now >= self._needed_until.get(asker, now) and not self._making[asker]
        is_free &= not is_needed
        options: list[tuple[int, _Running]] = []
        for place, lack in enumerate(question.lacks):
            if (swarm := self._directory.swarms.get(lack.video)) is None:
                continue
            supply = self._supply(asker, swarm, lack, skipped)
            if lack.stripes:
                found = self._for_stripes(asker, swarm, lack, supply, question.may_gather)
            else:
                found = self._for_opening(asker, swarm, lack, supply)
            if found and (is_free or not found.gathers):
                options.append((place, found))
                if not found.turn:
                    break
        if not options:
            return Assignment(self.waiting())
        place, running = min(options, key=lambda option: option[1].turn)
        if running.turn > last_turn:
            return Assignment(self.waiting(), (), running.turn)
        self._begin(asker, running)
        stop = running.stop or running.swarm.size
        delivery = Delivery(place, running.stripes, running.made, stop)
        return Assignment(delivery, running.sources, running.turn)

    def waiting(self) -> Delivery:
        return Delivery(None, wait_ms=int(self._wait_seconds * 1000))

    def needed_seconds(self, box: Member, now: float) -> float:
        """For which others may yet draw on what it has gathered."""
        return max(0.0, self._needed_until.get(box, now) - now)

    @property
    def _wait_seconds(self) -> float:
        return max(_LEAST_WAIT_SECONDS, len(self._directory.members) / _WAITING_ASKS_PER_SECOND)

    def _supply(self, asker: Member, swarm: Swarm, lack: Lack, skipped: set[Member]) -> _Supply:
        def is_usable(each: Member) -> bool:
            return each not in skipped and each.upload > 0 and asker.location.meets(each.location)

        others = self._by_swarm.get(swarm, {})
        running = [each for member, each in others.items() if is_usable(member)]
        supply = _Supply({}, {}, running, swarm.kept.get(asker, 0))
        for each in filter(is_usable, swarm.holders.sample(asker.zone, _SAMPLED, self._random)):
            if stripes := swarm.kept.get(each):
                supply.kept[each] = stripes
                supply.held |= stripes
                # A box of release 1 makes stripes only from its playback cache.
                if stripes.bit_count() >= swarm.segment_blocks and each.knows_renditions:
                    supply.makers[each] = swarm.size
        for each in filter(is_usable, swarm.caches.sample(asker.zone, _SAMPLED, self._random)):
            for start, stop in swarm.cached[each]:
                if start <= lack.start and lack.stop <= stop:
                    supply.makers.setdefault(each, stop)
        for box, stop in () if lack.stripes else self._openers.get(swarm, {}).items():
            opener = self._directory.members.get(box)
            if opener and stop >= lack.stop and is_usable(opener):
                supply.makers[opener] = stop
        return supply

    def _for_stripes(
        self, asker: Member, swarm: Swarm, lack: Lack, supply: _Supply, may_gather: bool
    ) -> _Running | None:
        if copying := self._copy(asker, swarm, lack, supply):
            return copying
        unheld = lack.stripes & ~supply.held
        if supply.makers or not unheld:
            return None  # its sources are busy
        in_swarm = supply.held
        for each in supply.running:
            in_swarm |= each.stripes
        # A few at a time, so that different boxes take them and all their uplinks pass them on.
        count = min(swarm.segment_blocks - in_swarm.bit_count(), _at_once(swarm, asker))
        if fresh := bits.lowest(unheld & ~in_swarm, count):
            return _Running(swarm, lack, fresh, ())
        is_coming = any(each.gathers for each in supply.running)
        if is_coming or supply.held.bit_count() < swarm.segment_blocks:
            return None
        if not may_gather:
            return _Running(swarm, lack, unheld, ())
        return _Running(swarm, lack, 0, self._full_rank(asker, swarm, supply))

    def _copy(self, asker: Member, swarm: Swarm, lack: Lack, supply: _Supply) -> _Running | None:
        """The rarest stripes first, from those who keep them, and then from those who make them."""
        wanted, made, stop = lack.stripes, 0, swarm.size
        sources: list[Member] = []
        holders = Counter(j for kept in supply.kept.values() for j in bits.members(kept & wanted))
        rarest = sorted(bits.members(wanted), key=lambda j: (holders[j], self._random.random()))
        keepers = [each for each, kept in supply.kept.items() if kept & wanted]
        makers = [each for each in supply.makers if each not in keepers]
        for source in self._free(asker, keepers) + self._free(asker, makers):
            kept = supply.kept.get(source, 0)
            offer = wanted & (bits.EVERY if source in supply.makers else kept)
            count = _at_once(swarm, source)
            if taken := sum([1 << j for j in rarest if offer >> j & 1][:count]):
                sources.append(source)
                wanted ^= taken
                if taken & ~kept:
                    made |= taken & ~kept
                    stop = min(stop, supply.makers[source])
            if not wanted or len(sources) == tuning.SLICE_SOURCES:
                break
        return (
            _Running(swarm, lack, lack.stripes ^ wanted, sources, made, stop) if sources else None
        )

    def _for_opening(
        self, asker: Member, swarm: Swarm, lack: Lack, supply: _Supply
    ) -> _Running | None:
        if free := self._free(asker, supply.makers):
            return _Running(swarm, lack, 0, free[:1])
        if supply.makers or supply.running:
            return None
        has_rank = supply.held.bit_count() >= swarm.segment_blocks
        return _Running(swarm, lack, 0, self._full_rank(asker, swarm, supply) if has_rank else ())

    def _full_rank(self, asker: Member, swarm: Swarm, supply: _Supply) -> list[Member]:
        chosen: list[Member] = []
        covered = swarm.kept.get(asker, 0)
        for holder in self._in_order(asker, supply.kept):
            if supply.kept[holder] & ~covered:
                chosen.append(holder)
                covered |= supply.kept[holder]
                if covered.bit_count() >= swarm.segment_blocks + _SPARE_HOLDERS:
                    break
        return chosen

    def _in_order(self, asker: Member, boxes: Iterable[Member]) -> list[Member]:
        """The own zone first, and then the most upload to spare."""
        loads, uniform = self._loads, self._random.random
        return sorted(
            boxes, key=lambda box: (not asker.is_near(box), (loads[box] + uniform()) / box.upload)
        )

    def _free(self, asker: Member, boxes: Iterable[Member]) -> list[Member]:
        def slots(box: Member) -> int:
            return min(_LEAST_SLOTS + box.upload // _SLOT_BYTES_PER_SECOND, _MOST_SLOTS)

        return self._in_order(asker, [box for box in boxes if self._loads[box] < slots(box)])

    def _begin(self, asker: Member, running: _Running) -> None:
        self._running[asker] = running
        self._loads.update(running.sources)
        self._making.update(running.sources if running.made else ())
        is_first = not (running.sources and running.stripes) or running.made
        if is_first and len(self._by_swarm.setdefault(running.swarm, {})) < _SAMPLED:
            self._by_swarm[running.swarm][asker] = running

    def _end(self, asker: Member) -> _Running | None:
        if running := self._running.pop(asker, None):
            for source in running.sources:
                for counts in (self._loads, self._making) if running.made else (self._loads,):
                    if count := counts.pop(source) - 1:
                        counts[source] = count
            others = self._by_swarm.get(running.swarm, {})
            if others.pop(asker, None) and not others:
                del self._by_swarm[running.swarm]
        return running

    def _note_finished(self, asker: Member, running: _Running, now: float) -> None:
        if running.gathers:
            stripe_seconds = _stripe_seconds(running.swarm, asker)
            self._needed_until[asker] = now + _HOLD_TURNS * (stripe_seconds + self._wait_seconds)
        elif not running.lack.stripes:
            openers = self._openers.setdefault(running.swarm, {})
            openers.pop(asker.id, None)
            openers[asker.id] = running.lack.stop
            if len(openers) > _SAMPLED:
                del openers[next(iter(openers))]


def _stripe_seconds(swarm: Swarm, box: Member) -> float:
    """That its uplink takes to send one stripe; 0 if it sends nothing."""
    return swarm.size / swarm.segment_blocks / box.upload if box.upload else 0.0


def _at_once(swarm: Swarm, box: Member) -> int:
    seconds = _stripe_seconds(swarm, box)
    return max(1, int(_DELIVERY_SECONDS / seconds)) if seconds else swarm.segment_blocks
