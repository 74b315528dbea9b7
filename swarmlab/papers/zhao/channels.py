"""Helpers across channels (section III), by boxnet's own policy. Channels count from 1."""

import math
from collections.abc import Sequence

import numpy as np

from boxnet.policy import helping, sourcing
from swarmlab.papers.zhao import snapshot

FOUR_VIEWERS, _FOUR_BITRATES = (4000, 6000, 3000, 7000), (6, 3, 7, 1)
_FOUR_UPLOAD, _FOUR_EPSILON, _FOUR_ON_CHANCE, _FOUR_ALPHA = 5, 0.3, 0.5, 50
WORKED = {  # the paper's figures
    "caching 2": 1300 / 7,
    "caching 3": 2900 / 7,
    "helpers 2": 44,
    "helpers 3": 97,
    "misjudged 2": 35400 / 71,
    "chance 1": 0.4878,
    "chance 3": 0.5122,
}


def deficits(
    viewers: Sequence[int], bitrates: Sequence[float], upload: float, epsilon: float
) -> dict[int, float]:
    """The paper's h: the upload that each channel lacks, in peers."""
    efficiency = math.sqrt(1 - epsilon)
    return {
        channel: helping.deficit(count, bitrate, count * upload, efficiency) / upload
        for channel, (count, bitrate) in enumerate(zip(viewers, bitrates, strict=True), 1)
    }


def worked_examples() -> dict[str, float]:
    true = deficits((600, 100, 300), (6, 12, 11), 10, 0.19)
    misjudged = deficits((300, 300, 400), (1, 14, 9), 10, 0.19)
    four = helping.caching_shares(
        deficits(FOUR_VIEWERS, _FOUR_BITRATES, _FOUR_UPLOAD, _FOUR_EPSILON)
    )
    return {
        "caching 2": 600 * helping.caching_shares(true)[2],
        "caching 3": 600 * helping.caching_shares(true)[3],
        "helpers 2": math.ceil(helping.transfers(true)[1, 2]),
        "helpers 3": math.ceil(helping.transfers(true)[1, 3]),
        "misjudged 2": 600 * helping.caching_shares(misjudged)[2],
        "chance 1": four[1],
        "chance 3": four[3],
    }


def worst_rates(
    viewers: Sequence[int], draws: int, seed: int, *, helped: bool = True
) -> list[float]:
    """For each draw of who has upload: the least rate over bitrate, in any of the four channels."""
    random = np.random.default_rng(seed)
    lacks = deficits(viewers, _FOUR_BITRATES, _FOUR_UPLOAD, _FOUR_EPSILON)
    moved = {pair: math.ceil(each) * helped for pair, each in helping.transfers(lacks).items()}
    count, worst = sourcing.neighbour_count(sum(viewers), _FOUR_ALPHA), np.full(draws, np.inf)
    for channel, (peers, bitrate) in enumerate(zip(viewers, _FOUR_BITRATES, strict=True), 1):
        helpers = sum(each for (_, to), each in moved.items() if to == channel)
        lent = sum(each for (lender, _), each in moved.items() if lender == channel)
        away = random.choice(peers, lent, replace=False)
        of_helpers, nobody = min(helpers, count * helpers // (helpers + peers)), peers + helpers
        links = np.full((snapshot.downloaders(peers), count), nobody)
        for peer, row in enumerate(links):
            ahead = snapshot.choice_range(peer, peers, round(snapshot.CHOICE_SHARE * peers))
            own = ahead.start + random.permutation(len(ahead))[: count - of_helpers]
            row[:of_helpers] = peers + random.choice(helpers, of_helpers, replace=False)
            row[of_helpers : of_helpers + len(own)] = snapshot.effective(own, nobody, random)
        for draw in range(draws):
            upload = _FOUR_UPLOAD * snapshot.uploads(nobody, _FOUR_ON_CHANCE, random)
            upload[away] = 0
            worst[draw] = min(worst[draw], snapshot.download_rates(links, upload).min() / bitrate)
    return [float(each) for each in worst]
