from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from boxnet.policy.granting import Decision, Grant, Rule, decide, flip


def grants(text):
    """'z:v0@5' is a grant to box z of video v, stripe 0, at position 5."""
    return [
        Grant(each[0], each[2], int(each[3]), int(each.partition("@")[2]), 1)
        for each in text.split()
    ]


# This box has 3 slots. Box y asks for stripe 0 of video v at position 10.
ASKED = grants("y:v0@10")[0]
CASES = [
    # given                     own position, rule, displaced
    ("z:v0@5 a:w0@0", None, Rule.STRIPE_ALREADY_GIVEN, None),
    ("z:v0@5", None, Rule.HAS_CAPACITY, None),
    ("z:v1@5", None, Rule.HAS_CAPACITY, None),
    ("z:v1@5 z:v2@5", None, Rule.HAS_CAPACITY, None),
    ("z:v0@5", 20, Rule.HAS_CAPACITY, None),
    ("z:v0@15 a:w0@0", 20, Rule.HAS_CAPACITY, None),
    ("a:w0@0 a:w1@0 a:w2@0", None, Rule.NOT_VIEWING, None),
    ("a:w0@0 a:w1@0 a:w2@0", 10, Rule.NOT_AHEAD, None),
    ("z:v0@5 a:w1@0 a:w1@0", 20, Rule.DISPLACES_OTHER_VIDEO, "a:w1@0"),
    ("z:v0@5 x:v1@2 a:w0@0", 20, Rule.DISPLACES_VIEWER_BEHIND, "x:v1@2"),
    ("z:v0@10 x:v1@15 a:w0@0", 20, Rule.FULL, None),
    # The last slot is the allocation's.
    ("z:v0@15 x:v1@15", 20, Rule.FULL, None),
    ("z:v0@15 x:v1@2", 20, Rule.DISPLACES_VIEWER_BEHIND, "x:v1@2"),
    # A box is not displaced in its own favour.
    ("y:v1@2 y:v2@2", 20, Rule.FULL, None),
]


@pytest.mark.parametrize(("text", "position", "rule", "displaced"), CASES)
def test_the_seven_rules(text, position, rule, displaced):
    decision = decide(ASKED, grants(text), 3, position, Random(0))
    assert decision == Decision(rule, grants(displaced)[0] if displaced else None)


@pytest.mark.parametrize(
    ("rule", "referred"),
    [
        (Rule.NOT_AHEAD, "u"),
        (Rule.DISPLACES_VIEWER_BEHIND, "y"),
        (Rule.FULL, "x"),
        (Rule.NOT_VIEWING, None),
        (Rule.HAS_CAPACITY, None),
    ],
)
def test_flipping_goes_up_to_the_newcomer_or_down(rule, referred):
    given_grants = grants("z:v0@5 x:v1@15 a:w0@99")
    assert flip(Decision(rule), ASKED, given_grants, ["y", "u"], Random(0)) == referred


asks = st.builds(
    Grant,
    st.sampled_from("abcd"),
    st.sampled_from("vwx"),
    st.integers(0, 15),
    st.integers(0, 30),
    st.just(0),
)


@settings(derandomize=True, max_examples=100, deadline=None)
@given(st.lists(asks, max_size=40), st.integers(0, 12))
def test_promises_never_pass_the_budget(sequence, budget):
    rates, given_grants = {"v": 2, "w": 1, "x": 3}, []
    for ask in sequence:
        ask = Grant(ask.box, ask.video, ask.stripe, ask.position, rates[ask.video])
        decision = decide(ask, given_grants, budget, 25 if ask.video == "v" else None, Random(0))
        if decision.displaced:
            given_grants.remove(decision.displaced)
        if decision.rule.accepts:
            given_grants.append(ask)
        assert sum(grant.rate for grant in given_grants) <= budget
        viewed = sum(grant.rate for grant in given_grants if grant.video == "v")
        assert viewed <= max(0, budget - 1)
