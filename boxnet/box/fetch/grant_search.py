"""Asking a fetch's sources to promise the stripes that nobody has promised yet."""

from random import Random

from boxnet import bits
from boxnet.box.fetch.demand import Demand
from boxnet.box.fetch.requests import Requests
from boxnet.box.fetch.source import Source
from boxnet.policy import picking, sourcing
from boxnet.wire.messages import AskGrants


def seek(demand: Demand, requests: Requests, now: float, random: Random) -> None:
    video, first, playhead = demand.video, demand.window.first, demand.playhead(now)
    blocks, promised = video.geometry.segment_blocks, video.shelf.whole_stripes()
    offers: dict[Source, int] = {}
    for source in requests.boxes.values():
        if source.playhead_offset is None or source.playhead_offset + now > playhead:
            promised |= source.granted
            if offer := source.offers.get(first):
                offers[source] = offer
        elif source.granted:
            # A viewer behind cannot keep its promise, which would stand in the way of a real one.
            source.link.send(AskGrants(requests.channel, 0, first))
    if promised.bit_count() >= blocks:
        return
    holding = [
        each for each in offers if each.playhead_offset is None and offers[each] != bits.EVERY
    ]
    held_streams = sum(each.load for each in holding) / blocks
    spare = {each: _spare(each, video.stripe_bytes_per_second) for each in offers}
    asked: dict[Source, int] = {}
    while promised.bit_count() < blocks:
        lacking = video.all_stripes & ~promised
        able = [each for each in offers if offers[each] & lacking and now >= each.grants_after]
        if not able:
            break
        caches = [each for each in able if each not in holding]
        holders = [each for each in able if each in holding]
        source = sourcing.choose_granter(
            caches, holders, spare.__getitem__, held_streams, blocks, random
        )
        turn = random.randrange(blocks)
        stripe = picking.stripes(offers[source] & lacking, 1, [video.source_stripes], turn)
        asked[source] = asked.get(source, source.granted) | stripe
        spare[source] -= 1
        promised |= stripe
    for source, stripes in asked.items():
        source.link.send(AskGrants(requests.channel, stripes, first))


def _spare(source: Source, stripe_rate: float) -> float:
    """A box of release 1 tells only of its grants for this video."""
    return source.upload // stripe_rate - source.load if source.spare is None else source.spare
