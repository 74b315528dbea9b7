import pytest
from pytest import approx

from boxnet.policy import deadlines, rates, tuning
from boxnet.policy.clock import PlaybackClock


def playing(speed=1.0):
    """Asked at time 100 for second 30, and started at 100.5."""
    clock = PlaybackClock(100, 30, speed)
    clock.advance(100.5, 30 + speed)
    return clock


def test_the_opening_is_due_at_once_and_the_rest_waits_for_the_start():
    clock = PlaybackClock(100, 30)
    clock.advance(100.2, 30.5)
    assert clock.due(30, 100.2) == clock.due(30.9, 100.2) == 100 + tuning.START_WITHIN_SECONDS
    assert clock.due(40, 103) == 113
    assert clock.playhead(103) == 30


@pytest.mark.parametrize(("speed", "due"), [(1, 110.5), (2, 105.5), (0.5, 120.5)])
def test_later_bytes_are_due_when_playback_reaches_them(speed, due):
    assert playing(speed).due(40, 101) == due


def test_a_greedy_reader_does_not_move_the_clock():
    clock = playing()
    assert clock.advance(101, 500) == 0
    assert clock.playhead(101.5) == 31


def test_the_clock_stops_where_the_reader_has_stopped():
    clock = playing()
    assert clock.advance(200.5, 35) == 95
    assert clock.due(40, 200.5) == 205.5


def test_a_player_can_correct_the_clock():
    clock = playing()
    clock.steer(110, 33, 2)
    assert clock.due(43, 110) == 115


@pytest.mark.parametrize(
    ("available", "patience"),
    [(-1, None), (0.01, None), (0.3, 0.3), (1, 0.6), (3, 1.5), (60, 2)],
)
def test_patience_leaves_time_to_ask_elsewhere(available, patience):
    assert deadlines.patience(available) == patience


def test_the_margin_follows_the_server_and_grows_to_a_limit():
    assert deadlines.margin(0.5, None) > deadlines.margin(0.1, None) > 0.1 + deadlines.TICK_SECONDS
    assert deadlines.margin(0.1, 1e6) == approx(deadlines.margin(0.1, 0) + tuning.CUSHION_SECONDS)


def test_the_expected_delay_rises_fast_and_falls_slowly():
    assert deadlines.server_delay(0.1, 0.9, 0) == 0.5
    assert deadlines.server_delay(0.9, 0.1, 0.01) > 0.89


@pytest.mark.parametrize(
    ("taken", "age", "alone", "reach"),
    [
        (10, 0, True, 11),
        (50, 2, True, 27),
        (15, 100, True, 27),
        (500, 100, True, 512),
        (500, 100, False, 22),
    ],
)
def test_how_far_the_server_is_asked_for_what_no_box_has(taken, age, alone, reach):
    assert deadlines.fresh_reach(10, taken, age, alone=alone) == reach


def test_the_order_of_sending():
    in_order = [
        (0, 2.5, True),  # a grant under pressure
        (0, 0.5, False),
        (0, 4, True),  # a grant with time to spare is lent
        (0, 6, False),
        (0, 50, False),  # safe leads share evenly, by arrival
        (1, 20, False),
        (-100, None, False),  # pre-seeding, however long it has waited
    ]
    ranks = [rates.send_rank(now, due, promised=promised) for now, due, promised in in_order]
    assert ranks == sorted(set(ranks))


@pytest.mark.parametrize("blocks_per_second", [10, 40, 400])
def test_a_window_settles_at_what_the_source_delivers_promptly(blocks_per_second):
    window = 2
    for _ in range(500):
        window = rates.window_after_blocks(window, 1, window / blocks_per_second)
    assert window == approx(blocks_per_second * tuning.PROMPT_SECONDS, abs=1)


@pytest.mark.parametrize(
    ("asked", "queue", "change"), [(90, 0.0, 1), (10, 0.0, 0), (90, 0.15, 0), (100, 0.5, -0.5)]
)
def test_the_allowance_follows_the_downlink(asked, queue, change):
    assert rates.allowance_after_blocks(100, 1, asked, queue) == 100 + change
