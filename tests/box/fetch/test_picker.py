import asyncio

import pytest

from boxnet import bits
from boxnet.wire import messages as m
from tests.support.fetching import Rig
from tests.support.lab import simulated


@pytest.mark.parametrize(
    ("offers", "first_asked"),
    [
        ({"a": "####"}, {"a": 0}),
        ({"a": "--##"}, {"a": 2}),
        ({"a": "-#--", "b": "#---"}, {"a": 1, "b": 0}),
        ({"a": "----#"}, {}),  # past the window
    ],
)
@simulated
async def test_each_source_is_asked_for_the_earliest_that_it_has(offers, first_asked):
    rig = await Rig.made()
    await rig.start(**offers)
    assert {n: rig[n].wants()[0].segment for n in offers if rig[n].wants()} == first_asked


@simulated
async def test_sources_are_asked_for_different_stripes_and_no_more_than_decode():
    rig = await Rig.made()
    await rig.start(segments=1, a="#", b="#", c="#")
    assert sorted(j for name in "abc" for j in rig[name].asked(0)) == list(range(16))


@simulated
async def test_a_stripe_that_another_offers_is_left_to_it():
    rig = await Rig.made()
    await rig.start(segments=2, holder="", cache="")
    rig.says(rig["holder"], m.Have, [(0, 2, 0b1111)], 0, None)
    rig.says(rig["cache"], m.Have, [(0, 2, 0)], 0, None)
    assert rig["holder"].asked(0) == [0, 1, 2, 3]
    assert sorted(rig["cache"].asked(0)) == list(range(4, 16))


@pytest.mark.parametrize(("due_in", "asked"), [(0.1, False), (2, True)])
@simulated
async def test_a_box_is_not_asked_once_it_is_the_servers_turn(due_in, asked):
    rig = await Rig.made()
    await rig.start(segments=1, due_in=due_in, a="#")
    assert (bool(rig["a"].wants()), bool(rig.server.wants())) == (asked, not asked)


@simulated
async def test_without_a_server_boxes_are_asked_however_late_it_is():
    rig = await Rig.made()
    rig.usable = False
    await rig.start(segments=1, due_in=-1, a="#")
    assert rig["a"].wants()


@simulated
async def test_a_late_segment_is_closed_with_recoded_blocks():
    rig = await Rig.made()
    await rig.start(segments=1, slow="#", partial="")
    rig.sends(rig["slow"], 0, range(14))
    await asyncio.sleep(2.5)
    rig.says(rig["slow"], m.Dismiss)
    rig.says(rig["partial"], m.Have, [(0, 1, bits.span(20, 30))], 0, None)
    assert [(want.stripes, want.recoded) for want in rig["partial"].wants()] == [(0, 2)]
