"""Equations 1 and 2, and section 5. The paper gives no figure for the strategies' order."""

from swarmlab.papers.verdicts import Claim, about

_DISTINCT = 0.005  # a smaller difference in the server share counts as a tie

CLAIMS = {
    "entropy": about(
        "Entropy less equation 1 at its furthest, as the chance that a pair has nothing to trade",
        0.0,
        0.05,
        ".3f",
    ),
    "entropy of requests": about(
        "The same, as the chance that the viewer behind lacks what the one ahead wants next",
        0.0,
        0.05,
        ".3f",
    ),
    "few helpers": about(
        "Upload for bartering against equation 2 at its furthest, with 0 to 5 helpers", 0.0, 0.05
    ),
    "many helpers": about(
        "Upload for bartering against equation 2 at its furthest, with 6 to 24 helpers", 0.0, 0.05
    ),
    "biased": Claim(
        "Server share of rarest-first less biased-random, past the breaking point", 0.0, _DISTINCT
    ),
    "rarest": Claim(
        "Server share of earliest-first less rarest-first, past the breaking point", 0.0, _DISTINCT
    ),
    "floor": Claim("Server share with 24 helpers each, biased-random", 0.3, 0.23, 0.33),
    "no bartering": Claim(
        "No bartering, and shared helper boxes: the fall in server share with 4 helpers each",
        None,
        0.05,
    ),
}
