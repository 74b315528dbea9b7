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
    "caching 2": about("Worked example: peers that cache channel 2", 1300 / 7, 0.005, ".2f"),
    "caching 3": about("Worked example: peers that cache channel 3", 2900 / 7, 0.005, ".2f"),
    "helpers 2": about("Worked example: helpers H12", 44, 0, ".0f"),
    "helpers 3": about("Worked example: helpers H13", 97, 0, ".0f"),
    "misjudged 2": about(
        "Worked example with wrong estimates: peers that cache channel 2", 35400 / 71, 0.005, ".2f"
    ),
    "chance 1": about("Four channels: the chance of caching channel 1", 0.4878, 0.00005, ".4f"),
    "chance 3": about("Four channels: the chance of caching channel 3", 0.5122, 0.00005, ".4f"),
    "even": Claim("The least follower's part of an uplink, over an even share", 1.0, 0.98),
    "success": Claim("Chance that every peer gets 70% of mean upload, at M = 10 ln N", 1.0, 0.95),
    "scarce": Claim("Fall in the worst peer's rate when p is 0.5 and not 0.9", "> 0", 0.01),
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
    "boxnet saving": Claim("Drawn by upload, and added while short: neighbours saved", None, 1 / 3),
}
