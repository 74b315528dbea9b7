"""No wrong byte: false blocks, false documents, and lies to the tracker."""

import asyncio
from functools import cache

import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from boxnet import bits, limits
from boxnet.box.content.assembly import Assembly
from boxnet.coding import recode
from boxnet.errors import UnavailableError
from boxnet.media.catalog import Catalog
from boxnet.media.manifest import sign_manifest
from boxnet.wire import messages as m
from swarmlab import scenario
from swarmlab.faults.liars import Liar
from swarmlab.faults.lying import watch_with_liars
from tests.support.lab import Puppet, fill, play_smoothly, restart, rewriting, simulated, started
from tracker.planning.model import Plan

FORGER = Ed25519PrivateKey.from_private_bytes(bytes([1]) * 32)
SMALL_PREMIERE = [
    "boxes.0.count=10",
    "boxes.0.upload=640kbit",
    "videos.bitrate=512kbit",
    "videos.seconds=16",
    "viewers.arrive_within_seconds=10",
]


@cache
def premiere(lie, seed=0):
    return watch_with_liars(scenario.load("premiere", SMALL_PREMIERE), lie, seed)


@pytest.mark.long
@pytest.mark.parametrize("lie", ["plain", "occasional", "recoded", "hashes", "offers"])
def test_a_fifth_of_a_crowd_lying_stalls_nobody_and_is_banned(lie):
    lied = premiere(lie)
    assert (lied.failures, lied.stall_seconds, lied.honest_banned) == (0, 0, 0)
    if lie != "offers":
        assert lied.liars_banned == lied.liars_that_forged > 0
    if lie == "recoded":
        assert lied.false_recoded_blocks and not lied.false_blocks


@pytest.mark.long
def test_liars_cost_at_most_15_points_of_server_share_on_average():
    """It depends on where they arrive: the foremost viewers have the fewest sources to spare."""
    shares = [premiere("plain", seed).server_share for seed in range(3)]
    assert sum(shares) / 3 <= premiere("none").server_share + 0.15


@simulated
async def test_a_banned_box_is_asked_for_nothing_more_and_is_still_served():
    stage = await started(2, 8, titles=2)
    liar, honest = stage.homes
    await fill(stage, liar)
    lies = Liar("plain", stage.random("lies"))
    liar.host.rewrite = lies.rewrite
    await play_smoothly(stage, honest, stop=2)
    assert list(honest.box.peers.banned) == [liar.host.own_id]
    forged = lies.forged.total()
    await play_smoothly(stage, honest)
    assert lies.forged.total() == forged
    await fill(stage, honest, 1)
    await play_smoothly(stage, liar, 1)
    assert liar.box.meter.bytes_from_peers > stage.scenario.videos.size / 2


@simulated
async def test_of_two_boxes_that_recode_a_segment_only_the_liar_is_banned():
    stage = await started(1)
    box, random = stage.boxes[0], stage.random("rows")
    content = stage.library.contents[stage.videos[0]]
    video = await box.videos.open(box.catalog[stage.videos[0]])
    for stripe in range(16):
        video.pages.add(stripe, 0, content.tree.page(stripe, 0))
    banned = []
    assembly = Assembly(box.runtime, video, box.tasks, lambda b, _: banned.append(b))
    video.sinks.append(assembly)
    blocks = dict(enumerate(content.segment(0)))
    assembly.begin(0)
    for stripe in range(14):
        assembly.add(0, {stripe: blocks[stripe]})
    [(row, payload)] = recode(box.runtime.codec, blocks, 16, random)
    assert assembly.add_recoded(0, row, payload, b"honest")
    [(row, payload)] = recode(box.runtime.codec, blocks, 16, random)
    assert assembly.add_recoded(0, row, bytes([payload[0] ^ 1]) + payload[1:], b"liar")
    await asyncio.sleep(1)
    assert await video.read(0) is None
    assert video.offer(0) == bits.span(0, 14), "only verified blocks are passed on"
    for stripe in (14, 40):
        assembly.add(0, {stripe: content.block(stripe, 0)})
    await asyncio.sleep(1)
    assert await video.read(0) == content.segment(0)
    assert banned == [b"liar"]


