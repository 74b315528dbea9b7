from random import Random
from statistics import fmean

import pytest

from swarmlab.papers.dyaberi import coded, evening
from swarmlab.papers.dyaberi.claims import CLAIMS
from swarmlab.papers.verdicts import Verdict
from tracker.planning import dyaberi

POPULARITY = evening.zipf(120)


def mean_fall(weights):
    return fmean(
        evening.fall_in_server_load(
            evening.random_placement(weights, 40, 2, random),
            evening.draw_requests(POPULARITY, 40, 1, random),
            random,
        )
        for random in map(Random, range(4))
    )


@pytest.mark.parametrize(
    ("placement", "fall"),
    [([[0], []], 1), ([[], []], 0), ([[], [0]], 0.5), ([[], [0], [0]], 1), ([[], [1]], 0)],
)
def test_each_holder_gives_a_lone_viewer_half_the_bitrate(placement, fall):
    assert evening.fall_in_server_load(placement, {0: 0}, Random(0)) == pytest.approx(
        fall, abs=0.01
    )
    assert coded.best_fall(coded.as_stripes(placement), {0: 0}) == fall


def test_the_papers_objective_at_load_20():
    popularity = evening.zipf(20)
    objective = dyaberi.objective(popularity, dyaberi.solve(popularity, 10, 2, 20), 20)
    assert Verdict(CLAIMS["objective 20"], [objective]).holds


def test_weighted_random_far_outdoes_uniform_random():
    assert mean_fall(POPULARITY) > 0.35
    assert mean_fall([1] * 120) < 0.25


def test_coded_stripes_outdo_whole_titles_at_equal_storage():
    striped = coded.planned(POPULARITY, 40, 2, 0.7)
    whole = coded.as_stripes(evening.random_placement(POPULARITY, 40, 2, Random(0)))
    assert max(sum(map(int.bit_count, box.values())) for box in striped) <= 2 * 16
    requests = evening.draw_requests(POPULARITY, 40, 0.7, Random(0))
    assert coded.best_fall(striped, requests) > coded.best_fall(whole, requests) + 0.05
