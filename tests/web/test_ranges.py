from random import Random

import pytest

from boxnet import limits
from boxnet.web.ranges import select_range


@pytest.mark.parametrize(
    ("header", "expected"),
    [
        ("bytes=0-", range(1000)),
        ("BYTES=5-5", range(5, 6)),
        ("bytes=-5000", range(1000)),
        ("bytes=-0", range(0)),
        ("bytes=0-" + "9" * 5000, range(1000)),
        ("bytes=" + "9" * 5000 + "-", range(0)),
        ("bytes=" + "0" * 5000 + "7-8", range(7, 9)),
        ("bytes=10-19, 0-9,,5-6", range(20)),
        ("bytes=0-9,2000-", range(10)),
        ("bytes=0-9,20-29", None),
        ("bytes=" + "0-1," * (limits.MAX_HTTP_RANGES + 1), None),
        *[(f"bytes={text}", None) for text in ("", "-", "9-5", "a-b", "+1-2", "1_0-", "١-٢", "5")],
        ("seconds=0-1", None),
    ],
    ids=lambda value: str(value)[:24],
)
def test_selects(header, expected):
    assert select_range(header, 1000) == expected


def test_a_selection_is_exactly_the_bytes_asked_for():
    random, selected = Random(1), 0
    for _ in range(3000):
        size = random.randint(1, 30)
        pairs = [sorted(random.choices(range(40), k=2)) for _ in range(random.randint(1, 3))]
        asked = sorted({at for first, last in pairs for at in range(first, last + 1) if at < size})
        answer = select_range("bytes=" + ",".join(f"{a}-{b}" for a, b in pairs), size)
        if answer is None:
            assert len(asked) <= asked[-1] - asked[0]  # only a gap is a reason to ignore it
        else:
            selected += 1
            assert list(answer) == asked
    assert selected > 1000
