"""Figures 2 to 5, each with plain copies and with coded stripes at equal storage."""

from collections.abc import Mapping
from dataclasses import replace

from swarmlab.papers.study import Chart, Curve, Samples, Study, worst
from swarmlab.papers.viennot.growth import fastest_growth
from swarmlab.papers.viennot.patterns import GREEDY, OBLIVIOUS, PATTERNS
from swarmlab.papers.viennot.trials import Setting, Trial

_RUNS = 4
_Sweep = dict[str, dict[float, list[float]]]  # pattern -> x -> requests served in each run


def run(study: Study) -> None:
    base = Setting(boxes=20, storage_videos=4, blocks=4) if study.quick else Setting()
    _copies(study, base)
    _stripes_and_variance(study, base)
    _offline(study, base)
    for seed in study.each("Growth of a crowd", study.seeds(1)):
        study.found["growth"] = [fastest_growth(10 * base.boxes, 22, 15, seed)]


def _copies(study: Study, base: Setting) -> None:
    settings = {k: replace(base, copies=k) for k in (1, 2, 3, 4, 6, 10, 15)}
    plain, coded = _sweep(study, "copies", "Copies of each video, k", [*settings.items()])
    best: Curve = {
        k: [Trial(setting, seed).optimum("random") for seed in study.seeds(_RUNS)]
        for k, setting in study.each("Max-flow optimum", settings.items())
    }
    chart = study.charts.pop()
    study.charts.append(replace(chart, curves={**chart.curves, "max flow, random": best}))
    most = Trial(base, 0).most_requests
    study.found |= {
        "six copies": _worst(plain, PATTERNS, least=6),
        "four copies": _worst(plain, OBLIVIOUS[:3], least=4),
        "ten copies": [served / most for served in _worst(plain, ("random",), least=10)],
        "optimum": best[4],
        "coded copies": _worst(coded, PATTERNS, least=2, most=2),
    }


def _stripes_and_variance(study: Study, base: Setting) -> None:
    by_blocks = [(s, replace(base, blocks=s)) for s in (2, 4, 8, 15, 25)]
    plain, _ = _sweep(study, "stripes", "Stripes needed, s", [*by_blocks])
    study.found["stripes"] = _worst(plain, OBLIVIOUS)
    by_deviation = [(each, replace(base, deviation=each)) for each in (0.05, 0.25, 0.5, 1.0)]
    plain, _ = _sweep(study, "variance", "Standard deviation of upload / mean", by_deviation)
    study.found["small variance"] = _worst(plain, OBLIVIOUS, most=0.05)
    study.found["large variance"] = _worst(plain, OBLIVIOUS, least=1.0)


def _offline(study: Study, base: Setting) -> None:
    settings = [(each, replace(base, offline=each)) for each in (0.1, 0.25, 0.4, 0.55, 0.7, 0.85)]
    plain, coded = _sweep(study, "offline", "Share of boxes offline", settings)
    for sweep in plain, coded:
        for pattern, curve in sweep.items():
            sweep[pattern] = {
                offline: [served / round(base.boxes * (1 - offline)) for served in runs]
                for offline, runs in curve.items()
            }
    study.found |= {
        "offline": _worst(plain, OBLIVIOUS, most=0.4),
        "blocked": plain[GREEDY][0.1],
        "coded offline": _worst(coded, PATTERNS, most=0.7),
    }


def _sweep(
    study: Study, name: str, label: str, settings: list[tuple[float, Setting]]
) -> tuple[_Sweep, _Sweep]:
    plain: _Sweep = {pattern: {} for pattern in PATTERNS}
    coded: _Sweep = {pattern: {} for pattern in PATTERNS}
    steps = [(x, setting, seed) for x, setting in settings for seed in study.seeds(_RUNS)]
    for x, setting, seed in study.each(label, steps):
        for sweep in plain, coded:
            trial = Trial(setting, seed, coded=sweep is coded)
            for pattern in PATTERNS:
                sweep[pattern].setdefault(x, []).append(trial.served(pattern))
    title = "Plain copies (solid) and coded stripes (dashed) at equal storage"
    study.charts.append(Chart(name, title, label, "Requests served", dict(plain), dict(coded)))
    return plain, coded


def _worst(
    sweep: Mapping[str, Curve], patterns: tuple[str, ...], least: float = 0, most: float = 1e9
) -> Samples:
    return worst(runs for each in patterns for x, runs in sweep[each].items() if least <= x <= most)
