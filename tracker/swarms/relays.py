"""Having viewers at the back of a swarm fetch a slice early, for a front that lacks upload.

Such a relay is a helper box for the video that it plays. It would fetch those stripes anyway, and
goes on serving the viewers behind it.
"""

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

from boxnet import bits
from boxnet.policy import helping, tuning
from boxnet.wire.messages import Help
from tracker.swarms.swarm import Member, Swarm

_WEIGHED = 128  # of the foremost, so that a round's cost does not grow with a swarm


class Recruit(NamedTuple):
    member: Member
    order: Help


def is_relay(member: Member, swarm: Swarm) -> bool:
    return member in swarm.helpers and any(v.swarm is swarm for v in member.viewers.values())


def recruit(swarm: Swarm, stored_supply: Callable[[int], float], now: float) -> Recruit | None:
    """`stored_supply` is the upload, at a position, of the boxes that are not viewing."""
    rate, stripe_rate = swarm.bytes_per_second, swarm.bytes_per_second / swarm.segment_blocks
    viewers = sorted(swarm.moving[-_WEIGHED:], key=lambda each: -each.playhead_at(now))
    front = viewers[0].playhead_at(now)
    behind = [
        (each.member.upload, place)
        for place, each in enumerate(viewers)
        if each.playhead_at(now) < front - tuning.CROWD_SECONDS * rate and _is_free(each.member)
    ]
    if not behind or viewers[0].position_at(now) >= swarm.size:
        return None
    _, place = max(behind)  # the richest, and of those the rearmost
    lacking, count = helping.front_deficit(
        [0 if each.member.help else each.member.upload for each in viewers[: place + 1]], rate
    )
    orders = [(each, each.help) for each in swarm.helpers if each.help]
    for helper, order in orders:
        given = min(helper.upload, count * order.stripes.bit_count() * stripe_rate)
        lacking -= given * tuning.HELP_EFFICIENCY
    if lacking < rate / 2 or lacking - stored_supply(int(front)) < rate / 2:
        return None
    member = viewers[place].member
    held = Counter(stripe for _, order in orders for stripe in bits.members(order.stripes))
    size = helping.slice_stripes(member.upload, stripe_rate, count, swarm.segment_blocks)
    stripes = sorted(range(swarm.segment_blocks), key=held.__getitem__)[:size]
    start = int(viewers[count - 1].playhead_at(now))
    return Recruit(
        member, Help(swarm.video, sum(1 << j for j in stripes), start, int(front), start)
    )


def _is_free(member: Member) -> bool:
    return member.helps and not member.help and member.upload > 0 and member.reachable is not None
