"""Equations 1 and 2, and section 5. The paper gives no figure for the strategies' order."""

from swarmlab.papers.verdicts import Claim, about

_DISTINCT = 0.005  # a smaller difference in the server share counts as a tie

_ENTROPY = (
    "Equation 1 is the mean over progress x of (1 - x) / (mu/s - x): the chance s/mu that a "
    "request is for the buffer, times the chance that another viewer lacks one given piece. That "
    "is neither of the events measured here. Its derivation is in a separate report, which was "
    "not consulted."
)
_DOWNLINK = (
    "Equation 2 lets helpers fill the viewer's whole downlink, though the viewer's own bartering "
    "takes part of it. Once it is full, helpers forward less, so they barter more."
)
_RARITY = (
    "Here the buffer rule of section 2.2 already protects the pieces that are due, and copies "
    "are counted exactly. That removes the weakness that the paper finds in rarest-first."
)
_ARRIVALS = (
    "The paper's arrivals have quiet spells with 0.4 viewers, in which the server sends nearly "
    "everything, and it does not say how many helpers are enough. Here five viewers arrive "
    "steadily, and the share passes 0.3 between 12 and 16 helpers."
)

CLAIMS = {
    "entropy": about(
        "Entropy less equation 1 at its furthest, as the chance that a pair has nothing to trade",
        0.0,
        0.05,
        ".3f",
        cause=_ENTROPY,
    ),
    "entropy of requests": about(
        "The same, as the chance that the viewer behind lacks what the one ahead wants next",
        0.0,
        0.05,
        ".3f",
        cause=_ENTROPY,
    ),
    "few helpers": about(
        "Upload for bartering against equation 2 at its furthest, with 0 to 5 helpers", 0.0, 0.05
    ),
    "many helpers": about(
        "Upload for bartering against equation 2 at its furthest, with 6 to 24 helpers",
        0.0,
        0.05,
        cause=_DOWNLINK,
    ),
    "biased": Claim(
        "Server share of rarest-first less biased-random, past the breaking point",
        "> 0",
        _DISTINCT,
        cause=_RARITY,
    ),
    "rarest": Claim(
        "Server share of earliest-first less rarest-first, past the breaking point",
        "> 0",
        _DISTINCT,
    ),
    "floor": Claim(
        "Server share with 24 helpers each, biased-random", 0.3, 0.23, 0.33, cause=_ARRIVALS
    ),
    "no bartering": Claim(
        "No bartering, and shared helper boxes: the fall in server share with 4 helpers each",
        None,
        0.05,
    ),
}