@pytest.mark.parametrize("how", ["true", "forged", "altered", "rolled back", "of another video"])
@simulated
async def test_only_the_true_manifest_is_taken_from_a_box(how):
    stage = await started(2, 4, titles=2)
    (holder, viewer), video, library = stage.homes, stage.videos[0], stage.library
    first = library.signed_manifest(video)
    library.retitle(video, "Second")
    await asyncio.sleep(2)
    await fill(stage, holder)
    await stage.kill_server()
    true = library.signed_manifest(video)
    sent = {
        "true": true,
        "forged": sign_manifest(library.manifests[video], FORGER),
        "altered": true.replace(b"Second", b"Hacked"),
        "rolled back": first,
        "of another video": library.signed_manifest(stage.videos[1]),
    }[how]
    holder.host.rewrite = rewriting(lambda x: m.Document(sent) if type(x) is m.Document else x)
    if how == "true":
        assert (await viewer.box.manifest(video)).title == "Second"
    else:
        with pytest.raises(UnavailableError):
            await viewer.box.manifest(video)


@pytest.mark.parametrize("how", ["forged", "altered", "rolled back"])
@simulated
async def test_a_tracker_cannot_change_the_catalog(how, caplog):
    stage = await started(1, 4, titles=2)
    home, library = stage.homes[0], stage.library
    first = library.catalog()
    library.publish(stage.videos[:1])
    await asyncio.sleep(2)
    true = dict(home.box.catalog)
    assert len(true) == 1
    shown = {
        "forged": Catalog.build(first.entries.values(), 9, FORGER),
        "altered": Catalog.build(first.entries.values(), 9, stage.key),
        "rolled back": first,
    }[how]

    def lie(message):
        if isinstance(message, m.Document):
            page = shown.pages[stage.videos[1][0] % len(shown.pages)]
            return m.Document(page.replace(b"Title", b"Hacks") if how == "altered" else page)
        return m.CatalogHead(shown.head) if isinstance(message, m.CatalogHead) else message

    stage.tracker_host.rewrite = rewriting(lie)
    await restart(stage, home)
    await asyncio.sleep(3)
    assert home.box.tracker.connected and dict(home.box.catalog) == true
    assert ("catalog was not taken" in caplog.text) == (how != "rolled back")


@simulated
async def test_a_box_cannot_speak_for_the_tracker_or_get_another_banned():
    stage = await started(2, 8)
    honest, viewer = stage.homes
    await fill(stage, honest)
    puppet, video, size = Puppet(stage), stage.videos[0], stage.scenario.videos.size
    orders = [
        m.Revoked([honest.host.own_id]),
        m.Servers([("puppet", 7400)]),
        m.Allocation([(video, 1)], True, True),
        m.Help(video, 1, 0, 0),
        m.Report(1 << 60, flows=[(honest.host.own_id, 1 << 60)], upload=1 << 60),
        m.Holdings([m.Holding(video, bits.EVERY, [(0, size)])]),
        *(m.Viewing(channel, video, 0, size // 2, 1) for channel in range(100)),
    ]
    for host in (stage.tracker_host, stage.server_host, viewer.host):
        link = await puppet.dial(host)
        for message in (m.Join("box0", 7400, "", 1 << 60, 1 << 60, True), *orders):
            link.send(message)
    await asyncio.sleep(1)
    assert stage.tracker.directory.viewers == limits.MAX_VIEWINGS
    await play_smoothly(stage, viewer)
    peers, meter = viewer.box.peers, viewer.box.meter
    assert not (peers.banned or peers.revoked or viewer.box.preseeding.allocation)
    assert meter.bytes_from_peers > 0.9 * size


@simulated
async def test_a_box_cannot_steer_the_plan_far():
    asked = []

    async def planner(titles, boxes, demand, previous):
        asked.append((boxes, demand))
        return Plan({box.id: {} for box in boxes}, 1.0, {})

    stage = await started(4, 4, titles=2, preseed="now", planner=planner)
    puppet, (true, pushed) = Puppet(stage), stage.videos
    for _ in range(3):
        await asyncio.gather(*(play_smoothly(stage, home, stop=1) for home in stage.homes))
    link = await puppet.dial(stage.tracker_host)
    link.send(m.Join("", 0, "", 1, 1))
    for channel in range(1000):
        link.send(m.Viewing(channel, pushed, 0, 0, 1))
        link.send(m.Stopped(channel))
    link = await puppet.dial(stage.tracker_host)
    link.send(m.Join("", 0, "", 1 << 39, 1 << 60))
    await asyncio.sleep(5)
    boxes, demand = asked[-1]
    assert demand.views[""][pushed] < demand.views[""][true]
    liar = next(box for box in boxes if box.id == puppet.host.own_id)
    honest = next(box for box in boxes if box is not liar)
    assert liar.upload_bytes_per_second == 20 * honest.upload_bytes_per_second
