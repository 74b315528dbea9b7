"""Figures 5 to 8 and 12, the popularity shock, and coded stripes in the same setting."""

from collections.abc import Callable, Sequence
from random import Random

from swarmlab.papers.dyaberi import coded, evening
from swarmlab.papers.dyaberi.evening import zipf
from swarmlab.papers.study import Chart, Study, differences, mean
from tracker.planning import dyaberi
from tracker.planning.dyaberi import Placement

_EVENINGS = 40
_CAPACITY = 2
# The paper does not say what load its solver was told. Its examples have 2 and 10 for each box.
_LOAD_PER_BOX, _LIGHT_LOAD_PER_BOX = 4, 2
_VIEWING = (0.3, 0.5, 0.7, 1.0)
_EXPONENTS = (0.75, 1.0, 1.25, 1.5)
_FALL = "Fall in server load"

_Placer = Callable[[Random], Placement]


def run(study: Study) -> None:
    _small_example(study)
    _community(study, *((4, 12) if study.quick else (40, 120)))
    _exponents(study, *((3, 6) if study.quick else (25, 50)))


def _small_example(study: Study) -> None:
    popularity, boxes = zipf(20), 3 if study.quick else 10
    for load in study.each("Solving for 10 boxes", (20, 100)):
        placement = dyaberi.solve(popularity, boxes, _CAPACITY, load, study.seed)
        study.found[f"objective {load}"] = [dyaberi.objective(popularity, placement, load)]
        study.found[f"copies {load}"] = [sum(0 in box for box in placement)]


def _community(study: Study, boxes: int, titles: int) -> None:
    popularity = zipf(titles)
    [best] = [_solve(study, each, boxes) for each in study.each("Solving for 40", [popularity])]
    placers: dict[str, _Placer] = {
        "optimised": _fixed(best),
        "weighted": _at_random(popularity, boxes),
        "uniform": _at_random([1.0] * titles, boxes),
    }
    falls = {
        name: {viewing: _falls(study, place, popularity, viewing) for viewing in _VIEWING}
        for name, place in study.each("Evenings", placers.items())
    }
    study.found |= {name: falls[name][1.0] for name in placers}
    study.found["advantage"] = differences(falls["optimised"][1.0], falls["weighted"][1.0])
    for name in "optimised", "weighted":
        study.found[f"{name} 70"] = falls[name][0.7]
    light = dyaberi.solve(popularity, boxes, _CAPACITY, _LIGHT_LOAD_PER_BOX * boxes, study.seed)
    study.parts["optimised"] = {
        "solved for half the load": mean(_falls(study, _fixed(light), popularity))
    }
    shocked = [_falls(study, placers[n], popularity, shock=0.05) for n in ("optimised", "weighted")]
    study.found["shock loss"] = differences(falls["optimised"][1.0], shocked[0])
    study.found["shock advantage"] = differences(*shocked)
    title = f"Whole titles on {boxes} boxes, in the paper's simulation"
    study.charts.append(Chart("viewing", title, "Share of boxes viewing", _FALL, falls))
    _coded(study, popularity, best)


def _coded(study: Study, popularity: Sequence[float], best: Placement) -> None:
    whole: dict[float, list[float]] = {}
    striped: dict[float, list[float]] = {}
    for viewing in study.each("Coded stripes", _VIEWING):
        evenings = [
            evening.draw_requests(popularity, len(best), viewing, Random(seed))
            for seed in study.seeds(_EVENINGS)
        ]
        planned = coded.planned(popularity, len(best), _CAPACITY, viewing)
        for curve, kept in (whole, coded.as_stripes(best)), (striped, planned):
            curve[viewing] = [coded.best_fall(kept, requests) for requests in evenings]
    study.found["coded"] = differences(striped[0.7], whole[0.7])
    curves = {"whole titles, by equation 1": whole, "coded stripes, by the tracker": striped}
    title = "Equal storage, allocations alone, ideal scheduling"
    study.charts.append(Chart("coded", title, "Share of boxes viewing", _FALL, curves))


def _exponents(study: Study, boxes: int, titles: int) -> None:
    plans = {
        exponent: _solve(study, zipf(titles, exponent), boxes)
        for exponent in study.each("Solving for 25 boxes", _EXPONENTS)
    }
    falls: dict[str, dict[float, list[float]]] = {}
    for exponent in study.each("Exponents", _EXPONENTS):
        placers = {
            "planned for the true exponent": _fixed(plans[exponent]),
            "planned for 1": _fixed(plans[1.0]),
            "weighted for 1": _at_random(zipf(titles), boxes),
        }
        for name, place in placers.items():
            falls.setdefault(name, {})[exponent] = _falls(study, place, zipf(titles, exponent))
    rivals = _fixed(plans[1.0]), _at_random(zipf(titles), boxes)
    shocked = [_falls(study, place, zipf(titles), shock=0.1) for place in rivals]
    study.found["small shock advantage"] = differences(*shocked)
    knowing, assuming, _ = falls.values()
    study.found["flat"] = assuming[0.75]
    study.found["steep"] = max(
        (differences(knowing[each], assuming[each]) for each in (1.25, 1.5)), key=mean
    )
    title = f"Whole titles on {boxes} boxes, when popularity is misjudged"
    study.charts.append(Chart("exponent", title, "Zipf exponent of requests", _FALL, falls))


def _solve(study: Study, popularity: Sequence[float], boxes: int) -> Placement:
    return dyaberi.solve(popularity, boxes, _CAPACITY, _LOAD_PER_BOX * boxes, study.seed)


def _fixed(placement: Placement) -> _Placer:
    return lambda _: placement


def _at_random(weights: Sequence[float], boxes: int) -> _Placer:
    return lambda random: evening.random_placement(weights, boxes, _CAPACITY, random)


def _falls(
    study: Study, place: _Placer, weights: Sequence[float], viewing: float = 1, shock: float = 0
) -> list[float]:
    """One figure for each evening. Every placement meets the same requests."""
    falls = []
    for seed in study.seeds(_EVENINGS):
        random, placement = Random(seed), place(Random(f"placement {seed}"))
        views = evening.shocked(weights, shock, Random(f"shock {seed}"))
        requests = evening.draw_requests(views, len(placement), viewing, random)
        falls.append(evening.fall_in_server_load(placement, requests, random))
    return falls
