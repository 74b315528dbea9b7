"""Figure 9: does it pay for peers that skip a scene to fetch a share q of it for those behind?

The scene is a tenth of the video, and half of the peers skip it. Cost and benefit are server
traffic, as shares of all that is watched.
"""

import numpy as np

from swarmlab.papers.zhao import snapshot
from tracker.planning.solver.problem import Ints

SHARES = (0.0, 0.05, 0.1, 0.2, 0.3, 0.4, 0.6, 0.8)
_SCENE_START, _SCENE, _SKIPPING, _ON_CHANCE = 0.1, 0.1, 0.5, 0.9
_WATCHED = 1 - _SKIPPING * _SCENE


def cost(share: float) -> float:
    """A peer that skips fetches its share of the stretch in which its possible followers are."""
    stretch = min(_SCENE, snapshot.CHOICE_SHARE * _WATCHED / (1 - _SKIPPING))
    return _SKIPPING * share * stretch / _WATCHED


def benefits(
    neighbours: Ints, peers: int, seed: int, target: float = snapshot.TARGET
) -> list[float]:
    """For each of `SHARES`, how much less the server must fill in than at q = 0."""
    random = np.random.default_rng(seed)
    first = round(len(neighbours) * _SCENE_START / _WATCHED)
    end = first + round(len(neighbours) * _SCENE * (1 - _SKIPPING) / _WATCHED)
    # By appendix A, such a peer holds back from all its followers while any is in the scene.
    partial = np.zeros(peers, bool)
    reach = round(snapshot.CHOICE_SHARE * peers)
    partial[end : end + reach] = random.random(reach) < _SKIPPING
    luck, upload = random.random(neighbours.shape), snapshot.uploads(peers, _ON_CHANCE, random)
    gaps = []
    for share in SHARES:
        links = np.where(partial[neighbours] & (luck >= share), peers, neighbours)
        short = np.maximum(0, target - snapshot.download_rates(links, upload))
        gaps.append(float(short.mean()) / target)
    return [gaps[0] - gap for gap in gaps]


def break_even(gains: list[float]) -> float:
    """The largest of `SHARES` whose benefit covers its cost."""
    return max(share for share, gain in zip(SHARES, gains, strict=True) if gain >= cost(share))
