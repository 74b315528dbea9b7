"""One channel at one moment, which uniform progress makes enough (section II).

Peers are numbered by downloading position. The last tenth have finished, and only upload. A link
is effective with the chance q, which stands for the content that a seek left out. Rates are in
units of mean upload.
"""

from collections.abc import Iterable
from random import Random
from typing import NamedTuple

import numpy as np

from boxnet.policy import sourcing, tuning
from tracker.planning.solver.problem import Floats, Ints

TARGET = 0.7  # 1 - epsilon
AVAILABLE = 0.9  # q
CHOICE_SHARE = 0.05  # Q
_FINISHED_SHARE = 0.1


class _Peer(NamedTuple):
    number: int
    upload: float
    zone: str = ""


def downloaders(peers: int) -> int:
    return peers - round(_FINISHED_SHARE * peers)


def choice_range(peer: int, peers: int, size: int) -> range:
    """The next `size` peers, or all that are ahead where those would include a finished one."""
    return range(peer + 1, peer + 1 + size if peer + size < downloaders(peers) else peers)


def uploads(peers: int, on_chance: float, random: np.random.Generator) -> Floats:
    return (random.random(peers) < on_chance) / on_chance


def uniform_neighbours(
    choosers: Iterable[int], peers: int, size: int, count: int, random: Random
) -> Ints:
    """A row for each peer, by boxnet's draw among equals. Its first M are a uniform choice."""
    everyone = [_Peer(peer, 1.0) for peer in range(peers)]
    rows = []
    for peer in choosers:
        ahead = choice_range(peer, peers, size)
        drawn = sourcing.draw(everyone[ahead.start : ahead.stop], random)[:count]
        rows.append([each.number for each in drawn])
    return np.array(rows)


def effective(neighbours: Ints, peers: int, random: np.random.Generator) -> Ints:
    """Neighbours that lack the content are replaced by `peers`, which stands for nobody."""
    return np.where(random.random(neighbours.shape) < AVAILABLE, neighbours, peers)


def adaptive_links(peers: int, size: int, count: int, random: np.random.Generator) -> Ints:
    """The paper's variant: in order of arrival, among those with under qM effective followers."""
    links = np.full((downloaders(peers), count), peers)
    useful = random.random(links.shape) < AVAILABLE
    followers = np.zeros(peers, np.int64)
    for peer in reversed(range(len(links))):
        ahead = choice_range(peer, peers, size)
        spare = (followers[ahead.start : ahead.stop] < AVAILABLE * count).nonzero()[0]
        chosen = ahead.start + random.choice(spare, min(count, len(spare)), replace=False)
        chosen = chosen[useful[peer, : len(chosen)]]
        followers[chosen] += 1
        links[peer, : len(chosen)] = chosen
    return links


def download_rates(links: Ints, upload: Floats) -> Floats:
    """Each uplink is shared evenly among its effective followers."""
    followers = np.bincount(links.ravel(), minlength=len(upload) + 1)
    received: Floats = (np.append(upload, 0) / np.maximum(followers, 1))[links].sum(axis=1)
    return received


def knowing_first(neighbours: Ints, upload: Floats) -> Ints:
    """Each row with the peers that have upload first, as a tracker that knew them would draw."""
    order = np.argsort(upload[neighbours] == 0, axis=1, kind="stable")
    return np.take_along_axis(neighbours, order, axis=1)


def boxnet_choice(
    peers: int, on_chance: float, seed: int, *, knowing: bool = True
) -> tuple[float, float]:
    """The worst rate and the mean number of neighbours, with boxnet's own M, choice set and draw.

    Unlike the paper's tracker, boxnet's gives more neighbours to a viewer that falls short, and is
    `knowing` of who has upload.
    """
    random, upload = Random(seed), uploads(peers, on_chance, np.random.default_rng(seed))
    everyone = [_Peer(peer, each if knowing else 1.0) for peer, each in enumerate(upload.tolist())]
    chosen: list[list[int]] = [[] for _ in range(downloaders(peers))]
    links = np.full((len(chosen), tuning.MOST_NEIGHBOURS), peers)
    short = list(range(len(chosen)))
    while more := {
        peer: count
        for peer in short
        if (count := sourcing.more_neighbours(len(chosen[peer]), peers, short=bool(chosen[peer])))
    }:
        for peer, count in more.items():
            have = chosen[peer]
            ahead = (everyone[each] for each in range(peer + 1, peers) if each not in have)
            drawn = sourcing.draw(sourcing.choice_set(ahead, len(have) + count), random)[:count]
            for each in drawn:
                links[peer, len(have)] = each.number if random.random() < AVAILABLE else peers
                have.append(each.number)
            if not drawn:
                have += [peers] * count  # nobody is left to ask
        short = np.flatnonzero(download_rates(links, upload) < TARGET).tolist()
    return float(download_rates(links, upload).min()), sum(map(len, chosen)) / len(chosen)
