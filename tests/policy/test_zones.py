from random import Random

import pytest

from boxnet import bits
from boxnet.policy import zones
from boxnet.policy.zones import Importer

RATE = 100


@pytest.mark.parametrize("seed", range(20))
def test_viewers_that_are_level_import_each_stripe_once_between_them(seed):
    random = Random(seed)
    level = [Importer(random.randbytes(16), random.randint(1, 500)) for _ in range(2 + seed)]
    shares = [zones.imported(own, [b for b in level if b != own], RATE, 16) for own in level]
    assert sum(shares) == bits.EVERY and sum(each.bit_count() for each in shares) == 64


def test_shares_follow_upload():
    random = Random(0)
    pairs = [[Importer(random.randbytes(16), up) for up in (10, 90)] for _ in range(100)]
    poor = sum(zones.imported(own, [other], RATE, 16).bit_count() for own, other in pairs)
    assert poor / 6400 == pytest.approx(0.1, abs=0.025)


@pytest.mark.parametrize(
    ("upload", "ahead_seconds", "least", "most"),
    [(RATE, 3, 0, 0), (RATE, -3, 64, 64), (RATE / 2, 3, 20, 60), (RATE, 0, 12, 52)],
)
def test_those_ahead_import_if_they_can_carry_it(upload, ahead_seconds, least, most):
    other = Importer(b"other", upload, ahead_seconds)
    assert least <= zones.imported(Importer(b"own", RATE), [other], RATE, 16).bit_count() <= most


def test_some_neighbours_are_from_other_zones():
    assert zones.own_first("aBcDeF", str.isupper, 2) == list("BDaceF")
