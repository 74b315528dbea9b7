import asyncio
from random import Random

import pytest

from boxnet import bits
from boxnet.wire import messages as m
from swarmlab.faults.invariants import check_bookings
from tests.support.fetching import Rig, ScriptedLink
from tests.support.lab import simulated


@pytest.mark.parametrize("seed", range(12))
@simulated
async def test_a_block_is_booked_exactly_while_one_source_owes_it(seed):
    """Two fetches share a sink, and their sources do anything at any time."""
    rig, random, booked = await Rig.made(), Random(seed), 0
    rig.more = [ScriptedLink("server again")]
    fetches = [await rig.start(segments=30, due_in=3, fresh=4, a="", b="", c="") for _ in "12"]
    for _ in range(250):
        fetch, segment = random.choice(fetches), random.randrange(30)
        source = random.choice(
            [*fetch.requests.boxes.values(), *fetch.requests.server_links.values(), None]
        )
        stripes = random.getrandbits(20) or 1
        if source and source.owed and random.random() < 0.8:
            segment = random.choice(list(source.owed))[0]
            stripes = sum(1 << j for n, j in source.owed if n == segment and j < 64) or 1
        link = source.link if source else rig.server
        match random.choices(
            ["have", "blocks", "decline", "wait", "close", "crowded"], [6, 6, 2, 3, 0.3, 0.3]
        )[0]:
            case "have":
                runs = [(segment, 3, random.choice([0, stripes]))]
                rig.says(link, m.Have, runs, 0, None, fetch=fetch)
            case "blocks":
                rig.sends(link, segment, list(bits.members(stripes))[:3], fetch=fetch)
            case "decline":
                lacking = random.choice([0, stripes])
                rig.says(link, m.Decline, segment, stripes, lacking, bits.EVERY, fetch=fetch)
            case "wait":
                await asyncio.sleep(random.random() / 2)
            case "crowded":
                rig.says(link, m.Crowded, fetch=fetch)
            case "close":
                fetch.link_closed(link)
        check_bookings("the box", [each.requests for each in fetches])
        booked += bool(fetch.requests.bookings.with_boxes and fetch.requests.bookings.with_server)
    assert booked
    for fetch in fetches:
        rig.fetches.end(fetch)
    assert not (fetch.requests.bookings.with_boxes or fetch.requests.bookings.with_server)
    assert not fetch.requests._in_flight


@simulated
async def test_the_invariant_fails_when_a_booking_is_left_behind():
    rig = await Rig.made()
    requests = (await rig.start(a="#")).requests
    requests.boxes[rig["a"]].owed.popitem()
    with pytest.raises(AssertionError, match="nobody owes"):
        check_bookings("the box", [requests])


@simulated
async def test_a_request_that_runs_out_is_asked_elsewhere_without_a_word_to_the_first():
    rig = await Rig.made()
    fetch = await rig.start(segments=1, slow="#", other="-")
    asked = rig["slow"].asked(0)
    rig.says(rig["other"], m.Have, [(0, 1, sum(1 << j for j in asked[:2]))], 0, None)
    assert not rig["other"].wants()
    await asyncio.sleep(rig["slow"].wants()[0].patience_ms / 1000 + 0.5)
    assert rig["other"].asked(0) == asked[:2]
    assert fetch.requests.boxes[rig["slow"]].timeouts == 1
    assert not rig["slow"].of(m.Unfollow)


@simulated
async def test_what_a_source_lacks_after_all_is_not_asked_of_it_again():
    rig = await Rig.made()
    fetch = await rig.start(segments=1, a="#")
    [want] = rig["a"].wants()
    rig.says(rig["a"], m.Decline, 0, want.stripes, want.stripes, 0)
    await asyncio.sleep(2)
    assert rig["a"].wants() == [want] and not fetch.requests.bookings.with_boxes
