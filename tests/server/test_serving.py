"""The server daemon on a virtual clock, where order and timing are exact."""

import asyncio
import math

import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from boxnet import bits, limits
from boxnet.media.signing import Publishers
from boxnet.policy import tuning
from boxnet.runtime import Runtime
from boxnet.wire import messages as m
from boxnet.wire.link import Handler, Link, dial
from boxnet.wire.network import Address, Role
from server.daemon import Server, ServerSettings
from server.supply import SegmentCache
from swarmlab.virtual import hollow
from swarmlab.virtual.loop import VirtualLoop
from swarmlab.virtual.network import Host, Internet

KEY = Ed25519PrivateKey.generate()
LIBRARY = hollow.HollowLibrary(KEY, 1, 10_000_000, 20, swing=False)
[VIDEO] = LIBRARY.manifests
SOURCES, UPLOAD = bits.span(0, 16), 1_000_000


class Peer(Handler):
    def __init__(self, heard):
        self.heard, self.link = heard, None

    def opened(self, link):
        self.link = link

    def notice(self, link, message):
        self.heard.append((self, message))

    def got(self, kind):
        return [message for peer, message in self.heard if peer is self and type(message) is kind]

    def want(self, segment, due_ms, stripes=SOURCES, hashes=0):
        self.link.send(m.Request(1, [m.Want(segment, stripes, due_ms, 10_000, hashes, 0)]))

    async def claim(self, count):
        self.link.send(m.Claim(1, [(0, bits.EVERY, 0, count)]))
        await asyncio.sleep(0.1)
        return self.got(m.Claimed)[-1]


class Site:
    async def start(self, loop):
        self.internet, self.heard = Internet(loop, 0.02, 0.02), []
        self.load_seconds = 0
        self.trackers = [Peer(self.heard), Peer(self.heard)]
        for number, tracker in enumerate(self.trackers):
            host = self._host(f"tracker{number}", Role.TRACKER)
            await host.listen(Address("", 1), lambda host=host, t=tracker: Link(host, t))
        runtime = Runtime(
            self._host("server", Role.SERVER), hollow.HollowCodec(), offload=self._load
        )
        trackers = (Address("tracker0", 1), Address("tracker1", 1))
        settings = ServerSettings(trackers, Address("", 1), UPLOAD)
        self.server = Server(runtime, LIBRARY, Publishers(KEY.public_key()), settings)
        await self.server.start()

    async def box(self, upload=1000, host=None):
        box = Peer(self.heard)
        box.host = host or self._host(f"box{len(self.internet.hosts)}", Role.BOX)
        await dial(box.host, Address("server", 1), Role.SERVER, box)
        box.link.send(m.Follow(1, VIDEO, 0, 0, upload, True))
        await asyncio.sleep(0.1)
        return box

    def receivers(self, among):
        """Which of these boxes got each block, in the order of arrival."""
        sent = [(box, each) for box, each in self.heard if type(each) is m.Blocks and box in among]
        return [box for box, each in sent for _ in each.blocks]

    async def _load(self, work):
        await asyncio.sleep(self.load_seconds)
        return work()

    def _host(self, name, role):
        return Host(self.internet, name, role, math.inf, math.inf)


def simulated(test):
    async def main(loop):
        site = Site()
        await site.start(loop)
        await test(site)
        await site.server.stop()

    def run():
        loop = VirtualLoop()
        loop.run(main(loop))

    return run


@simulated
async def test_when_saturated_the_earliest_deadline_goes_first_and_preseeding_last(site):
    dues = [m.BACKGROUND_MS, 40_000, 15_000, 25_000, 900, 3000]
    first, *boxes = [await site.box() for _ in range(len(dues) + 1)]
    first.want(30, 0)  # keeps the uplink busy while the rest arrive
    for segment, (box, due_ms) in enumerate(zip(boxes, dues, strict=True)):
        await asyncio.sleep(0.01)
        box.want(segment, due_ms)
    await asyncio.sleep(5)
    assert [dues[boxes.index(box)] for box in site.receivers(boxes)] == sorted(dues * 16)


