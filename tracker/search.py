"""Answering a box's search for sources: playback caches first, then holders of stripes."""

from collections.abc import Iterable
from itertools import islice, takewhile
from random import Random

from boxnet import bits
from boxnet.policy import sourcing, tuning
from boxnet.policy.sourcing import Candidate
from boxnet.wire.messages import FindSources
from tracker.directory import Directory, Member, Swarm

SEGMENT_BLOCKS = 16  # as published today; another number only makes the choice less apt
_SAMPLED_HOLDERS = 64
_SCANNED_PER_CHOICE = 8  # viewers ahead that began past the position are skipped, up to a point
_SOON_SECONDS = 2.0  # a viewer that began this little further on is of use soon enough


class Search:
    def __init__(
        self, directory: Directory, asker: Member, question: FindSources, now: float, random: Random
    ) -> None:
        self._directory = directory
        self._asker = asker
        self._question = question
        self._now = now
        self._random = random
        self._skipped = {asker.id, *question.known, *question.avoided}

    def sources(self, swarm: Swarm) -> list[Member]:
        question, members = self._question, self._directory.members
        referred = [members[box] for box in question.referred if box in members]
        chosen = [each for each in referred if self._is_usable(each)][: tuning.MIN_NEIGHBOURS]
        self._skipped.update(member.id for member in chosen)
        have = len(question.known) + len(chosen)
        count = sourcing.more_neighbours(have, swarm.viewers, short=question.short)
        if question.stripes:  # a thin slice needs few sources
            count = min(count, tuning.SLICE_SOURCES // 2)
        caches = self._playback_caches(swarm, count) if count else []
        self._skipped.update(member.id for member in caches)
        chosen += caches
        # Holders are spared while playback caches can carry the video.
        if len(caches) < count or question.short or question.stripes or swarm.helpers:
            chosen += self._holders(swarm, tuning.MOST_NEIGHBOURS - have - len(caches))
        return chosen

    def _is_usable(self, member: Member) -> bool:
        linkable = member.reachable is not False or self._asker.reachable is not False
        return linkable and member.upload > 0 and member.id not in self._skipped

    def _playback_caches(self, swarm: Swarm, count: int) -> list[Member]:
        position, now, random = self._question.position, self._now, self._random
        neighbours = sourcing.neighbour_count(swarm.viewers)
        began_by = position + _SOON_SECONDS * swarm.bytes_per_second
        most_scanned = int(_SCANNED_PER_CHOICE * tuning.CHOICE_SET_FACTOR * neighbours)
        ahead = (
            viewer.member
            for viewer in islice(swarm.ahead_of(position, now), most_scanned)
            if viewer.start <= began_by
        )
        usable, zone = filter(self._is_usable, ahead), self._asker.zone
        choices = sourcing.choice_set(usable, neighbours)
        if elsewhere := sum(member.zone != zone for member in choices):
            choices += islice((member for member in usable if member.zone == zone), elsewhere)
        choices += [
            viewer.member
            for viewer in swarm.paused.sample(neighbours, random)
            if viewer.start <= position < viewer.position
        ]
        choices += [
            member
            for member in swarm.caches.sample(self._asker.zone, 3 * neighbours, random)
            if member.has_cached(swarm.video, position)
        ]
        chosen = self._draw(choices, count)
        if len(chosen) < count and not self._question.stripes:
            # The foremost have too few ahead, and trade fresh stripes with those just behind.
            rearmost = position - 2 * tuning.FRESH_LEAD_SECONDS * swarm.bytes_per_second
            near = takewhile(
                lambda viewer: viewer.position_at(now) > rearmost, swarm.behind(position, now)
            )
            behind = [viewer.member for viewer in islice(near, neighbours)]
            chosen += self._draw([m for m in behind if m not in chosen], count - len(chosen))
        return chosen

    def _draw(self, members: Iterable[Member], count: int) -> list[Member]:
        zone = self._asker.zone
        candidates = [
            Candidate(member, member.upload, member.zone == zone)
            for member in dict.fromkeys(members)
            if self._is_usable(member)
        ]
        return [each.box for each in sourcing.draw(candidates, count, self._random)]

    def _stripes(self, member: Member, swarm: Swarm) -> int:
        position, order = self._question.position, member.help
        soon = _SOON_SECONDS * swarm.bytes_per_second
        if order and order.video == swarm.video and position > order.reached + soon:
            return 0  # this helper is still behind the asker
        return member.stripes(swarm.video, position)

    def _holders(self, swarm: Swarm, count: int) -> list[Member]:
        if count <= 0 or not swarm.holders.everywhere:
            return []
        asker, question, video = self._asker, self._question, swarm.video
        wanted, position = question.stripes or bits.EVERY, question.position
        candidates = [
            Candidate(member, member.upload, member.zone == asker.zone, stripes)
            for member in swarm.holders.sample(asker.zone, _SAMPLED_HOLDERS, self._random)
            if (stripes := self._stripes(member, swarm) & wanted) and self._is_usable(member)
        ]
        if question.stripes:
            count = min(count, tuning.SLICE_SOURCES)
            return [each.box for each in sourcing.draw(candidates, count, self._random)]
        covered = asker.stripes(video, position)
        for box in question.known:
            if member := self._directory.members.get(box):
                covered |= self._stripes(member, swarm)
        chosen = sourcing.choose_holders(candidates, covered, SEGMENT_BLOCKS, count, self._random)
        return [each.box for each in chosen]
