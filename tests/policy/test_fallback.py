import pytest

from boxnet import bits
from boxnet.policy.fallback import Room, Rule, Segment, Situation, decide

# Stripes 0 to 11 have come, and no box offers more. The viewer is alone, and the server is idle.
SEGMENT = Segment(
    due_seconds=5,
    missing=4,
    unasked=4,
    wanted=bits.span(12, 64),
    assured=0,
    asked_of_boxes=0,
    in_swarm=bits.span(0, 12),
    uncovered=4,
    claim_failed=False,
    is_next=False,
    too_far=False,
)
SITUATION = Situation(
    margin_seconds=0.5,
    starting=False,
    pressed=False,
    in_crowd=False,
    others_ahead_seconds=[],
    searching=False,
    server_busy=False,
    stuck=False,
    downlink_full=False,
)
ROOM = Room(downlink=20, server=20, one_segment=16, claimed=0)
LATE, STARTS = {"due_seconds": 0.4}, {"due_seconds": 0.8, "starting": True}
OFFERED = {"in_swarm": bits.EVERY, "uncovered": -48}
PENDING = {"asked_of_boxes": 0b11 << 12, "unasked": 2}
BUSY_CROWD = {"server_busy": True, "in_crowd": True}
CASES = [
    # what differs, the rule, the stripes asked for, the blocks claimed
    (LATE, Rule.LAST_SAFE_MOMENT, [12, 13, 14, 15], 0),
    (LATE | OFFERED | {"unasked": 0, "downlink": 0}, Rule.LAST_SAFE_MOMENT, [12, 13, 14, 15], 0),
    (LATE | {"assured": 0b101 << 12}, Rule.LAST_SAFE_MOMENT, [13, 15], 0),
    (LATE | {"assured": bits.span(12, 16)}, Rule.ALREADY_ASKED, [], 0),
    (LATE | PENDING, Rule.LAST_SAFE_MOMENT, [12, 13, 14, 15], 0),
    (LATE | PENDING | {"downlink_full": True}, Rule.LAST_SAFE_MOMENT, [14, 15], 0),
    (LATE | {"one_segment": 0, "server": 0}, Rule.NO_ROOM, [], 0),
    (
        LATE | {"one_segment": 0, "server": 0, "is_next": True},
        Rule.LAST_SAFE_MOMENT,
        [12, 13, 14, 15],
        0,
    ),
    (LATE | {"server_busy": True}, Rule.LAST_SAFE_MOMENT, [12, 13, 14, 15], 0),
    (LATE | BUSY_CROWD | OFFERED | PENDING | {"server": 1}, Rule.IF_SERVER_HAS_TIME, [14], 0),
    (LATE | BUSY_CROWD | {"claim_failed": True, "server": 1}, Rule.IF_SERVER_HAS_TIME, [12], 3),
    (LATE | BUSY_CROWD | {"downlink": 0}, Rule.CLAIM_A_SHARE, [], 4),
    (LATE | BUSY_CROWD, Rule.CLAIM_A_SHARE, [], 4),
    (LATE | BUSY_CROWD | {"stuck": True}, Rule.LAST_SAFE_MOMENT, [12, 13, 14, 15], 0),
    ({"unasked": 0}, Rule.ALREADY_ASKED, [], 0),
    (OFFERED, Rule.BOXES_HAVE_IT, [], 0),
    ({"due_seconds": 9, "others_ahead_seconds": [7]}, Rule.OTHERS_GO_FIRST, [], 0),
    ({"searching": True}, Rule.LOOK_FURTHER, [], 0),
    ({"too_far": True}, Rule.LOOK_FURTHER, [], 0),
    ({"downlink": 0}, Rule.NO_ROOM, [], 0),
    ({"starting": True, "one_segment": 0}, Rule.NO_ROOM, [], 0),
    ({"pressed": True, "claimed": 16}, Rule.NO_ROOM, [], 0),
    ({"server": 0}, Rule.NO_ROOM, [], 0),
    (BUSY_CROWD | {"one_segment": 0}, Rule.NO_ROOM, [], 0),
    ({"in_crowd": True, "others_ahead_seconds": [2]}, Rule.CLAIM_A_SHARE, [], 4),
    (STARTS | BUSY_CROWD, Rule.CLAIM_A_SHARE, [], 4),
    (STARTS | {"in_crowd": True, "downlink": 0}, Rule.NOBODY_HAS_IT, [12, 13, 14, 15], 0),
    ({}, Rule.NOBODY_HAS_IT, [12, 13, 14, 15], 0),
    ({"in_swarm": bits.span(0, 15), "uncovered": 1}, Rule.NOBODY_HAS_IT, [15], 0),
]


@pytest.mark.parametrize(("changes", "rule", "stripes", "claim"), CASES)
def test_the_rules(changes, rule, stripes, claim):
    parts = [
        part._replace(**{name: changes[name] for name in changes if name in part._fields})
        for part in (SEGMENT, SITUATION, ROOM)
    ]
    assert decide(*parts) == (rule, sum(1 << j for j in stripes), claim)


def test_the_table_has_every_rule_and_no_stray_name():
    assert {case[1] for case in CASES} == set(Rule)
    names = {*Segment._fields, *Situation._fields, *Room._fields}
    assert all(case[0].keys() <= names for case in CASES)
