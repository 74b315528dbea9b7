"""A scenario's crowd with a fifth of its boxes lying, to compare with the same crowd honest."""

import asyncio
import logging
from dataclasses import dataclass
from random import Random

from boxnet.wire.messages import Blocks, Hashes, Recoded
from swarmlab.faults import liars
from swarmlab.faults.player import Player
from swarmlab.faults.stage import Stage, WatchedLoop
from swarmlab.scenario import Scenario
from swarmlab.world import Home

LIAR_SHARE = 0.2


@dataclass
class Lied:
    """Stalls, start-ups and failures are those of the honest viewers."""

    lie: str
    server_share: float
    stall_seconds: float
    startup_max: float
    failures: int
    liars: int
    liars_that_forged: int  # sent at least one false block or hash page
    liars_banned: int  # by at least one box
    honest_banned: int
    false_blocks: int
    false_recoded_blocks: int
    false_hash_pages: int


def watch_with_liars(scenario: Scenario, lie: str, seed: int) -> Lied:
    """`lie` is one of `liars.LIES`, or "none"."""
    loop = WatchedLoop()
    logging.disable(logging.WARNING)
    try:
        return loop.run(_watch(loop, scenario, lie, seed))
    finally:
        logging.disable(logging.NOTSET)


async def _watch(loop: WatchedLoop, scenario: Scenario, lie: str, seed: int) -> Lied:
    stage, random = Stage(loop, scenario, seed), Random(f"liars {seed}")
    await stage.start()
    homes, gap_seconds = stage.homes, scenario.viewers.arrive_within_seconds / len(stage.homes)
    count = 0 if lie == "none" else round(LIAR_SHARE * len(homes))
    lying = {home: liars.Liar(lie, random) for home in random.sample(homes, count)}
    for home, liar in lying.items():
        home.host.rewrite = liar.rewrite

    async def play(place: int, home: Home) -> Player:
        await asyncio.sleep(place * gap_seconds)
        assert home.box
        return await Player().play(home.box, stage.library, stage.videos[0])

    sent_before = stage.server_host.bytes_sent
    players = await asyncio.gather(*(play(*each) for each in enumerate(homes)))
    honest = [player for home, player in zip(homes, players, strict=True) if home not in lying]
    banned = {each for box in stage.boxes for each in box.peers.banned}
    guilty = {home.host.own_id for home in lying}
    lied = Lied(
        lie,
        (stage.server_host.bytes_sent - sent_before) / sum(each.bytes_read for each in players),
        sum(player.stall_seconds for player in honest),
        max(player.startup_seconds for player in honest),
        sum(bool(player.failure) for player in honest),
        count,
        sum(bool(liar.forged) for liar in lying.values()),
        len(banned & guilty),
        len(banned - guilty),
        *(
            sum(liar.forged[forged.kind] for liar in lying.values())
            for forged in (Blocks, Recoded, Hashes)
        ),
    )
    await stage.stop()
    return lied
