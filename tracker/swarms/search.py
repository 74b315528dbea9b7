"""Answering a box's search for sources: playback caches first, then holders of stripes.

A search draws among bounded samples, and looks into what boxes hold only in the order drawn, until
it has enough. So its cost does not grow with the network.
"""

from collections.abc import Container, Iterable, Iterator
from itertools import islice, takewhile
from random import Random

from boxnet.policy import sourcing, tuning, zones
from boxnet.wire.messages import FindSources
from tracker.swarms.directory import Directory
from tracker.swarms.pool import ZonedPool
from tracker.swarms.swarm import SOON_SECONDS, Member, Swarm

_SAMPLED_HOLDERS = 64
_SAMPLED_AT_ADDRESS = 128
_SAMPLED_CACHES_PER_NEIGHBOUR = 3
_SCANNED_PER_CHOICE = 8  # viewers ahead that began past the position are skipped, up to a point


class Search:
    def __init__(
        self,
        directory: Directory,
        asker: Member,
        question: FindSources,
        now: float,
        random: Random,
        apart: Iterable[Member] = (),
    ) -> None:
        """`apart` are boxes that the asker has failed to meet."""
        self._members = directory.members
        self._asker = asker
        self._same_address = directory.by_address.get(asker.zone_key)
        self._has_zone = bool(asker.zone) or len(self._same_address or ()) > 1
        self._question = question
        self._now = now
        self._random = random
        self._skipped = {asker, *map(self._members.get, question.known + question.avoided)}
        self._skipped.update(apart)
        self._spares_open_boxes = False

    def sources(self, swarm: Swarm) -> list[Member]:
        question, viewers = self._question, swarm.viewers
        in_need = question.short and question.known  # a viewer with no source yet is always short
        self._spares_open_boxes = not in_need and swarm.has_confined_viewers(self._now)
        chosen: list[Member] = []
        if question.referred:
            online = filter(None, map(self._members.get, question.referred))
            chosen += self._take(online, tuning.MIN_NEIGHBOURS)
        have = len(question.known) + len(chosen)
        count = sourcing.more_neighbours(have, viewers, short=question.short)
        if question.stripes:  # a thin slice needs few sources
            count = min(count, tuning.SLICE_SOURCES // 2)
        caches = self._playback_caches(swarm, count) if count else []
        chosen += caches
        # Holders are spared while playback caches can carry the video.
        if len(caches) < count or question.short or question.stripes or swarm.helpers:
            chosen += self._holders(swarm, tuning.MOST_NEIGHBOURS - have - len(caches))
        return chosen

    def _usable(self, members: Iterable[Member]) -> Iterator[Member]:
        skipped, location = self._skipped, self._asker.location
        wants, lan = location.wants, location.lan
        return (  # `Location.meets`, written out because it is asked of so many
            each
            for each in members
            if each not in skipped
            and each.upload
            and (each.location.traits & wants or (lan and each.location.lan == lan))
        )

    def _draw(self, members: list[Member]) -> list[Member]:
        """Boxes that few can meet come first, which saves open ones for those with no others."""
        drawn = sourcing.draw(members, self._random)
        if self._spares_open_boxes:
            drawn.sort(key=lambda each: each.location.is_open - each.location.is_confined)
        return drawn

    def _own_zone_first(self, drawn: Iterable[Member], count: int) -> Iterable[Member]:
        if not self._has_zone:
            return drawn
        most = zones.most_near(count, short=bool(self._question.short and self._question.known))
        return zones.own_first(list(self._usable(drawn)), self._asker.is_near, most)

    def _sample(
        self, pool: ZonedPool[Member], count: int, *tables: Container[Member]
    ) -> list[Member]:
        """`tables` have the pool's boxes between them."""
        sampled = pool.sample(self._asker.zone, count, self._random)
        if self._has_zone and self._same_address:
            mates = self._same_address.sample(_SAMPLED_AT_ADDRESS, self._random)
            sampled += [each for table in tables for each in mates if each in table]
        return sampled

    def _take(self, members: Iterable[Member], count: int) -> list[Member]:
        taken = list(islice(self._usable(members), count))
        self._skipped.update(taken)
        return taken

    def _playback_caches(self, swarm: Swarm, count: int) -> list[Member]:
        position, random = self._question.position, self._random
        neighbours = sourcing.neighbour_count(swarm.viewers)
        viewers = self._viewers_ahead(swarm, neighbours) if swarm.moving else []
        for viewer in swarm.paused.sample(neighbours, random):
            if viewer.start <= position < viewer.position:
                viewers.append(viewer.member)
        caches = self._sample(
            swarm.caches, _SAMPLED_CACHES_PER_NEIGHBOUR * neighbours, swarm.cached
        )
        viewing = set(viewers)
        having_it = (
            each
            for each in self._draw(viewers + caches)
            if each in viewing or swarm.has_cached(each, position)
        )
        chosen = self._take(self._own_zone_first(having_it, count), count)
        if len(chosen) < count and swarm.moving and not self._question.stripes:
            # The foremost have too few ahead, and trade fresh stripes with those just behind.
            behind = self._draw(self._viewers_behind(swarm, neighbours))
            chosen += self._take(self._own_zone_first(behind, count), count - len(chosen))
        return chosen

    def _viewers_ahead(self, swarm: Swarm, neighbours: int) -> list[Member]:
        """The choice set, and for each in it from another zone, one further on from the own."""
        position, is_near = self._question.position, self._asker.is_near
        began_by = int(position + SOON_SECONDS * swarm.bytes_per_second)
        most_scanned = int(_SCANNED_PER_CHOICE * tuning.CHOICE_SET_FACTOR * neighbours)
        ahead = iter(swarm.ahead_of(position, self._now, most_scanned))
        having_it = (viewer.member for viewer in ahead if viewer.start <= began_by)
        choices = sourcing.choice_set(self._usable(having_it), neighbours)
        if self._has_zone and (elsewhere := sum(not is_near(each) for each in choices)):
            near = [v.member for v in ahead if is_near(v.member) and v.start <= began_by]
            choices += islice(self._usable(near), elsewhere)
        return choices

    def _viewers_behind(self, swarm: Swarm, neighbours: int) -> list[Member]:
        position, now = self._question.position, self._now
        rearmost = position - 2 * tuning.FRESH_LEAD_SECONDS * swarm.bytes_per_second
        behind = swarm.behind(position, now, neighbours)
        return [each.member for each in takewhile(lambda v: v.position_at(now) > rearmost, behind)]

    def _holders(self, swarm: Swarm, count: int) -> list[Member]:
        if count <= 0 or not swarm.holders.everywhere:
            return []
        asker, question = self._asker, self._question
        offered = swarm.stripes_offered(question.position)
        sampled = self._sample(swarm.holders, _SAMPLED_HOLDERS, swarm.kept, swarm.helpers)
        drawn = self._own_zone_first(self._draw(sampled), count)
        if wanted := question.stripes:
            having_any = (each for each in drawn if offered(each) & wanted)
            return self._take(having_any, min(count, tuning.SLICE_SOURCES))
        covered = swarm.stripes(asker, question.position)
        for member in filter(None, map(self._members.get, question.known)):
            covered |= offered(member)
        return sourcing.choose_holders(
            self._usable(drawn), offered, covered, swarm.segment_blocks, count
        )
