from random import Random
from statistics import fmean

import pytest
from scipy.integrate import quad

from swarmlab.papers.garbacki import closed_forms, swarm
from swarmlab.papers.garbacki.strategies import biased_random, earliest_first


def share(upload, strategy=biased_random, *, bartering=True, helper_boxes=0):
    return fmean(
        swarm.Swarm(upload, strategy, seed, bartering, 120, helper_boxes).server_share(20)
        for seed in range(2)
    )


@pytest.mark.parametrize("ratio", [1.1, 2, 5])
def test_equation_1_is_the_integral_that_its_stated_cause_names(ratio):
    assert closed_forms.entropy(ratio) == pytest.approx(
        quad(lambda x: (1 - x) / (ratio - x), 0, 1)[0]
    )


def test_simulated_entropy_falls_as_upload_grows():
    scarce, ample = (closed_forms.simulate_entropy(r, 60, 10, Random(0)) for r in (1.1, 5))
    assert scarce.of_pairs > ample.of_pairs
    assert scarce.of_requests > ample.of_requests


@pytest.mark.parametrize("helpers", [0, 2, 5, 20])
def test_equation_2_holds(helpers):
    simulated = closed_forms.simulate_bartering_upload(swarm.UPLOAD, swarm.DOWNLOAD, helpers)
    assert simulated == pytest.approx(swarm.exclusive_upload(helpers), rel=0.01)


def test_helpers_pay_only_past_the_breaking_point():
    assert share(swarm.exclusive_upload(4)) > 0.8
    assert share(swarm.exclusive_upload(24)) < 0.4


def test_biased_random_beats_earliest_first():
    upload = swarm.exclusive_upload(16)
    assert share(upload) < share(upload, earliest_first) - 0.05


def test_helper_boxes_give_more_than_they_take():
    alone, helped = (share(swarm.UPLOAD, bartering=False, helper_boxes=each) for each in (0, 4))
    assert helped < alone - 0.2


def test_the_crowd_has_the_papers_peak_and_mean():
    crowd = [swarm.expected_viewers(step / 1000) for step in range(1000)]
    assert [fmean(crowd), max(crowd), swarm.expected_viewers(-1)] == pytest.approx(
        [5, 8, 0.4], 0.01
    )
