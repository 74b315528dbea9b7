"""Section 6, and the bound on a crowd's growth. "At least n" is allowed to miss by 3%."""

from swarmlab.papers.verdicts import Claim

_RULES = (
    "With only 1/15 of upload to spare, the rules of section 5.2 strand some of it when requests "
    "are skewed. Rule 1 lets a holder serve a stripe once, and playback cache first fills the "
    "uplinks of a popular video's viewers, which other videos need as holders. The paper's "
    "simulator was only similar to those rules; see the baseline without them."
)
_GREEDY = (
    "The paper gives its adversary one sentence. Ours attacks the video with the weakest source, "
    "and finds no block until about a quarter of the boxes are offline."
)
_MISSING = (
    "With 40% offline, all ten holders of some requested stripe are off in about one run in ten, "
    "and one such run pulls the mean down."
)

CLAIMS = {
    "six copies": Claim(
        "Requests served with k >= 6, under the worst of the five patterns",
        100,
        97,
        style=".1f",
        cause=_RULES,
    ),
    "four copies": Claim(
        "Requests served with k > 3, under the worst of random and the two Netflix-like patterns",
        100,
        97,
        style=".1f",
        cause=_RULES,
    ),
    "ten copies": Claim(
        "Share of all upload in use with k >= 10, under random requests", 1.0, 0.95
    ),
    "stripes": Claim(
        "Requests served for any s, under the worst pattern but greedy",
        100,
        97,
        style=".1f",
        cause=_RULES,
    ),
    "small variance": Claim(
        "Requests served with a small variance of upload, under the worst pattern but greedy",
        100,
        97,
        style=".1f",
        cause=_RULES,
    ),
    "large variance": Claim(
        "Requests served with a large variance of upload, under the worst pattern but greedy",
        100,
        97,
        style=".1f",
        cause=_RULES,
    ),
    "offline": Claim(
        "Requests per active box with up to 40% offline, under the worst pattern but greedy",
        1.0,
        0.97,
        cause=_RULES,
    ),
    "blocked": Claim(
        "Requests per active box with 10% offline, under the greedy adversary, which blocks",
        "< 100%",
        most=0.97,
        cause=_GREEDY,
    ),
    "growth": Claim(
        "Fastest growth of a crowd with u = 22/15: from u - 1/s up to u",
        1.4,
        1.39,
        22 / 15,
        ".3f",
    ),
    "optimum": Claim(
        "Requests that the max-flow scheduler serves with k = 4, under random requests",
        100,
        97,
        style=".1f",
    ),
    "coded copies": Claim(
        "Coded stripes: requests served with k = 2, under the worst of the five patterns",
        None,
        97,
        style=".1f",
        cause=_RULES,
    ),
    "coded offline": Claim(
        "Coded stripes: requests per active box with up to 70% offline, under the worst pattern",
        None,
        0.97,
        cause=_RULES,
    ),
    "renegotiated": Claim(
        "All seven rules, plain copies: requests served with k >= 6, under the worst pattern",
        None,
        97,
        style=".1f",
        cause=_RULES,
    ),
    "coded renegotiated": Claim(
        "All seven rules, coded stripes: requests served with k >= 3, under the worst pattern",
        None,
        97,
        style=".1f",
        cause=_RULES,
    ),
    "balanced": Claim(
        "Balancing baseline, which takes the idlest source: requests served with k >= 6",
        100,
        97,
        style=".1f",
    ),
    "balanced four": Claim("Balancing baseline: requests served with k > 3", 100, 97, style=".1f"),
    "balanced stripes": Claim(
        "Balancing baseline: requests served for any s", 100, 97, style=".1f"
    ),
    "balanced variance": Claim(
        "Balancing baseline: requests served with a small or a large variance", 100, 97, style=".1f"
    ),
    "balanced offline": Claim(
        "Balancing baseline: requests per active box with up to 40% offline",
        1.0,
        0.97,
        cause=_MISSING,
    ),
}
