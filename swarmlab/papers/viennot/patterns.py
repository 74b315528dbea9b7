"""The request patterns. The Netflix Prize data is not public, so its popularity is synthetic."""

import numpy as np

from tracker.planning.solver.problem import Floats

GREEDY = "greedy"
OBLIVIOUS = ("random", "Netflix-like", "Netflix-like top", "Zipf")
PATTERNS = (*OBLIVIOUS, GREEDY)

_TITLES = 17_770
_SIGMA = 2.0  # of the logarithm of views
_MOST_OVER_MEDIAN = 400.0  # no title is seen by more than everybody
_ZIPF_EXPONENT = 2.0


def requests(pattern: str, videos: int, count: int, seed: int) -> list[int]:
    """A sequence of videos by one of the patterns that cannot see the network."""
    random = np.random.default_rng([seed, 1])
    views: Floats = np.minimum(random.lognormal(0, _SIGMA, _TITLES), _MOST_OVER_MEDIAN)
    weights = {
        "random": np.ones(videos),
        "Netflix-like": views[:videos],
        "Netflix-like top": np.sort(views)[-videos:],
        "Zipf": np.arange(1, videos + 1) ** -_ZIPF_EXPONENT,
    }[pattern]
    return [int(video) for video in random.choice(videos, count, p=weights / weights.sum())]
