"""Which rung a player gets, and what a line is taken to carry."""

import math
from random import Random

import pytest

from boxnet.policy.adaptive.line_limit import LineLimit, Need
from boxnet.policy.adaptive.rungs import Option, Situation, choose, depends_on_holders

RATES = (1, 3, 10)


def situation(line, current=-1, *, ready=(0, 0, 0), troubled=False):
    return Situation(list(map(Option, RATES, ready)), current, line, troubled)


@pytest.mark.parametrize(
    ("case", "held", "rung"),
    [
        (situation(math.inf), {0}, 2),
        (situation(5), set(), 1),
        (situation(0.1), set(), 0),
        (situation(11, current=1), set(), 1),  # too tight to climb to
        (situation(11, current=2), set(), 2),  # but not to stay on
        (situation(15), {1}, 1),  # a doubtful gain, which only the server has
        (situation(15), {1, 2}, 2),
        (situation(15, current=1), {0}, 1),
        (situation(2, ready=(0, 0, math.inf)), set(), 2),  # it is on the disk
        (situation(math.inf, current=2, troubled=True), {0}, 0),
    ],
)
def test_the_rung_suits_the_line_and_the_sources(case, held, rung):
    assert choose(case, held) == rung


def test_the_tracker_is_asked_whenever_its_answer_matters():
    random = Random(0)
    for _ in range(2000):
        ready = [random.choice([0, 0, 20]) for _ in RATES]
        line, current = random.uniform(0, 25), random.randint(-1, 2)
        case = situation(line, current, ready=ready, troubled=random.random() < 0.2)
        held = set(random.sample(range(3), random.randint(0, 3)))
        assert depends_on_holders(case) or choose(case, held) == choose(case, set())


class Line(LineLimit):
    now = received = 0.0

    def carry(self, seconds, rate, need, queued=True):
        for _ in range(round(4 * seconds)):
            self.now, self.received = self.now + 0.25, self.received + rate / 4
            self.note(self.now, self.received, need, queued=queued)
        return self.bytes_per_second


def test_only_a_lasting_strain_shows_a_limit():
    line = Line()
    assert line.carry(10, 100, Need.WAITING) == math.inf
    assert line.carry(1, 100, Need.STRAINED) == math.inf
    assert line.carry(1, 100, Need.STRAINED) == 100
    assert line.carry(10, 20, Need.NONE) == 100
    assert line.carry(10, 400, Need.WAITING) == 400


def test_a_strain_with_no_queue_must_last_longer():
    line = Line()
    assert line.carry(3.5, 100, Need.STRAINED, queued=False) == math.inf
    assert line.carry(1, 100, Need.STRAINED, queued=False) == 100


def test_a_trial_of_a_higher_rung_never_lowers_the_limit():
    line = Line()
    line.carry(2, 100, Need.STRAINED)
    assert line.carry(3, 30, Need.TRYING) >= 75
    assert line.filled_at == line.now


def test_a_queue_makes_a_thin_inflow_the_limit_whatever_came_before():
    line = Line()
    line.carry(10, 1000, Need.NONE)
    assert line.inflow == math.inf
    line.carry(1.5, 100, Need.WAITING, queued=False)
    line.note_starved(line.now)
    assert line.carry(0.5, 100, Need.WAITING) == math.inf
    line.note_starved(line.now)
    assert line.carry(10, 100, Need.WAITING) == 100