@simulated
async def test_a_deadline_counts_from_when_it_was_given(site):
    hog, early, late = [await site.box() for _ in range(3)]
    for segment in range(12):  # three seconds of the uplink
        hog.want(segment, 0)
    early.want(20, 5000)
    await asyncio.sleep(2)
    late.want(21, 4000)
    await asyncio.sleep(5)
    assert site.receivers([early, late]) == [early] * 16 + [late] * 16


@simulated
async def test_a_slow_library_is_read_for_the_earliest_deadline_first(site):
    dues = [m.BACKGROUND_MS] * 4 + [9000, 8000, 7000, 6000, 5000, 4000, 3000, 2000]
    first, *boxes = [await site.box() for _ in range(len(dues) + 1)]
    site.load_seconds = 1
    for segment in range(30, 30 + ServerSettings.loads_at_once):
        first.want(segment, 0, stripes=1)
    for segment, (box, due_ms) in enumerate(zip(boxes, dues, strict=True)):
        await asyncio.sleep(0.01)
        box.want(segment, due_ms, stripes=1)
    await asyncio.sleep(8)
    assert [dues[boxes.index(box)] for box in site.receivers(boxes)] == sorted(dues)


@simulated
async def test_an_urgent_request_overtakes_preseeding_and_the_limit_holds(site):
    seeded, viewer = await site.box(), await site.box()
    for segment in range(30):
        seeded.want(segment, m.BACKGROUND_MS)
    await asyncio.sleep(2)
    assert site.server.statistics().bytes_sent == pytest.approx(2 * UPLOAD, rel=0.05)
    viewer.want(35, 500)
    await asyncio.sleep(0.35)
    assert sum(len(each.blocks) for each in viewer.got(m.Blocks)) == 16
    assert site.server.statistics().blocks_queued > 200


@simulated
async def test_any_stripe_is_sent_with_its_hashes(site):
    box, content = await site.box(), LIBRARY.contents[VIDEO]
    box.want(33, 100, stripes=1 << 3 | 1 << 63, hashes=1 << 63)
    await asyncio.sleep(1)
    blocks = dict(block for each in box.got(m.Blocks) for block in each.blocks)
    assert blocks == {stripe: content.block(stripe, 33) for stripe in (3, 63)}
    assert [(each.hashes, each.proof) for each in box.got(m.Hashes)] == [content.tree.page(63, 1)]


@simulated
async def test_a_crowd_gets_each_stripe_once_while_its_holder_is_there(site):
    leech, one, two, late = await site.box(upload=0), *[await site.box() for _ in range(3)]
    await leech.claim(16)
    [(_, first)], [(_, second)] = (await one.claim(8)).stripes, (await two.claim(8)).stripes
    assert (first.bit_count(), second.bit_count(), first & second) == (8, 8, 0)
    refused = await late.claim(8)
    assert refused.stripes == [(0, 0)]
    assert set(refused.referred) == {one.host.own_id, two.host.own_id}
    one.link.close("leaving")
    assert (await late.claim(16)).stripes[0][1].bit_count() == 8
    await asyncio.sleep(tuning.LEDGER_SECONDS)
    assert (await two.claim(16)).stripes[0][1].bit_count() == 16


@simulated
async def test_a_request_past_the_end_closes_the_link(site):
    box = await site.box()
    box.want(10**6, 0)
    await asyncio.sleep(1)
    assert "past the end" in box.link.reason
    assert site.server.statistics().boxes == 0


@simulated
async def test_it_joins_another_tracker_and_takes_its_revocations(site):
    box = await site.box()
    site.internet.hosts["tracker0"].listening.clear()
    site.trackers[0].link.close("stopping")
    await asyncio.sleep(3)
    [head] = site.trackers[1].got(m.CatalogHead)
    assert head.signed == LIBRARY.catalog().head
    site.trackers[1].link.send(m.Revoked([box.host.own_id]))
    await asyncio.sleep(1)
    assert "revoked" in box.link.reason
    assert "good standing" in (await site.box(host=box.host)).link.reason


def test_the_cache_of_segments_drops_the_least_recently_used(monkeypatch):
    monkeypatch.setattr(limits, "SERVER_CACHE_BYTES", 8)
    cache = SegmentCache()
    for segment in (0, 1, 0, 2):
        cache.get(VIDEO, segment) or cache.put(VIDEO, segment, [b"ab", b"cd"])
    assert [bool(cache.get(VIDEO, segment)) for segment in range(3)] == [True, False, True]
