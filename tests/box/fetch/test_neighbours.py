import asyncio

from boxnet.box.fetch.source import Known
from boxnet.policy import tuning
from boxnet.wire import messages as m
from tests.support.fetching import Rig, ScriptedLink, box_id
from tests.support.lab import BITRATE, simulated


@simulated
async def test_named_boxes_are_followed_and_let_go_at_the_end():
    rig = await Rig.made()
    rig.named, rig.unreachable = ["gone"], {"gone"}
    fetch = await rig.start(a="", b="")
    assert rig.held == {"a", "b"} and rig["a"].of(m.Follow)
    await asyncio.sleep(tuning.SEARCH_SECONDS + 0.5)
    assert rig.searches[-1].avoided == [box_id("gone")]
    rig.fetches.end(fetch)
    assert not rig.held and rig["a"].of(m.Unfollow)


@simulated
async def test_searches_that_find_nobody_grow_rare():
    rig = await Rig.made()
    await rig.start(due_in=100)
    await asyncio.sleep(40)
    assert len(rig.searches) == 4  # at 0, 4, 12 and 28 s


@simulated
async def test_without_a_tracker_recent_contacts_are_tried():
    rig = await Rig.made()
    rig.fetches.end(await rig.start(a=""))
    rig.tracker_is_up = False
    await rig.start()
    assert len(rig["a"].of(m.Follow)) == 2


@simulated
async def test_an_idle_neighbour_makes_way_only_while_sources_fall_short():
    for fresh, dropped in ((0, False), (30, True)):
        rig = await Rig.made()
        rig.usable = False
        idle = dict.fromkeys("abcdefgh", "#" * 30 if not fresh else "")
        await rig.start(segments=30, due_in=100, fresh=fresh, **idle)
        for name in idle:  # answers, so that none is taken for a liar
            rig.sends(rig[name], 0, [0])
        await asyncio.sleep(tuning.IDLE_SECONDS + 2)
        assert any(rig[name].of(m.Unfollow) for name in idle) == dropped


@simulated
async def test_a_viewer_that_follows_from_nearby_is_followed_back():
    rig = await Rig.made()
    fetch = await rig.start()
    near, far = ScriptedLink("near"), ScriptedLink("far")
    fetch.followed_by(near, 2, Known(BITRATE), rig.now)
    fetch.followed_by(far, 200, Known(BITRATE), rig.now)
    assert near.of(m.Follow) and not far.sent


@simulated
async def test_grants_follow_spare_upload_and_are_not_sought_again_after_a_refusal():
    rig = await Rig.made()
    await rig.start(busy="", free="", holder="")
    rig.says(rig["busy"], m.Have, [(0, 4, 0)], 0, None, 5)
    rig.says(rig["free"], m.Have, [(0, 4, 0)], 9, None, 15)
    rig.says(rig["holder"], m.Have, [(0, 4, 0b11 << 20)], 0, None, 30)
    await asyncio.sleep(1.3)
    asks = [rig[name].of(m.AskGrants) for name in ("busy", "free", "holder")]
    assert [ask.stripes.bit_count() for [ask] in asks] == [2, 12, 2]
    rig.says(rig["free"], m.Grants, 0, [])
    await asyncio.sleep(1.3)
    assert rig["free"].of(m.AskGrants) == asks[1]
    assert rig["busy"].of(m.AskGrants)[-1].stripes.bit_count() == 14


@simulated
async def test_a_box_that_does_not_tell_its_spare_upload_is_judged_by_its_grants():
    rig = await Rig.made()
    await rig.start(busy="", free="")
    rig.says(rig["busy"], m.Have, [(0, 4, 0)], 17, None)
    rig.says(rig["free"], m.Have, [(0, 4, 0)], 1, None)
    await asyncio.sleep(1.3)
    [ask] = rig["free"].of(m.AskGrants)
    assert ask.stripes.bit_count() == 16 and not rig["busy"].of(m.AskGrants)


@simulated
async def test_a_viewer_that_falls_behind_is_released_from_its_grants():
    rig = await Rig.made()
    await rig.start(due_in=0, first="", second="")
    rig.says(rig["first"], m.Have, [(0, 4, 0)], 0, 9000, 99)
    rig.says(rig["second"], m.Have, [(0, 4, 0)], 0, 9000, 0)
    await asyncio.sleep(1.3)
    rig.says(rig["first"], m.Grants, rig["first"].of(m.AskGrants)[0].stripes, [], 83)
    rig.says(rig["first"], m.Have, [], 16, 0, 83)
    await asyncio.sleep(1)
    assert rig["first"].of(m.AskGrants)[-1].stripes == 0
    assert rig["second"].of(m.AskGrants)[-1].stripes.bit_count() == 16
