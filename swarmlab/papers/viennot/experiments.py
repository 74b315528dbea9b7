"""Figures 2 to 5, each with plain copies and with coded stripes at equal storage."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace

from swarmlab.papers.study import Chart, Curve, Study, mean, worst
from swarmlab.papers.viennot.growth import fastest_growth
from swarmlab.papers.viennot.patterns import GREEDY, OBLIVIOUS, PATTERNS
from swarmlab.papers.viennot.scheduler import AsWritten
from swarmlab.papers.viennot.trials import Setting, Trial

_RUNS, _COPIES_RUNS, _OFFLINE_RUNS = 4, 10, 40
_COPIES = (1, 2, 3, 4, 6, 10, 15)
_BLOCKS = (2, 4, 8, 15, 25)
_COPIES_LABEL, _SERVED = "Copies of each video, k", "Requests served"
_Sweep = dict[str, dict[float, list[float]]]  # pattern -> x -> requests served in each run


def run(study: Study) -> None:
    base = Setting(boxes=20, storage_videos=4, blocks=4) if study.quick else Setting()
    _copies(study, base)
    _stripes_and_variance(study, base)
    _offline(study, base)
    _renegotiation(study, base)
    for seed in study.each("Growth of a crowd", study.seeds(1)):
        study.found["growth"] = [fastest_growth(10 * base.boxes, 22, 15, seed)]


def _copies(study: Study, base: Setting) -> None:
    settings = [(k, replace(base, copies=k)) for k in _COPIES]
    plain, coded = _sweep(study, "copies", _COPIES_LABEL, settings, _COPIES_RUNS)
    _record(study, "six copies", plain, PATTERNS, least=6)
    _record(study, "four copies", plain, OBLIVIOUS[:3], least=4)
    _record(study, "coded copies", coded, PATTERNS, least=2, most=2)
    _record(study, "coded four", coded, PATTERNS, least=4, most=4)
    _record(study, "coded three", coded, PATTERNS, least=3)
    most = Trial(base, 0).most_requests
    served = worst(runs for k, runs in plain["random"].items() if k >= 10)
    study.found["ten copies"] = [each / most for each in served]
    trials = [Trial(replace(base, copies=6), seed) for seed in study.seeds(_COPIES_RUNS)]
    written: _Sweep = {
        pattern: {6: [trial.served(pattern, AsWritten) for trial in trials]}
        for pattern in study.each("Section 5.2 as written", PATTERNS)
    }
    _record(study, "as written", written, PATTERNS)
    of_optimum: _Sweep = {
        pattern: {
            6: [n / t.optimum(pattern) for n, t in zip(plain[pattern][6], trials, strict=True)]
        }
        for pattern in study.each("Maximum flow", OBLIVIOUS)
    }
    _record(study, "optimum", of_optimum, OBLIVIOUS)


def _stripes_and_variance(study: Study, base: Setting) -> None:
    by_blocks = ((s, replace(base, blocks=s)) for s in _BLOCKS)
    plain, _ = _sweep(study, "stripes", "Stripes needed, s", by_blocks)
    _record(study, "stripes", plain, OBLIVIOUS)
    by_deviation = ((each, replace(base, deviation=each)) for each in (0.05, 0.25, 0.5, 1.0))
    plain, _ = _sweep(study, "variance", "Standard deviation of upload / mean", by_deviation)
    _record(study, "small variance", plain, OBLIVIOUS, most=0.05)
    _record(study, "large variance", plain, OBLIVIOUS, least=1.0)


def _offline(study: Study, base: Setting) -> None:
    settings = ((each, replace(base, offline=each)) for each in (0.1, 0.25, 0.4, 0.55, 0.7, 0.85))
    sweeps = _sweep(study, "offline", "Share of boxes offline", settings)
    plain, coded = (_per_active_box(sweep, base) for sweep in sweeps)
    study.found["blocked"] = plain[GREEDY][0.1]
    # A run is served whole or fails early, so the paper's limit takes many runs to judge.
    trials = [Trial(replace(base, offline=0.4), seed) for seed in study.seeds(_OFFLINE_RUNS)]
    whole: _Sweep = {}
    for pattern in study.each("40% offline", OBLIVIOUS):
        plain[pattern][0.4] = [trial.served(pattern) / trial.active for trial in trials]
        whole[pattern] = {0.4: [float(each >= 1) for each in plain[pattern][0.4]]}
    _record(study, "offline", plain, OBLIVIOUS, most=0.4)
    _record(study, "offline runs", whole, OBLIVIOUS)
    _record(study, "coded offline", coded, PATTERNS, most=0.7)


def _renegotiation(study: Study, base: Setting) -> None:
    settings = ((k, replace(base, copies=k, renegotiate=True)) for k in (2, 3, 6, 10))
    plain, coded = _sweep(study, "seven-rules", "Copies, k, with all seven rules", settings)
    _record(study, "renegotiated", plain, PATTERNS, least=6)
    _record(study, "coded renegotiated", coded, PATTERNS, least=3)


def _sweep(
    study: Study,
    name: str,
    label: str,
    settings: Iterable[tuple[float, Setting]],
    runs: int = _RUNS,
) -> tuple[_Sweep, _Sweep]:
    plain: _Sweep = {pattern: {} for pattern in PATTERNS}
    coded: _Sweep = {pattern: {} for pattern in PATTERNS}
    steps = [(x, setting, seed) for x, setting in settings for seed in study.seeds(runs)]
    for x, setting, seed in study.each(label, steps):
        for sweep in plain, coded:
            trial = Trial(setting, seed, coded=sweep is coded)
            for pattern in PATTERNS:
                sweep[pattern].setdefault(x, []).append(trial.served(pattern))
    title = "Plain copies (solid) and coded stripes (dashed) at equal storage"
    study.charts.append(Chart(name, title, label, _SERVED, plain, coded))
    return plain, coded


def _per_active_box(by_offline: _Sweep, base: Setting) -> _Sweep:
    return {
        pattern: {
            offline: [served / round(base.boxes * (1 - offline)) for served in runs]
            for offline, runs in curve.items()
        }
        for pattern, curve in by_offline.items()
    }


def _record(
    study: Study,
    key: str,
    sweep: Mapping[str, Curve],
    patterns: Iterable[str],
    least: float = 0,
    most: float = math.inf,
) -> None:
    """The worst point from `least` to `most`, for each pattern and over all."""
    lowest = {
        pattern: worst(runs for x, runs in sweep[pattern].items() if least <= x <= most)
        for pattern in patterns
    }
    study.found[key] = worst(lowest.values())
    study.parts[key] = {pattern: mean(runs) for pattern, runs in lowest.items()}
