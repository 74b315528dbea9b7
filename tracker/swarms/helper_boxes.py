"""Sending idle boxes, and viewers of videos in surplus, to help the videos that lack upload.

A video with upload to spare may still lack it for its confined viewers, who can meet only open
boxes. So their need is weighed once more by itself.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from random import Random
from typing import NamedTuple

from boxnet import bits
from boxnet.policy import helping, tuning
from boxnet.wire.messages import Help
from tracker.swarms import relays
from tracker.swarms.directory import Directory
from tracker.swarms.location import Audience
from tracker.swarms.swarm import Member, Swarm

_SAMPLED = 32  # of each kind of box, so that a round's cost does not grow with a swarm
_ASSIGNED_AT_ONCE = 256
_VIDEOS_AT_ONCE = 32  # weighed against each other, before other work gets the event loop
_REFRESH_SECONDS = 4.0
_HOLDER_SHARE = 0.5  # of a holder's upload that one of its titles can count on


class _Viewers(NamedTuple):
    """Those of a video whose need is weighed together."""

    swarm: Swarm
    number: float
    audience: Audience
    fed_by_others: bool = False  # what a helper takes comes from boxes that these cannot meet

    @classmethod
    def of(cls, swarm: Swarm) -> "_Viewers":
        audience = Audience(each.location for each in swarm.audience(_SAMPLED))
        return cls(swarm, len(swarm.moving), audience)

    @classmethod
    def confined(cls, swarm: Swarm) -> "_Viewers | None":
        """None unless they are some of the viewers, but not all."""
        sample = swarm.audience(_SAMPLED)
        confined = [each.location for each in sample if each.location.is_confined]
        if not 0 < len(confined) < len(sample):
            return None
        return cls(swarm, len(swarm.moving) * len(confined) / len(sample), Audience(confined), True)

    def met_by(self, member: Member) -> float:
        return self.number * self.audience.share(member.location)

    def upload_of(self, sample: list[Member], population: int) -> float:
        bitrate = self.swarm.bytes_per_second
        free = sum(min(m.upload, self.met_by(m) * bitrate) for m in sample if not m.help)
        return free * population / len(sample) if sample else 0.0

    def gain(self, member: Member, order: Help) -> float:
        rate, stripes = (
            self.swarm.bytes_per_second / self.swarm.segment_blocks,
            order.stripes.bit_count(),
        )
        gain = helping.gain(member.upload, stripes, rate, round(self.met_by(member)))
        return gain + stripes * rate * self.fed_by_others


class HelperBoxes:
    def __init__(
        self, directory: Directory, send: Callable[[Member, Help], None], random: Random
    ) -> None:
        self._directory = directory
        self._send = send
        self._random = random
        self._refreshed_at = 0.0
        self._refreshes = False  # in this round

    def release(self, member: Member) -> None:
        if order := member.help:
            self._directory.set_help(member, None)
            self._send(member, Help(order.video, 0, 0, 0))

    def next_round(self, now: float, is_own: Callable[[bytes], bool]) -> list[list[Swarm]]:
        """The groups of videos to `balance`. They change, so any two may lend to each other."""
        self._refreshes = now >= self._refreshed_at + _REFRESH_SECONDS
        if self._refreshes:
            self._refreshed_at = now
        watched = filter(_may_need_help, self._directory.watched)
        swarms = [s for s in dict.fromkeys([*watched, *self._directory.helped]) if is_own(s.video)]
        if len(swarms) > _VIDEOS_AT_ONCE:
            self._random.shuffle(swarms)
        return [swarms[n : n + _VIDEOS_AT_ONCE] for n in range(0, len(swarms), _VIDEOS_AT_ONCE)]

    def balance(self, group: Sequence[Swarm], now: float) -> None:
        swarms = list(filter(_may_need_help, group))
        everybody = {swarm: _Viewers.of(swarm) for swarm in swarms}
        deficits = {swarm: self._deficit(viewers) for swarm, viewers in everybody.items()}
        confined = {each.swarm: each for each in map(_Viewers.confined, swarms) if each}
        for swarm in [each for each in group if each.helpers]:
            groups = [(everybody[swarm], deficits[swarm])] if swarm in everybody else []
            if swarm in confined:
                groups.append((confined[swarm], self._deficit(confined[swarm])))
            self._review(swarm, groups, now)
        for viewers in confined.values():
            if (lacking := self._deficit(viewers)) > 0:
                self._assign(viewers, self._idle(viewers.swarm, _SAMPLED), lacking, now)
        shares = helping.caching_shares(deficits)
        idle = min(len(self._directory.idle.everywhere), _ASSIGNED_AT_ONCE)
        for swarm, share in shares.items():
            boxes = self._idle(swarm, max(1, round(idle * share)))
            deficits[swarm] -= self._assign(everybody[swarm], boxes, deficits[swarm], now)
        neediest = sorted(deficits, key=deficits.__getitem__)
        ordered = {swarm: deficits[swarm] for swarm in neediest}
        for (lender, swarm), amount in helping.transfers(ordered).items():
            amount = min(amount, -deficits[lender])
            boxes = list(self._lenders(lender, amount))
            deficits[lender] += self._assign(everybody[swarm], boxes, amount, now)
        for swarm, viewers in everybody.items():
            stored = partial(self._stored_supply, viewers)
            if recruit := relays.recruit(swarm, stored, now):
                self._directory.set_help(*recruit)
                self._send(*recruit)

    def _idle(self, swarm: Swarm, count: int) -> list[Member]:
        zone = self._random.choice(swarm.moving).member.zone
        return list(dict.fromkeys(self._directory.idle.sample(zone, count, self._random)))

    def _deficit(self, needy: _Viewers) -> float:
        swarm, viewers = needy.swarm, len(needy.swarm.moving)
        supply = needy.upload_of(swarm.audience(_SAMPLED), viewers)
        supply += self._stored_supply(needy, int(swarm.moving[viewers // 2].position))
        supply += sum(needy.gain(each, each.help) for each in swarm.helpers if each.help)
        return helping.deficit(needy.number, swarm.bytes_per_second, supply, tuning.HELP_EFFICIENCY)

    def _stored_supply(self, needy: _Viewers, position: int) -> float:
        """The upload of the playback caches that are not viewing, and of the holders of stripes."""
        swarm, random, bitrate = needy.swarm, self._random, needy.swarm.bytes_per_second
        caches = swarm.caches.sample("", _SAMPLED, random)
        useful = [
            m for m in caches if not (m.viewers or m.is_viewing) and swarm.has_cached(m, position)
        ]
        useful_in_all = len(swarm.caches.everywhere) * len(useful) // (len(caches) or 1)
        supply = needy.upload_of(useful, useful_in_all)
        holders = swarm.holders.sample("", _SAMPLED, random)
        distinct = 0
        for holder in holders:
            distinct |= swarm.kept.get(holder, 0)
        return supply + min(
            needy.upload_of(holders, len(swarm.holders.everywhere)) * _HOLDER_SHARE,
            needy.number
            * bitrate
            * distinct.bit_count()
            / swarm.segment_blocks
            / tuning.HELP_EFFICIENCY**2,
        )

    def _review(self, swarm: Swarm, groups: list[tuple[_Viewers, float]], now: float) -> None:
        """Let helpers go, the latest first, once each group of viewers would do without them."""
        deficits = [deficit for _, deficit in groups]
        for member in reversed(list(swarm.helpers)):
            assert member.help
            gains = [viewers.gain(member, member.help) for viewers, _ in groups]
            pairs = list(zip(deficits, gains, strict=True))
            is_needless = all(gain <= 0 or deficit < -4 * gain for deficit, gain in pairs)
            if is_needless and not (swarm.moving and relays.is_relay(member, swarm)):
                deficits = [deficit + gain for deficit, gain in pairs]
                self.release(member)
            elif self._refreshes:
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

    def _assign(self, needy: _Viewers, boxes: list[Member], lacking: float, now: float) -> float:
        """Returns the upload gained."""
        if not boxes:  # as for most of a round's pairs of videos
            return 0.0
        swarm, viewers = needy.swarm, round(needy.number)
        stripe_rate, gained = swarm.bytes_per_second / swarm.segment_blocks, 0.0
        held = Counter(j for m in swarm.helpers if m.help for j in bits.members(m.help.stripes))
        start, front = int(swarm.moving[0].playhead_at(now)), self._front(swarm, now)
        for member in sorted(boxes, key=needy.met_by, reverse=True):
            if gained >= lacking:
                break
            count = helping.slice_stripes(member.upload, stripe_rate, viewers, swarm.segment_blocks)
            # Source stripes, because every viewer can send and prove them.
            stripes = sorted(range(swarm.segment_blocks), key=held.__getitem__)[:count]
            order = Help(swarm.video, sum(1 << stripe for stripe in stripes), start, front, start)
            gain = needy.gain(member, order)
            viewing_it = any(viewer.swarm is swarm for viewer in member.viewers.values())
            holds_it = swarm.is_held_by(member)
            knows_it = member.knows_renditions or not swarm.is_rendition
            settled = member.reachable is not None and knows_it
            if gain >= count * stripe_rate and settled and not (viewing_it or holds_it):
                held.update(stripes)
                gained += gain
                self._directory.set_help(member, order)
                self._send(member, order)
        return gained

    def _front(self, swarm: Swarm, now: float) -> int:
        return int(max(viewer.playhead_at(now) for viewer in swarm.moving[-_SAMPLED:]))


def _may_need_help(swarm: Swarm) -> bool:
    """The upload for a sound is counted with its picture."""
    return len(swarm.moving) >= tuning.HELP_LEAST_VIEWERS and not swarm.is_sound
