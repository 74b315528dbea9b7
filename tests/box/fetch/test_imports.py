import asyncio

from boxnet.wire import messages as m
from tests.support.fetching import Rig
from tests.support.lab import simulated


async def with_a_neighbour_in_the_zone(runs, playhead_ms, due_in=20):
    """Returns the segments asked of a box in another zone, which has all four."""
    rig = await Rig.made()
    rig.near = {"near"}
    await rig.start(due_in=due_in, near="", far="")
    rig.says(rig["near"], m.Have, runs, 0, playhead_ms)
    await asyncio.sleep(1.3)  # until the next review
    rig.says(rig["far"], m.Have, [(0, 4, 0)], 0, None)
    await asyncio.sleep(0.1)
    return {want.segment for want in rig["far"].wants()}


@simulated
async def test_a_viewer_ahead_in_the_zone_is_waited_for():
    assert not await with_a_neighbour_in_the_zone([], 5000)


@simulated
async def test_only_what_the_zone_lacks_is_imported():
    assert min(await with_a_neighbour_in_the_zone([(0, 2, 0)], None)) == 2


@simulated
async def test_what_is_nearly_due_comes_from_any_zone():
    assert await with_a_neighbour_in_the_zone([], 5000, due_in=2.3) == {0}
