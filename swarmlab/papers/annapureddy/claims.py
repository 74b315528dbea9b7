"""Playback rates as shares of a link, after a set-up of just under a tenth of the video.

A rate or a gain that the paper gives as "about" may be off by 10 points.
"""

from swarmlab.papers.verdicts import Claim, about

_POINTS = 0.1

_IDLE = (
    "Nodes pair off greedily in each round, which is likely to leave links idle. The paper does "
    "not say how its simulator pairs them, and says 'up to' of this figure."
)
_BATCHES = (
    "The nodes of a batch want the same segment and can trade, while steady arrivals depend on "
    "older nodes' spare upload. The paper gives no figure for the difference."
)
_CLIFF = (
    "Half the nodes upload nothing, and in some runs no node has its first segment by the end of "
    "set-up. Runs differ by more than the paper's gain."
)
_RESCUES = (
    "The daemons ask the server for late blocks, and its one link has no room to send any twice."
)

CLAIMS = {
    "random": Claim("Playback rate with random blocks", 0.01, 0.0, 0.05),
    "sequential": about("Playback rate with sequential blocks", 0.15, _POINTS),
    "segment-random": about("Playback rate with segment-random", 0.35, _POINTS),
    "server": Claim("Gain when the server sends each block once, over local-rarest", "> 0", 0.02),
    "coding": Claim(
        "Flash crowd: gain from coding, over local-rarest",
        0.225,
        0.1,
        0.35,
        cause="The paper does not say which plain policy its figure is against.",
    ),
    "prefetching": Claim("Flash crowd: further gain from 90/10 prefetching", 0.1, 0.02, 0.2),
    "spread": about("Gain from coding once a copy has spread", 0.0, _POINTS),
    "full": Claim(
        "Flash crowd: playback rate with coding, prefetching and the sequential server",
        0.85,
        0.8,
        cause=_IDLE,
    ),
    "steady": Claim(
        "Steady arrivals: playback rate with coding and prefetching", 0.85, 0.8, cause=_IDLE
    ),
    "batches": Claim("Gain of steady arrivals over batches", "> 0", 0.0, cause=_BATCHES),
    "departures": about("Playback rate with coding when a third of fresh blocks vanish", 0.8, 0.05),
    "unequal": about("Unequal nodes: gain from coding", 0.4, _POINTS, cause=_CLIFF),
    "daemons": Claim(
        "Flash crowd of 16 real daemons: the median playback rate", None, 0.9, cause=_RESCUES
    ),
    "worst daemon": Claim("The same, of the worst viewer", None, 0.8, cause=_RESCUES),
}
