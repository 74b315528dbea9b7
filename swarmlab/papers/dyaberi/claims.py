"""Sections 3.3 and 4. An objective may be a little better than the paper's; the falls in server
load may be off by 5 points, since the paper averages only five evenings."""

from swarmlab.papers.verdicts import Claim, about

_POINTS = 0.05

_WEIGHTED = (
    "The paper averages five evenings, and single evenings differ by about 6 points, so its "
    "figure may be partly chance."
)
_FORWARDING = (
    "Viewers here start together and fetch in order, so they have little to pass on, and "
    "allocations alone cannot deliver more. The paper does not give its start times; staggered "
    "ones let viewers of a popular title serve each other."
)

CLAIMS = {
    "objective 20": Claim("Equation 1 for 10 boxes at load 20", 0.557, 0.547, 0.5575, ".2%"),
    "objective 100": Claim("Equation 1 for 10 boxes at load 100", 0.795, 0.785, 0.7955, ".2%"),
    "copies 20": about("Copies of the top title at load 20", 4, 0, ".0f"),
    "copies 100": about("Copies of the top title at load 100", 7, 0, ".0f"),
    "optimised": about("Fall in server load with 40 boxes: optimised", 0.5, _POINTS),
    "weighted": about(
        "Fall in server load with 40 boxes: weighted random", 0.405, _POINTS, cause=_WEIGHTED
    ),
    "uniform": about("Fall in server load with 40 boxes: uniform random", 0.15, _POINTS),
    "advantage": about(
        "Optimised less weighted random, with all viewing", 0.095, _POINTS, cause=_WEIGHTED
    ),
    "optimised 70": about("Fall with 70% viewing: optimised", 0.67, _POINTS, cause=_FORWARDING),
    "weighted 70": about(
        "Fall with 70% viewing: weighted random", 0.63, _POINTS, cause=_FORWARDING
    ),
    "flat": about("Fall with 25 boxes, planned for Zipf 1, at Zipf 0.75", 0.44, _POINTS),
    "steep": Claim(
        "Gain from knowing that the exponent is 1.25 or 1.5, not 1",
        0.02,
        most=0.03,
        cause=_FORWARDING,
    ),
    "shock loss": about(
        "What the optimised plan loses when 5% of titles get 5 times the views", 0.02, 0.015
    ),
    "shock advantage": about(
        "Optimised less weighted random in that shock", 0.06, 0.03, cause=_WEIGHTED
    ),
    "small shock advantage": about(
        "The same with 25 boxes, when 10% of titles are lifted", 0.04, 0.03, cause=_WEIGHTED
    ),
    "coded": Claim(
        "Coded stripes by the tracker's planner less optimised whole titles, at 70% viewing",
        None,
        0.02,
    ),
}
