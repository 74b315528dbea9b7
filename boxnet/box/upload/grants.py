"""Putting a follower's request for grants to the seven rules, and telling all whom it affects."""

from collections.abc import Collection, Sequence
from random import Random

from boxnet import bits
from boxnet.box.fetch.fetch import Fetch
from boxnet.box.upload.followers import Follower, spare_stripes
from boxnet.policy import granting
from boxnet.wire.messages import AskGrants, Grants


def answer(
    follower: Follower,
    ask: AskGrants,
    followers: Collection[Follower],
    fetches: Sequence[Fetch],
    upload: float,
    random: Random,
) -> None:
    """`fetches` are this box's own of the video; with none, it is not viewing it."""
    video = follower.video
    follower.segment = max(follower.segment, ask.segment)
    follower.granted &= ask.stripes
    position = max((fetch.demand.window.first for fetch in fetches), default=None)
    upstream = [link.peer.id for fetch in fetches for link in fetch.requests.boxes]
    able = video.all_stripes if fetches else video.offer(ask.segment) & video.all_stripes
    new = bits.lowest(ask.stripes & able & ~follower.granted, video.geometry.segment_blocks)
    referred = []
    for stripe in bits.members(new):
        given = [_as_grant(each, held) for each in followers for held in bits.members(each.granted)]
        asked = _as_grant(follower, stripe)
        decision = granting.decide(asked, given, upload, position, random)
        flipped = granting.flip(decision, asked, given, upstream, random)
        box = flipped.link.peer.id if isinstance(flipped, Follower) else flipped
        hint = [box] if isinstance(box, bytes) else []
        if decision.displaced and isinstance(loser := decision.displaced.box, Follower):
            loser.granted &= ~(1 << decision.displaced.stripe)
            loser.link.send(Grants(loser.channel, loser.granted, hint, 0))
        if decision.rule.accepts:
            follower.granted |= 1 << stripe
        elif decision.rule is not granting.Rule.STRIPE_ALREADY_GIVEN:
            referred = hint
            break
    spare = spare_stripes(video, upload, granted_rate(followers))
    follower.link.send(Grants(follower.channel, follower.granted, referred, spare))


def granted_rate(followers: Collection[Follower]) -> float:
    return sum(each.granted.bit_count() * each.video.stripe_bytes_per_second for each in followers)


def _as_grant(follower: Follower, stripe: int) -> granting.Grant:
    video = follower.video
    return granting.Grant(
        follower, video.id, stripe, follower.segment, video.stripe_bytes_per_second
    )
