"""Figures 2 and 4, equation 2, and the same swarm without bartering."""

from random import Random

from swarmlab.papers.garbacki import closed_forms, swarm
from swarmlab.papers.garbacki.strategies import STRATEGIES, biased_random
from swarmlab.papers.study import Chart, Study, differences, mean

_RUNS = 20
_VIEWINGS = 7  # in the crowd; the paper says that one viewer takes 0.14 of all traffic
_RATIOS = (1.1, 1.5, 2.0, 3.0, 5.0)
_HELPERS = (0, 4, 6, 8, 12, 16, 24)
_FEW_HELPERS = 4


def run(study: Study) -> None:
    _entropy(study)
    _helpers(study)
    _server_share(study)


def _entropy(study: Study) -> None:
    pieces, viewers = (40, 8) if study.quick else (swarm.PIECES, 20)
    runs = {
        ratio: [
            closed_forms.simulate_entropy(ratio, pieces, viewers, Random(seed))
            for seed in study.seeds(2)
        ]
        for ratio in study.each("Entropy", _RATIOS)
    }
    formula = {ratio: [closed_forms.entropy(ratio)] for ratio in _RATIOS}
    pairs = {ratio: [each.of_pairs for each in runs[ratio]] for ratio in _RATIOS}
    requests = {ratio: [each.of_requests for each in runs[ratio]] for ratio in _RATIOS}
    for key, curve in ("entropy", pairs), ("entropy of requests", requests):
        errors = [[each - formula[ratio][0] for each in curve[ratio]] for ratio in _RATIOS]
        study.found[key] = max(errors, key=lambda samples: abs(mean(samples)))
    curves = {"equation 1": formula, "nothing to trade": pairs, "next piece lacking": requests}
    study.charts.append(Chart("entropy", "Entropy", "Upload / bitrate", "Chance", curves))


def _helpers(study: Study) -> None:
    errors = [
        closed_forms.simulate_bartering_upload(swarm.UPLOAD, swarm.DOWNLOAD, helpers)
        / swarm.exclusive_upload(helpers)
        - 1
        for helpers in range(25)
    ]
    study.found["helpers"] = [max(errors, key=abs)]


def _server_share(study: Study) -> None:
    pieces = 50 if study.quick else swarm.PIECES
    shares: dict[str, dict[float, list[float]]] = {name: {} for name in STRATEGIES}
    steps = [(helpers, seed) for helpers in _HELPERS for seed in study.seeds(_RUNS)]
    for helpers, seed in study.each("Server share", steps):
        for name, curve in shares.items():
            model = swarm.Swarm(
                swarm.exclusive_upload(helpers), STRATEGIES[name], seed, True, pieces
            )
            curve.setdefault(helpers, []).append(model.server_share(_VIEWINGS))

    def past_breaking_point(name: str) -> list[float]:
        rows = [shares[name][each] for each in _HELPERS if swarm.exclusive_upload(each) >= 1]
        return [mean(of_seed) for of_seed in zip(*rows, strict=True)]

    def without_bartering(upload: float, helper_boxes: int) -> list[float]:
        return [
            swarm.Swarm(upload, biased_random, seed, False, pieces, helper_boxes).server_share(
                _VIEWINGS
            )
            for seed in study.each("No bartering", study.seeds(_RUNS))
        ]

    exclusive = without_bartering(swarm.exclusive_upload(_FEW_HELPERS), 0)
    biased, rarest, earliest = map(past_breaking_point, STRATEGIES)
    study.found |= {
        "biased": differences(rarest, biased),
        "rarest": differences(earliest, rarest),
        "floor": shares["biased-random"][24],
        "no bartering": differences(shares["biased-random"][_FEW_HELPERS], exclusive),
        "shared": differences(exclusive, without_bartering(swarm.UPLOAD, _FEW_HELPERS)),
    }
    title = "A flash crowd at 1,500 kbit/s, with 384 kbit/s of upload"
    study.charts.append(Chart("helpers", title, "Helpers for each viewer", "Server share", shares))
