import asyncio

from boxnet import bits
from boxnet.wire import messages as m
from tests.support.fetching import Rig, ScriptedLink, box_id
from tests.support.lab import simulated


@simulated
async def test_the_server_sends_only_the_missing_rank_and_only_at_the_last_moment():
    rig = await Rig.made()
    await rig.start(segments=1, due_in=3, fresh=1, a="#")
    rig.sends(rig["a"], 0, range(13))
    await asyncio.sleep(2)
    assert not rig.server.wants()
    await asyncio.sleep(0.9)
    assert rig.server.asked(0) == [13, 14, 15]


@simulated
async def test_a_lone_viewer_fetches_what_no_box_has_up_to_its_fresh_lead():
    rig = await Rig.made()
    await rig.start(segments=4, fresh=2, a="#")
    await asyncio.sleep(0.5)
    assert {want.segment for want in rig.server.wants()} == {1}
    assert not rig.server.of(m.Claim)


@simulated
async def test_in_a_crowd_it_claims_and_fetches_only_what_it_is_handed():
    rig = await Rig.made()
    rig.viewers = 5
    await rig.start(segments=1, due_in=5, fresh=1, a="-")
    await asyncio.sleep(0.1)
    [claim] = rig.server.of(m.Claim)
    assert claim.claims == [(0, bits.EVERY, 0, 16)] and not rig.server.wants()
    rig.says(rig.server, m.Claimed, [(0, 0b110)], [box_id("other")])
    assert rig.server.asked(0) == [1, 2]
    await asyncio.sleep(1)
    assert rig.searches[-1].referred == [box_id("other")]


@simulated
async def test_a_server_that_lacks_the_video_is_not_counted_on_until_it_sends():
    rig = await Rig.made()
    fetch = await rig.start(segments=1, due_in=0)
    [want] = rig.server.wants()
    rig.says(rig.server, m.Decline, 0, want.stripes, want.stripes, 0)
    await asyncio.sleep(0.5)
    assert not fetch.server_estimate.usable and rig.server.wants() == [want]
    await asyncio.sleep(1)
    rig.sends(rig.server, 0, [0])
    await asyncio.sleep(0.3)
    assert fetch.server_estimate.usable


@simulated
async def test_told_of_a_crowd_it_takes_back_what_it_asked_and_claims_instead():
    rig = await Rig.made()
    rig.viewers = 5
    await rig.start(segments=1, due_in=0, fresh=1, a="-")
    assert len(rig.server.asked(0)) == 16
    rig.says(rig.server, m.Crowded)
    await asyncio.sleep(0.2)
    assert len(rig.server.of(m.Follow)) == 2 and len(rig.server.asked(0)) == 16
    assert rig.server.of(m.Claim)


@simulated
async def test_requests_are_spread_over_the_links_and_moved_off_a_slow_one():
    rig = await Rig.made()
    rig.more = [second := ScriptedLink("server again")]
    await rig.start(segments=1, due_in=0)
    first_half, second_half = rig.server.asked(0), second.asked(0)
    assert len(first_half) == 8 and sorted(first_half + second_half) == list(range(16))
    rig.sends(rig.server, 0, first_half)
    await asyncio.sleep(0.45)
    assert len(rig.server.asked(0)) == 12 and len(second.of(m.Follow)) == 2
