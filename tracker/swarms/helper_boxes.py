"""Sending idle boxes, and viewers of videos in surplus, to help the videos that lack upload."""

from collections import Counter
from collections.abc import Callable, Iterator
from random import Random

from boxnet import bits
from boxnet.media.geometry import SEGMENT_BLOCKS
from boxnet.policy import helping, tuning
from boxnet.wire.messages import Help
from tracker.swarms.directory import Directory
from tracker.swarms.location import Audience
from tracker.swarms.swarm import Member, Swarm

_SAMPLED = 32  # of each kind of box, so that a round's cost does not grow with a swarm
_ASSIGNED_AT_ONCE = 256
_REFRESH_SECONDS = 4.0
_HOLDER_SHARE = 0.5  # of a holder's upload that one of its titles can count on


class HelperBoxes:
    def __init__(
        self, directory: Directory, send: Callable[[Member, Help], None], random: Random
    ) -> None:
        self._directory = directory
        self._send = send
        self._random = random
        self._refreshed_at = 0.0
        self._audiences: dict[Swarm, Audience] = {}  # of this round

    def release(self, member: Member) -> None:
        if order := member.help:
            self._directory.set_help(member, None)
            self._send(member, Help(order.video, 0, 0, 0))

    def balance(self, now: float) -> None:
        self._audiences.clear()
        swarms = [s for s in self._directory.watched if len(s.moving) >= tuning.HELP_LEAST_VIEWERS]
        deficits = {swarm: self._deficit(swarm) for swarm in swarms}
        refresh = now >= self._refreshed_at + _REFRESH_SECONDS
        if refresh:
            self._refreshed_at = now
        for swarm in list(self._directory.helped):
            self._review(swarm, deficits.get(swarm), refresh, now)
        shares = helping.caching_shares(deficits)
        idle = min(len(self._directory.idle.everywhere), _ASSIGNED_AT_ONCE)
        for swarm, share in shares.items():
            zone = self._random.choice(swarm.moving).member.zone
            boxes = self._directory.idle.sample(zone, max(1, round(idle * share)), self._random)
            deficits[swarm] -= self._assign(swarm, list(dict.fromkeys(boxes)), deficits[swarm], now)
        neediest = sorted(deficits, key=deficits.__getitem__)
        extremes = {swarm: deficits[swarm] for swarm in neediest[:_SAMPLED] + neediest[-_SAMPLED:]}
        for (lender, swarm), amount in helping.transfers(extremes).items():
            amount = min(amount, -deficits[lender])
            boxes = list(self._lenders(lender, amount))
            deficits[lender] += self._assign(swarm, boxes, amount, now)

    def _deficit(self, swarm: Swarm) -> float:
        viewers, random = len(swarm.moving), self._random
        demand = viewers * swarm.bytes_per_second

        def upload_of(sample: list[Member], population: int) -> float:
            free = sum(
                min(member.upload, demand * self._share_met(swarm, member))
                for member in sample
                if not member.help
            )
            return free * population / len(sample) if sample else 0.0

        supply = upload_of(swarm.audience(_SAMPLED), viewers)
        position = int(swarm.moving[viewers // 2].position)
        caches = swarm.caches.everywhere.sample(_SAMPLED, random)
        useful = [m for m in caches if not m.viewers and swarm.has_cached(m, position)]
        useful_in_all = len(swarm.caches.everywhere) * len(useful) // (len(caches) or 1)
        supply += upload_of(useful, useful_in_all)
        holders = swarm.holders.everywhere.sample(_SAMPLED, random)
        distinct = 0
        for holder in holders:
            distinct |= swarm.kept.get(holder, 0)
        supply += min(
            upload_of(holders, len(swarm.holders.everywhere)) * _HOLDER_SHARE,
            demand * distinct.bit_count() / SEGMENT_BLOCKS / tuning.HELP_EFFICIENCY**2,
        )
        supply += sum(self._gain(swarm, each, each.help) for each in swarm.helpers if each.help)
        return helping.deficit(viewers, swarm.bytes_per_second, supply, tuning.HELP_EFFICIENCY)

    def _gain(self, swarm: Swarm, member: Member, order: Help) -> float:
        stripe_rate = swarm.bytes_per_second / SEGMENT_BLOCKS
        stripes = order.stripes.bit_count()
        viewers = round(len(swarm.moving) * self._share_met(swarm, member))
        return helping.gain(member.upload, stripes, stripe_rate, viewers)

    def _share_met(self, swarm: Swarm, member: Member) -> float:
        """Of the video's viewers, those that the box can meet."""
        if swarm not in self._audiences:
            self._audiences[swarm] = Audience(each.location for each in swarm.audience(_SAMPLED))
        return self._audiences[swarm].share(member.location)

    def _review(self, swarm: Swarm, deficit: float | None, refresh: bool, now: float) -> None:
        """Let helpers go, the latest first, once the video would do without them."""
        for member in reversed(list(swarm.helpers)):
            assert member.help
            gain = self._gain(swarm, member, member.help)
            if deficit is None or deficit < -4 * gain:
                deficit = None if deficit is None else deficit + gain
                self.release(member)
            elif refresh:
                order, rate = member.help, swarm.bytes_per_second
                order.front = self._front(swarm, now)
                order.reached += int(rate * _REFRESH_SECONDS * tuning.HELP_CATCH_UP_SPEED)
                self._send(member, member.help)

    def _lenders(self, lender: Swarm, amount: float) -> Iterator[Member]:
        # The rearmost have the fewest viewers behind them, so their upload is the least used.
        for viewer in lender.moving[:_SAMPLED]:
            member = viewer.member
            if member.helps and not member.help and 0 < member.upload <= amount:
                amount -= member.upload
                yield member

    def _assign(self, swarm: Swarm, boxes: list[Member], lacking: float, now: float) -> float:
        """Returns the upload gained."""
        if not boxes:  # as for most of a round's pairs of videos
            return 0.0
        stripe_rate, gained = swarm.bytes_per_second / SEGMENT_BLOCKS, 0.0
        viewers = len(swarm.moving)
        held = Counter(j for m in swarm.helpers if m.help for j in bits.members(m.help.stripes))
        start, front = int(swarm.moving[0].playhead_at(now)), self._front(swarm, now)
        for member in sorted(boxes, key=lambda each: -self._share_met(swarm, each)):
            if gained >= lacking:
                break
            count = helping.slice_stripes(member.upload, stripe_rate, viewers, SEGMENT_BLOCKS)
            # Source stripes, because every viewer can send and prove them.
            stripes = sorted(range(SEGMENT_BLOCKS), key=held.__getitem__)[:count]
            order = Help(swarm.video, sum(1 << stripe for stripe in stripes), start, front, start)
            gain = self._gain(swarm, member, order)
            viewing_it = any(viewer.swarm is swarm for viewer in member.viewers.values())
            holds_it = swarm.video in member.holdings
            settled = member.reachable is not None
            if gain >= count * stripe_rate and settled and not (viewing_it or holds_it):
                held.update(stripes)
                gained += gain
                self._directory.set_help(member, order)
                self._send(member, order)
        return gained

    def _front(self, swarm: Swarm, now: float) -> int:
        return int(max(viewer.playhead_at(now) for viewer in swarm.moving[-_SAMPLED:]))
