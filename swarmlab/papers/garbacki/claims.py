"""Equations 1 and 2, and section 5. The paper gives no figure for the strategies' order."""

from swarmlab.papers.verdicts import Claim, about

_DISTINCT = 0.005  # a smaller difference in the server share counts as a tie

_ENTROPY = (
    "Equation 1 is the mean over progress x of (1 - x) / (mu/s - x): the chance s/mu that a "
    "request is for the buffer, times the chance that another viewer lacks one given piece. That "
    "is neither of the events measured here. Its derivation is in a separate report, which was "
    "not consulted."
)
_RARITY = (
    "None is known. It is not the buffer rule of section 2.2: rarest-first also wins without it."
)
_ARRIVALS = (
    "The paper gives neither the shape of its crowd nor how many helpers are enough, and the share "
    "still falls as helpers are added."
)
_SLICES = (
    "A helper box must first be sent its slice, and a crowd of seven leaves it few viewers to pass "
    "that on to. The model lets an exclusive helper share its viewer's pieces for nothing."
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
    "helpers": about(
        "Upload for bartering against equation 2 at its furthest, with 0 to 24 helpers", 0.0, 0.05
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
        "Fall in server share without bartering, with 4 helpers each", None, 0.05
    ),
    "shared": Claim(
        "Further fall when those helpers are boxes that forward to all", None, 0.05, cause=_SLICES
    ),
}
