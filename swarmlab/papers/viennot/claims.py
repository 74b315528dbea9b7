"""Section 6, and the bound on a crowd's growth. "At least n" means a mean of 100 or more."""

from swarmlab.papers.verdicts import Claim

_WRITTEN = (
    "Rule 1 lets a holder send a stripe once, and a popular video fills its viewers' uplinks, "
    "which other videos need as holders. The paper calls its simulator only similar to section 5."
)
_GREEDY = (
    "The paper gives its adversary one sentence. Ours attacks the video with the weakest source, "
    "and finds no block so soon."
)
_MISSING = (
    "With 40% offline, all ten holders of some requested stripe are off in about one run in ten. "
    "No scheduler can serve that request, and such runs pull the mean down."
)
_FEW_HOLDERS = (
    "A video has so few holders online that their uplinks fill before its swarm can take over."
)


def _served(text: str, paper: int | None = 100, cause: str = "") -> Claim:
    return Claim(text, paper, 100, style=".1f", cause=cause)


CLAIMS = {
    "six copies": _served("Requests served with k >= 6, under the worst of the five patterns"),
    "as written": _served("The same at k = 6 by section 5.2 as written", cause=_WRITTEN),
    "four copies": _served(
        "Requests served with k > 3, under the worst of random and the two Netflix-like patterns"
    ),
    "ten copies": Claim(
        "Share of all upload in use with k >= 10, under random requests", 1.0, 0.95
    ),
    "stripes": _served("Requests served for any s, under the worst pattern but greedy"),
    "small variance": _served(
        "Requests served with a small variance of upload, under the worst pattern but greedy"
    ),
    "large variance": _served(
        "Requests served with a large variance of upload, under the worst pattern but greedy"
    ),
    "offline": Claim(
        "Requests per active box with up to 40% offline, under the worst pattern but greedy",
        1.0,
        1.0,
        cause=_MISSING,
    ),
    "offline runs": Claim(
        "Share of runs that serve every active box with 40% offline, under the same", None, 0.8
    ),
    "blocked": Claim(
        "Requests per active box with 10% offline, under the greedy adversary, which blocks",
        "< 100%",
        most=0.97,
        cause=_GREEDY,
    ),
    "growth": Claim(
        "Fastest growth of a crowd with u = 22/15: from u - 1/s up to u", 1.4, 1.39, 22 / 15, ".3f"
    ),
    "optimum": Claim(
        "Requests served at k = 6 over the max-flow scheduler's, under the worst but greedy",
        None,
        0.95,
    ),
    "coded four": _served(
        "Coded stripes: requests served with k = 4, under the worst of the five patterns", None
    ),
    "coded three": _served("Coded stripes: the same with k >= 3", None, _FEW_HOLDERS),
    "coded copies": _served("Coded stripes: the same with k = 2", None, _FEW_HOLDERS),
    "coded offline": Claim(
        "Coded stripes: requests per active box with up to 70% offline, under the worst pattern",
        None,
        1.0,
        cause=_FEW_HOLDERS,
    ),
    "renegotiated": _served(
        "All seven rules, plain copies: requests served with k >= 6, under the worst pattern", None
    ),
    "coded renegotiated": _served(
        "All seven rules, coded stripes: requests served with k >= 3, under the worst pattern", None
    ),
}
