from functools import cache
from random import Random
from statistics import median

import pytest

from swarmlab.papers.annapureddy.experiments import POLICIES
from swarmlab.papers.annapureddy.mesh import Mesh, sustainable
from swarmlab.papers.annapureddy.policies import Coded
from swarmlab.papers.annapureddy.scenarios import scenarios


@cache
def rate(policy, scenario="staying"):
    mesh = Mesh(scenarios(50)[scenario], POLICIES[policy](50, 100), seed=0).run()
    return median(mesh.playback_rates(24))


def test_the_rate_is_set_by_the_longest_wait():
    assert sustainable([(3, 0), (12, 4), (14, 10)], setup_rounds=4, blocks=20) == 0.5
    assert sustainable([(5, 0), (6, 10)], setup_rounds=4, blocks=20) == 0


def test_the_naive_policies_come_in_the_papers_order():
    assert rate("random") < 0.05 < rate("sequential") < rate("segment-random")


def test_coding_and_prefetching_each_help_a_flash_crowd():
    assert rate("local-rarest") < rate("coded") < rate("coded, 90/10")


def test_the_servers_ledger_helps_with_and_without_coding():
    assert rate("local-rarest, server's ledger") > rate("local-rarest")
    assert rate("coded, 90/10, server's ledger") > rate("coded, 90/10")


def test_the_server_replaces_blocks_that_vanished():
    assert rate("coded, 90/10, server's ledger", "departures") > 0.7


@pytest.mark.parametrize("name", ["local-rarest", "coded"])
def test_a_fast_node_asks_for_nothing_twice_in_a_round(name):
    policy, random, coming = POLICIES[name](3, 20), Random(0), []
    for block in range(20):
        policy.seed(1, block)
    for _ in range(20):
        coming.append(policy.choose(2, [1], [1], random)[1])
        policy.expect(2, coming[-1])
    assert policy.choose(0, [2], [2], random) is None
    for block in coming:
        policy.receive(2, block)
    assert policy.ready[2] == 20


def test_coding_adds_little_once_a_copy_has_spread():
    plain = rate("local-rarest, 90/10", "spread")
    assert rate("coded, 90/10", "spread") == pytest.approx(plain, rel=0.1)


def test_recoding_passes_on_no_more_rank_than_the_source_has():
    policy, random, received = Coded(3, 20), Random(0), 0
    for block in 0, 4, 7:
        policy.seed(1, block)
    while choice := policy.choose(2, [1], [1], random):
        policy.expect(2, choice[1])
        received += 1
    assert (received, policy.ready[2]) == (3, 0)
