"""When a player that needs whole fragments needs each moment of the video."""

from random import Random

from boxnet.media.layout import Layout
from boxnet.media.renditions import Fragments
from boxnet.policy.adaptive.fragment_clock import FragmentClock


def test_all_of_a_fragment_is_due_by_its_start_and_in_order():
    random = Random(0)
    microseconds = [random.randint(1_000_000, 4_000_000) for _ in range(20)]
    layout = Layout(Fragments(b"x", [1] * 20, microseconds), 21)
    clock = FragmentClock(0.0, layout, 0, 1.0)
    clock.advance(0.0, layout.seconds(1))
    moments = sorted(random.uniform(layout.seconds(1), layout.seconds(20)) for _ in range(500))
    dues = [clock.due(seconds, 0.0) for seconds in moments]
    assert dues == sorted(dues)
    for seconds, due in zip(moments, dues, strict=True):
        assert due <= layout.seconds(layout.at_seconds(seconds))
