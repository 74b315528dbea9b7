"""The worked examples, and figures 4, 7 and 9."""

from random import Random

import numpy as np

from boxnet.policy import sourcing
from swarmlab.papers.study import Chart, Curve, Study, mean
from swarmlab.papers.zhao import channels, seeking, snapshot
from tracker.planning.solver.problem import Ints

_RUNS = 4
_DRAWS = 10  # of who has upload, in each run
_ALPHAS = (2, 3, 4, 5, 6, 8, 10)
_ON, _SCARCE = 0.9, 0.5  # p
_HIGHER_TARGETS = (0.8, 0.9, 1.0)  # of mean upload


def run(study: Study) -> None:
    _one_channel(study)
    _seeking(study)
    viewers = [count // 20 if study.quick else count for count in channels.FOUR_VIEWERS]
    study.found["channels"] = [
        mean([rate >= 1 for rate in channels.worst_rates(viewers, _DRAWS, seed)])
        for seed in study.each("Four channels", study.seeds(_RUNS))
    ]


def _seeking(study: Study) -> None:
    peers = 400 if study.quick else 10_000
    size = round(snapshot.CHOICE_SHARE * peers)
    count = min(size, sourcing.neighbour_count(peers, _ALPHAS[-1]))
    choosers = study.each("Seeking", range(snapshot.downloaders(peers)))
    neighbours = snapshot.uniform_neighbours(choosers, peers, size, count, Random(study.seed))
    runs = [seeking.benefits(neighbours, peers, seed) for seed in study.seeds(_RUNS)]
    study.found["seeking"] = [seeking.break_even(each) for each in runs]
    study.parts["seeking"] = {
        f"at a target of {target}": mean(
            [
                seeking.break_even(seeking.benefits(neighbours, peers, seed, target))
                for seed in study.seeds(_RUNS)
            ]
        )
        for target in _HIGHER_TARGETS
    }
    curves: dict[str, Curve] = {
        "benefit": dict(zip(seeking.SHARES, zip(*runs, strict=True), strict=True)),
        "cost": {share: [seeking.cost(share)] for share in seeking.SHARES},
    }
    title = "Fetching part of a skipped scene"
    study.charts.append(Chart("seeking", title, "Content availability, q", "Server share", curves))


def _one_channel(study: Study) -> None:
    peers = 800 if study.quick else 20_000
    size = 80 if study.quick else round(snapshot.CHOICE_SHARE * peers)
    seeds = study.seeds(_RUNS)
    ours = channels.worked_examples()
    study.found["worked"] = [sum(abs(ours[k] - each) < 5e-5 for k, each in channels.WORKED.items())]

    counts = [sourcing.neighbour_count(peers, alpha) for alpha in _ALPHAS]
    # The draw is by far the slowest step, so the runs share it.
    choosers = study.each("Drawing neighbours", range(snapshot.downloaders(peers)))
    neighbours = snapshot.uniform_neighbours(choosers, peers, size, counts[-1], Random(study.seed))
    names = ("uniform", "adaptive", "uniform, p = 0.5")
    least: dict[str, dict[float, list[float]]] = {name: {} for name in names}
    success: dict[str, list[float]] = {name: [] for name in names}
    knowing: dict[float, list[float]] = {}
    for count, seed in study.each("Rates", [(count, seed) for count in counts for seed in seeds]):
        random = np.random.default_rng([seed, count])
        links = snapshot.effective(neighbours[:, :count], peers, random)
        adaptive = snapshot.adaptive_links(peers, size, count, random)
        cases = (links, _ON), (adaptive, _ON), (links, _SCARCE)
        for name, (each, on_chance) in zip(names, cases, strict=True):
            rates = _worst_rates(each, peers, on_chance, random)
            least[name].setdefault(count, []).append(mean(rates))
            if count == counts[-1]:
                success[name].append(mean([rate >= snapshot.TARGET for rate in rates]))
        upload = snapshot.uploads(peers, _ON, random)
        links = snapshot.effective(
            snapshot.knowing_first(neighbours, upload)[:, :count], peers, random
        )
        knowing.setdefault(count, []).append(float(snapshot.download_rates(links, upload).min()))

    needed = _needed(least["uniform"])
    blind = [
        snapshot.boxnet_choice(peers, _ON, seed, knowing=False)
        for seed in study.each("Not knowing who has upload", seeds)
    ]
    own = [
        snapshot.boxnet_choice(peers, _ON, seed) for seed in study.each("boxnet's choice", seeds)
    ]
    study.found |= {
        "success": success["uniform"],
        "scarce": success[names[2]],
        "adaptive": [1 - a / b for a, b in zip(_needed(least["adaptive"]), needed, strict=True)],
        "boxnet success": [float(rate >= snapshot.TARGET) for rate, _ in own],
        "boxnet saving": [1 - count / mean(_needed(knowing)) for _, count in own],
        "boxnet blind": [float(rate >= snapshot.TARGET) for rate, _ in blind],
    }
    study.parts["boxnet blind"] = {"worst rate": mean([rate for rate, _ in blind])}
    del knowing[counts[-1]]  # at the full draw, none can be passed over
    least["uniform among uploaders"] = knowing
    least["boxnet"] = {mean([count for _, count in own]): [rate for rate, _ in own]}
    title = f"The worst of {peers:,} peers; the target is {snapshot.TARGET}"
    study.charts.append(Chart("neighbours", title, "Neighbours, M", "Rate / mean upload", least))


def _worst_rates(
    links: Ints, peers: int, on_chance: float, random: np.random.Generator
) -> list[float]:
    return [
        float(snapshot.download_rates(links, snapshot.uploads(peers, on_chance, random)).min())
        for _ in range(_DRAWS)
    ]


def _needed(curve: Curve) -> list[float]:
    """For each run, the number of neighbours at which the worst rate reaches the target."""
    return [
        float(np.interp(snapshot.TARGET, np.maximum.accumulate(rates), list(curve)))
        for rates in zip(*curve.values(), strict=True)
    ]
