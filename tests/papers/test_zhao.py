import heapq
from collections import Counter
from random import Random

import numpy as np
import pytest

from boxnet.policy import rates, tuning
from swarmlab.papers.zhao import seeking, snapshot
from swarmlab.papers.zhao.channels import FOUR_VIEWERS, WORKED, worked_examples, worst_rates

PEERS = 1000


@pytest.fixture(scope="module")
def neighbours():
    return snapshot.uniform_neighbours(range(900), PEERS, 100, 70, Random(0))


def test_worked_examples():
    assert worked_examples() == pytest.approx(WORKED, abs=0.00005)


def test_a_knowing_tracker_passes_over_peers_without_upload():
    drawn = snapshot.knowing_first(np.array([[2, 0, 3, 1]]), np.array([1.0, 1, 0, 1]))
    assert drawn.tolist() == [[0, 3, 1, 2]]


def test_neighbours_are_distinct_and_ahead(neighbours):
    assert all(len(set(row)) == 70 and min(row) > peer for peer, row in enumerate(neighbours))


@pytest.mark.parametrize(("count", "succeeds"), [(70, True), (10, False)])
def test_ten_log_n_neighbours_bring_every_peer_the_target(neighbours, count, succeeds):
    random = np.random.default_rng(0)
    links = snapshot.effective(neighbours[:, :count], PEERS, random)
    upload = snapshot.uploads(PEERS, 0.9, random)
    got = snapshot.download_rates(links, upload)
    assert (got.min() >= snapshot.TARGET) == succeeds
    assert got.sum() == pytest.approx(upload[np.unique(links[links < PEERS])].sum())


def test_the_adaptive_variant_caps_followers():
    links = snapshot.adaptive_links(PEERS, 100, 20, np.random.default_rng(0))
    assert np.bincount(links[links < PEERS]).max() == 18


def test_boxnets_choice_succeeds_with_far_fewer_neighbours():
    worst_rate, mean_neighbours = snapshot.boxnet_choice(PEERS, 0.9, seed=0)
    assert worst_rate >= snapshot.TARGET
    assert mean_neighbours < 35


def least_part(followers: int, random: Random) -> float:
    """The least part of an uplink, over an even one, under boxnet's order of sending.

    Followers have different leads, all safe, and each keeps one block asked for.
    """
    blocks, block_seconds = 100 * followers, 0.01
    leads = [
        random.uniform(tuning.SAFE_LEAD_SECONDS, tuning.MAX_LEAD_SECONDS) for _ in range(followers)
    ]

    def request(follower: int, now: float) -> tuple[tuple[rates.Urgency, float], int]:
        return rates.send_rank(now, leads[follower], promised=False), follower

    queue, sent = sorted(request(each, 0.0) for each in range(followers)), Counter[int]()
    for block in range(1, blocks + 1):
        follower = queue[0][1]
        sent[follower] += 1
        heapq.heapreplace(queue, request(follower, block * block_seconds))
    return min(sent[each] for each in range(followers)) * followers / blocks


def test_an_uplink_is_shared_evenly_among_safe_followers():
    assert least_part(8, Random(0)) >= 0.98


def test_helpers_lift_the_channels_that_lack_upload():
    helped, alone = (worst_rates(FOUR_VIEWERS, 1, 0, helped=each) for each in (True, False))
    assert min(helped) >= 1 > max(alone)


def test_fetching_a_skipped_scene_helps_but_not_enough_to_fetch_most_of_it():
    neighbours = snapshot.uniform_neighbours(range(1800), 2000, 100, 70, Random(0))
    benefits = seeking.benefits(neighbours, 2000, seed=0)
    assert 0 < benefits[-1] < seeking.cost(seeking.SHARES[-1])
