"""Figures 2, 4 and 10 to 12, with 500 nodes and 250 blocks."""

from collections.abc import Callable
from functools import partial
from statistics import fmean, median

from swarmlab.papers.annapureddy import daemons
from swarmlab.papers.annapureddy.mesh import Mesh
from swarmlab.papers.annapureddy.policies import Coded, Plain, Policy
from swarmlab.papers.annapureddy.scenarios import scenarios
from swarmlab.papers.study import Chart, Samples, Study, gains

POLICIES: dict[str, Callable[[int, int], Policy]] = {
    "random": partial(Plain, order="random"),
    "sequential": partial(Plain, order="sequential"),
    "segment-random": partial(Plain, order="segment-random"),
    "local-rarest": partial(Plain, order="local-rarest"),
    "local-rarest, server's ledger": partial(Plain, order="local-rarest", ledger=True),
    "local-rarest, 90/10": partial(Plain, order="local-rarest", prefetch=True),
    "coded": Coded,
    "coded, 90/10": partial(Coded, prefetch=True),
    "coded, 90/10, server's ledger": partial(Coded, prefetch=True, ledger=True),
}
_RAREST, _LEDGER, _BEST_PLAIN, _CODED, _PREFETCHING, _FULL = list(POLICIES)[3:]
# The paper explains its gains from coding by a server that answers requests, and warns against one.
_CASES = {
    "staying": ("random", "sequential", "segment-random"),
    "flash": (_RAREST, _LEDGER, _CODED, _PREFETCHING, _FULL),
    "spread": (_BEST_PLAIN, _PREFETCHING),
    "steady": (_PREFETCHING,),
    "batches": (_PREFETCHING,),
    "departures": (_FULL,),
    "unequal": (_BEST_PLAIN, _PREFETCHING),
}
_RUNS = 3
_SETUP_ROUNDS = 24
_PLOTTED_ROUNDS = (10, 16, _SETUP_ROUNDS, 32, 40, 50)


def run(study: Study) -> None:
    nodes, blocks = (20, 40) if study.quick else (500, 250)
    settings = scenarios(nodes)
    rates: dict[str, dict[str, dict[float, list[float]]]] = {case: {} for case in _CASES}
    steps = [
        (case, policy, seed)
        for case, policies in _CASES.items()
        for policy in policies
        for seed in study.seeds(_RUNS)
    ]
    for case, policy, seed in study.each("Swarms", steps):
        mesh = Mesh(settings[case], POLICIES[policy](nodes, blocks), seed).run()
        for setup in _PLOTTED_ROUNDS:
            curve = rates[case].setdefault(policy, {})
            average = fmean if case == "unequal" else median  # as in the paper
            curve.setdefault(setup, []).append(average(mesh.playback_rates(setup)))

    def rate(case: str, policy: str = _PREFETCHING) -> Samples:
        return rates[case][policy][_SETUP_ROUNDS]

    study.found |= {policy: rate("staying", policy) for policy in _CASES["staying"]}
    study.found |= {
        "server": gains(rate("flash", _LEDGER), rate("flash", _RAREST)),
        "coding": gains(rate("flash", _CODED), rate("flash", _RAREST)),
        "prefetching": gains(rate("flash"), rate("flash", _CODED)),
        "spread": gains(rate("spread"), rate("spread", _BEST_PLAIN)),
        "full": rate("flash", _FULL),
        "steady": rate("steady"),
        "batches": gains(rate("steady"), rate("batches")),
        "departures": rate("departures", _FULL),
        "unequal": gains(rate("unequal"), rate("unequal", _BEST_PLAIN)),
    }
    size = (2, 4) if study.quick else (16, 100)
    crowds = [daemons.playback_rates(*size, n) for n in study.each("Daemons", study.seeds(_RUNS))]
    study.found["daemons"], study.found["worst daemon"] = zip(*crowds, strict=True)
    axes = "Set-up time, in rounds", "Playback rate / link capacity"
    crowd = rates.pop("staying") | rates.pop("flash")
    others = {f"{case}: {policy}": curve for case in rates for policy, curve in rates[case].items()}
    study.charts += [
        Chart("flash-crowd", f"A flash crowd of {nodes} nodes", *axes, crowd),
        Chart("scenarios", "Other arrivals, departures and unequal nodes", *axes, others),
    ]
