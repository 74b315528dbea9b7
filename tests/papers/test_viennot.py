from dataclasses import replace
from random import Random

import numpy as np
import pytest

from boxnet.policy import granting, sourcing
from swarmlab.papers.flow import Wanted, most_stripes
from swarmlab.papers.viennot import allocation, growth, patterns
from swarmlab.papers.viennot.scheduler import AsWritten, Network
from swarmlab.papers.viennot.trials import Setting, Trial

SMALL = Setting(boxes=40, storage_videos=4, blocks=6, copies=3)


def test_coded_stripes_fill_the_same_storage_as_plain_copies():
    plain = allocation.plain_copies(100, 2, 15, 4, seed=1)
    coded = allocation.coded_stripes(plain, 100)
    assert set(np.bincount(plain.ravel())) == {2 * 15}
    for before, after in zip(plain, coded, strict=True):
        assert sorted(before.ravel()) == sorted(after[after < 100])
        assert (after < 100).any(axis=1).sum() == 4 * 15


def test_four_copies_serve_every_box_under_random_requests():
    assert Trial(Setting(copies=4), 0).served("random") >= 97
    assert Trial(Setting(copies=1), 0).served("random") < 70


@pytest.mark.parametrize("pattern", patterns.PATTERNS)
def test_six_copies_serve_every_box(pattern):
    assert Trial(Setting(copies=6), 0).served(pattern) >= 100


def test_skewed_requests_defeat_the_rules_as_written():
    assert Trial(Setting(copies=6), 0).served("Zipf", AsWritten) < 80


def test_coded_stripes_outlast_plain_copies_when_most_boxes_are_offline():
    plain, coded = (Trial(Setting(offline=0.7), 0, coded=each) for each in (False, True))
    assert plain.served("random") < plain.active / 2
    assert coded.served("random") >= coded.active


@pytest.mark.parametrize("coded", [False, True])
@pytest.mark.parametrize("pattern", ["random", "Zipf"])
def test_no_scheduler_passes_the_maximum_flow(pattern, coded):
    for seed in range(2):
        trial = Trial(replace(SMALL, copies=2), seed, coded=coded)
        assert 0 < trial.served(pattern) <= trial.optimum(pattern) <= trial.most_requests


def test_renegotiation_leaves_every_viewer_whole_and_no_uplink_overdrawn():
    holders = allocation.coded_stripes(allocation.plain_copies(40, 4, 6, 10, seed=0), 40)
    network = Network(holders, 6, [7] * 40, Random(0), renegotiate=True)
    for box, video in enumerate(patterns.requests("Zipf", len(holders), 40, seed=0)):
        assert network.request(box, video, now=box)
    grants = [grant for given in network.given for grant in given]
    assert max(map(len, network.given)) == 7
    assert len({(grant.box, grant.stripe) for grant in grants}) == len(grants) == 40 * 6


def test_a_crowd_grows_as_fast_as_upload_less_one_slot_and_no_faster_than_upload():
    assert growth.keeps_up(200, 7, 4, 6 / 4, Random(0))
    assert not growth.keeps_up(200, 7, 4, 7 / 4, Random(0))


def test_the_model_obeys_the_products_granting(monkeypatch):
    monkeypatch.setattr(granting, "decide", lambda *_: granting.Decision(granting.Rule.FULL))
    assert Trial(SMALL, 0).served("random") == 0


def test_the_model_obeys_the_products_search(monkeypatch):
    monkeypatch.setattr(
        sourcing, "choose_granter", lambda caches, holders, *_: (caches or holders)[0]
    )
    assert Trial(Setting(copies=6), 0).served("Zipf") < 90


def test_a_stripe_held_twice_counts_once_in_the_flow():
    assert most_stripes([Wanted(2, {0: [0, 1]})], [5, 5]) == 1
    assert most_stripes([Wanted(2, {0: [0]}, whole=[1]), Wanted(3, {}, whole=[1])], [1, 3]) == 4
