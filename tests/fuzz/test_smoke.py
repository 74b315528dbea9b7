"""The fuzzing checks without atheris: sound inputs, inputs that once failed, seeded damage."""

from pathlib import Path
from random import Random

import pytest

from tests.fuzz.targets import TARGETS

FOUND = Path(__file__).with_name("found")
ROUNDS = 300


@pytest.mark.parametrize("name", TARGETS)
def test_a_parser_accepts_soundly_or_refuses_clearly(name):
    seeds, check = TARGETS[name].seeds(), TARGETS[name].check
    found = [path.read_bytes() for path in sorted(FOUND.glob(f"{name}/*"))]
    random = Random(name)
    for data in [*seeds, *found, *(damaged(random.choice(seeds), random) for _ in range(ROUNDS))]:
        check(data)


def damaged(data, random):
    at = random.randrange(len(data))
    return data[:at] + random.randbytes(random.randint(0, 2)) + data[at + random.randint(0, 2) :]
