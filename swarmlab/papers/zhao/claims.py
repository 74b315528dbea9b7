"""The worked examples of section III, which must match exactly, and section IV."""

from swarmlab.papers.verdicts import Claim, about

_VARIANCE = (
    "As described, the variant only evens out the number of followers. Nearly all the variance "
    "of a peer's rate comes from neighbours that are off or lack the content, which it leaves "
    "alone."
)
_HEADROOM = (
    "With 30% of upload to spare, q = 0.1 already closes nearly the whole gap, and more only "
    "costs. The paper does not give this experiment's upload, target rate or neighbours."
)

CLAIMS = {
    "worked": about("Figures of the worked examples that match", 7, 0, ".0f"),
    "success": Claim("Chance that every peer gets 70% of mean upload, at M = 10 ln N", 1.0, 0.95),
    "scarce": Claim("The same when p is 0.5, which needs more neighbours", "< 100%", most=0.5),
    "adaptive": about("Neighbours that the adaptive variant saves", 1 / 3, 0.1, cause=_VARIANCE),
    "channels": Claim(
        "Four channels with helpers: chance that all are served, at M = 50 ln N", 1.0, 0.9
    ),
    "seeking": about(
        "Content availability q up to which fetching skipped content pays",
        0.4,
        0.1,
        ".2f",
        cause=_HEADROOM,
    ),
    "boxnet success": Claim(
        "Drawn by upload, and added while short: chance that every peer gets 70%", None, 0.95
    ),
    "boxnet saving": Claim(
        "Neighbours that it saves over a uniform draw that also knows who has upload", None, 1 / 3
    ),
    "boxnet blind": Claim(
        "Added while short, not knowing who has upload: chance that every peer gets 70%",
        None,
        0.95,
    ),
}
