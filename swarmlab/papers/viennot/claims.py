"""Section 6, and the bound on a crowd's growth. "At least n" is allowed to miss by 3%."""

from swarmlab.papers.verdicts import Claim

CLAIMS = {
    "six copies": Claim(
        "Requests served with k >= 6, under the worst of the five patterns", 100, 97, style=".1f"
    ),
    "four copies": Claim(
        "Requests served with k > 3, under the worst of random and the two Netflix-like patterns",
        100,
        97,
        style=".1f",
    ),
    "ten copies": Claim(
        "Share of all upload in use with k >= 10, under random requests", 1.0, 0.95
    ),
    "stripes": Claim(
        "Requests served for any s, under the worst pattern but greedy", 100, 97, style=".1f"
    ),
    "small variance": Claim(
        "Requests served with a small variance of upload, under the worst pattern but greedy",
        100,
        97,
        style=".1f",
    ),
    "large variance": Claim(
        "Requests served with a large variance of upload, under the worst pattern but greedy",
        100,
        97,
        style=".1f",
    ),
    "offline": Claim(
        "Requests per active box with up to 40% offline, under the worst pattern but greedy",
        1.0,
        0.97,
    ),
    "blocked": Claim(
        "Requests per active box with 10% offline, under the greedy adversary, which blocks",
        1.0,
        most=0.97,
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
    ),
    "coded offline": Claim(
        "Coded stripes: requests per active box with up to 70% offline, under the worst pattern",
        None,
        0.97,
    ),
    "renegotiated": Claim(
        "All seven rules, plain copies: requests served with k >= 6, under the worst pattern",
        None,
        97,
        style=".1f",
    ),
    "coded renegotiated": Claim(
        "All seven rules, coded stripes: requests served with k >= 3, under the worst pattern",
        None,
        97,
        style=".1f",
    ),
    "balanced": Claim(
        "Baseline that takes the idlest holder or viewer: requests served with k >= 6, at worst",
        100,
        97,
        style=".1f",
    ),
}
