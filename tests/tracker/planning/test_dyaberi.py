import math
from itertools import combinations, product
from random import Random

import pytest

from boxnet.errors import BoxnetError
from tracker.planning import dyaberi


def shares(weights):
    return [weight / sum(weights) for weight in weights]


def by_the_equations(popularity, placement, load):
    """Equations 1, 5 and 8 as printed, with F found by bisection. Also 1 - sum(Y)."""
    served = [[] for _ in popularity]
    for box in placement:
        low, high = 0.0, 1.0
        for _ in range(50):
            free = (low + high) / 2
            chances = {title: free * (1 - sum(served[title])) for title in box}
            busy = load * sum(popularity[title] * chance for title, chance in chances.items())
            low, high = (free, high) if free < math.exp(-busy) else (low, free)
        for title, chance in chances.items():
            served[title].append(chance)
    pairs = zip(popularity, served, strict=True)
    return sum(share * math.prod(1 - chance for chance in chances) for share, chances in pairs)


@pytest.mark.parametrize("load", [0, 0.5, 20, 5000])
def test_the_objective_follows_the_equations(load):
    random = Random(1)
    popularity = shares([0, *(random.random() for _ in range(7))])
    placement = [random.sample(range(8), random.randrange(4)) for _ in range(9)]
    ours = dyaberi.objective(popularity, placement, load)
    assert ours == pytest.approx(by_the_equations(popularity, placement, load))


@pytest.mark.parametrize(
    ("boxes", "titles", "capacity", "load"),
    [(3, 5, 2, 1), (3, 5, 2, 20), (5, 4, 1, 8), (3, 3, 3, 4), (2, 6, 3, 100), (1, 1, 2, 3)],
)
def test_small_cases_match_exhaustive_search(boxes, titles, capacity, load):
    random = Random(load)
    popularity = shares([random.random() ** 2 for _ in range(titles)])
    choices = [box for size in range(capacity + 1) for box in combinations(range(titles), size)]
    best = min(dyaberi.objective(popularity, each, load) for each in product(choices, repeat=boxes))
    found = dyaberi.solve(popularity, boxes, capacity, load)
    assert len(found) == boxes and all(tuple(sorted(box)) in choices for box in found)
    assert dyaberi.objective(popularity, found, load) == pytest.approx(best, abs=1e-6)


@pytest.mark.parametrize(
    ("boxes", "titles", "load", "most"),
    [(10, 20, 20, 0.557), (10, 20, 100, 0.795), (40, 120, 80, 0.548)],
)
@pytest.mark.long
def test_the_papers_examples(boxes, titles, load, most):
    popularity = shares([1 / rank for rank in range(1, titles + 1)])
    found = dyaberi.solve(popularity, boxes, 2, load)
    assert all(len(set(box)) == len(box) <= 2 for box in found)
    assert by_the_equations(popularity, found, load) <= most


def test_a_problem_too_large_is_refused():
    with pytest.raises(BoxnetError, match="at most 2000 copies"):
        dyaberi.solve([0.5, 0.5], 1001, 2, 1)
