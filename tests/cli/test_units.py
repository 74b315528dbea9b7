import math
import random

import pytest

from boxnet.errors import BoxnetError
from boxnet.units import (
    format_rate,
    format_size,
    parse_address,
    parse_duration,
    parse_rate,
    parse_size,
)


def address(text):
    return parse_address(text, 7, "127.0.0.1")


ACCEPTED = {
    parse_rate: {
        625_000: ["5Mbit", " 5 mbit ", "5MBIT/S", "5\u00a0Mbps", "5000kbit"],
        2_000_000: ["2MB/s", "2 MB / S", "2mbyte/s"],
        1536: ["1.5KiB/s"],
        math.inf: ["unlimited", "Unlimited "],
        0: ["0", "0kbit"],
    },
    parse_size: {10**10: ["10GB", "10 gb"], 512 << 20: ["512MiB", ".5GIB"], 0: ["0"]},
    parse_duration: {90: ["90s", "1.5 min"], 604800: ["7d", "1 Week"], math.inf: ["never"]},
    address: {
        ("example.org", 7): ["example.org", " example.org:7 "],
        ("", 80): [":80"],
        ("127.0.0.1", 80): ["80", "127.0.0.1:80"],
        ("::1", 7): ["::1", "[::1]", "[::1]:7"],
    },
}
REFUSED = {
    parse_rate: ["", "5", "5M", "2MB", "2mb/s", "2Mb/s", "5MBPS", "-1Mbit", "1,500kbit", "inf"],
    parse_size: ["10", "10G", "1,5GB", "1 0GB", "5Mbit", "unlimited", "9" * 400 + "GB"],
    parse_duration: ["5", "1M", "soon", "-1s"],
    address: ["", "a:", "a:b", "a:65536", "http://a:80", "a b", "a..b", "1.2.3", "[a]:1", "a:١"],
}


@pytest.mark.parametrize("parse", ACCEPTED)
def test_accepted_forms(parse):
    for value, texts in ACCEPTED[parse].items():
        assert [parse(text) for text in texts] == [value] * len(texts)


@pytest.mark.parametrize("parse", REFUSED)
def test_a_refusal_shows_the_accepted_forms(parse):
    for text in REFUSED[parse]:
        with pytest.raises(BoxnetError, match="Write it like"):
            parse(text)


def test_what_is_printed_can_be_typed_back():
    draw = random.Random(1)
    for amount in (round(10 ** draw.uniform(0, 16)) for _ in range(2000)):
        assert parse_size(format_size(amount)) == pytest.approx(amount, rel=0.006)
        assert parse_rate(format_rate(amount)) == pytest.approx(amount, rel=0.006)
    assert parse_rate(format_rate(math.inf)) == math.inf
