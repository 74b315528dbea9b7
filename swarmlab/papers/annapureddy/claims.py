"""Playback rates as shares of a link, after a set-up of just under a tenth of the video.

The paper reads its figures off plots, so a rate or a gain may be off by 10 points.
"""

from swarmlab.papers.verdicts import Claim, about

_POINTS = 0.1

_SERVER = (
    "The server here sends what its neighbours ask for, so much of its one link goes to segments "
    "that the swarm already has. The paper does not say which server policy its coded runs use; "
    "see the claim with the server's ledger."
)
_BATCHES = (
    "The nodes of a batch want the same segment and can trade, while steady arrivals depend on "
    "older nodes' spare upload. The paper gives no figure for the difference."
)
_CLIFF = (
    "Half the nodes are free-riders, and at this set-up time the median node has barely finished "
    "its first segment, which a coded node must do before it plays anything. So the figure "
    "swings between runs. With a longer set-up, coding gains under 10%."
)

CLAIMS = {
    "random": Claim("Playback rate with random blocks", 0.01, 0.0, 0.05),
    "sequential": about("Playback rate with sequential blocks", 0.15, _POINTS),
    "segment-random": about("Playback rate with segment-random", 0.35, _POINTS),
    "server": Claim("Gain when the server sends each block once, over local-rarest", "> 0", 0.02),
    "coding": Claim("Flash crowd: gain from coding, over local-rarest", 0.225, 0.1, 0.35),
    "prefetching": Claim("Flash crowd: further gain from 90/10 prefetching", 0.1, 0.02, 0.2),
    "spread": about("Gain from coding once a copy has spread", 0.0, _POINTS),
    "full": Claim(
        "Flash crowd: playback rate with coding and prefetching", 0.85, 0.7, 1.0, cause=_SERVER
    ),
    "steady": Claim("Steady arrivals: playback rate with coding and prefetching", 0.85, 0.7, 1.0),
    "batches": Claim("Gain of steady arrivals over batches", "> 0", 0.0, cause=_BATCHES),
    "departures": about(
        "Playback rate with coding when a third of fresh blocks vanish", 0.8, 0.1, cause=_SERVER
    ),
    "unequal": about("Unequal nodes: gain from coding", 0.4, _POINTS, cause=_CLIFF),
    "ledger": Claim(
        "Flash crowd: playback rate with coding, prefetching and the server's ledger", None, 0.7
    ),
}
