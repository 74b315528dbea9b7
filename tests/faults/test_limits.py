"""Going past a limit gets a quick, clear refusal, and a bad peer holds nobody up."""

import asyncio
from contextlib import ExitStack

import pytest
from msgspec.structs import replace

from boxnet import bits, limits
from boxnet.errors import BusyError, UnavailableError
from boxnet.wire import messages as m
from swarmlab.scenario import Rate
from tests.support.lab import (
    BITRATE,
    Puppet,
    fill,
    play,
    play_smoothly,
    simulated,
    stage_of,
    started,
)

ALL = bits.span(0, 16)


def follow(stage, channel=1):
    return m.Follow(channel, stage.videos[0], 0, 0, BITRATE, False)


def request(wants=limits.MAX_REQUEST_ITEMS, due_ms=0):
    return m.Request(1, [m.Want(n % 8, ALL, due_ms, 10_000, 0, 0) for n in range(wants)])


async def holding(boxes=1, seconds=4, **options):
    stage = await started(boxes, seconds, **options)
    await fill(stage, stage.homes[0])
    return stage


@simulated
async def test_readers():
    stage = await started(1, 4)
    box, video = stage.boxes[0], stage.videos[0]
    with ExitStack() as readers:
        for n in range(limits.MAX_READERS):
            assert await anext(readers.enter_context(box.read(video, n, 100_000)))
        with pytest.raises(BusyError, match="64 readers"):
            readers.enter_context(box.read(video, 0, 1))
    await play_smoothly(stage, stage.homes[0])


@simulated
async def test_unfinished_segments_of_all_readers(monkeypatch):
    monkeypatch.setattr(limits, "MAX_UNFINISHED_BYTES", 20 * BITRATE)
    stage = await holding(2, 120, upload=0.5)
    home, most = stage.homes[1], 0
    for start in range(0, 120, 20):
        asyncio.create_task(play(stage, home, start=start, download=True))  # noqa: RUF006
        stage.server_host.up = BITRATE
        await asyncio.sleep(1.5)
        most = max(most, len(home.box.videos.get(stage.videos[0]).sinks[0].unfinished))
    assert 0 < most <= 40


@pytest.mark.parametrize(
    ("limit", "daemon"), [("MAX_SERVER_LINKS", "server"), ("MAX_TRACKER_LINKS", "tracker")]
)
@simulated
async def test_links_of_servers_and_trackers(monkeypatch, limit, daemon):
    stage = await started(1, 4)
    monkeypatch.setattr(limits, limit, 5)
    host = stage.internet.hosts[daemon]
    links = [await Puppet(stage, f"puppet{n}").dial(host) for n in range(6)]
    assert links[0].is_open and "limit of 5 links" in links[-1].reason
    links[0].close("done")
    assert (await Puppet(stage).dial(host)).is_open


@simulated
async def test_links_of_one_box():
    stage = await started(1, 4)
    puppet = Puppet(stage)
    links = [await puppet.dial(stage.server_host) for _ in range(limits.MAX_LINKS_PER_BOX + 1)]
    assert all(link.is_open for link in links[:-1]) and "4 links" in links[-1].reason
    links = [await puppet.dial(stage.homes[0].host) for _ in range(3)]
    assert [link.is_open for link in links] == [False, False, True]


@simulated
async def test_links_of_a_box_give_way_only_when_idle(monkeypatch):
    monkeypatch.setattr(limits, "MAX_BOX_LINKS", 2)
    stage = await holding()
    host = stage.homes[0].host
    idle, busy = [await Puppet(stage, name).dial(host) for name in ("idle", "busy")]
    busy.send(follow(stage))
    third = await Puppet(stage, "third").dial(host)
    third.send(follow(stage))
    assert "limit of 2 links" in (await Puppet(stage, "fourth").dial(host)).reason
    assert idle.reason == "making room" and busy.is_open and third.is_open


@pytest.mark.parametrize("daemon", ["box0", "server"])
@simulated
async def test_channels(daemon):
    stage = await holding()
    link = await Puppet(stage).dial(stage.internet.hosts[daemon])
    for channel in range(limits.MAX_CHANNELS + 1):
        assert link.is_open
        link.send(follow(stage, channel))
        await asyncio.sleep(0.1)
    assert "96 channels" in link.reason
    assert not stage.boxes[0].uploading.followers


@simulated
async def test_followers(monkeypatch):
    monkeypatch.setattr(limits, "MAX_FOLLOWERS", 3)
    stage = await holding()
    puppet = Puppet(stage)
    link = await puppet.dial(stage.homes[0].host)
    for channel in range(4):
        link.send(follow(stage, channel))
    await asyncio.sleep(0.1)
    assert puppet.heard_of(m.Dismiss) == [m.Dismiss(3)]
    assert len(stage.boxes[0].uploading.followers) == 3


@simulated
async def test_queued_blocks_and_their_patience():
    stage = await holding(upload=0.5)
    puppet, queue = Puppet(stage), stage.boxes[0].uploading.queue
    link = await puppet.dial(stage.homes[0].host)
    link.send(follow(stage))
    await asyncio.sleep(0.1)
    link.send(request())
    link.send(request(3))
    await asyncio.sleep(0.5)
    assert len(puppet.heard_of(m.Decline)) == 3
    assert 0 < queue.blocks_queued <= limits.MAX_QUEUED_BLOCKS
    await asyncio.sleep(limits.MAX_PATIENCE_SECONDS)
    assert not queue.blocks_queued


@simulated
async def test_questions_at_once():
    stage = await holding(upload=1)
    link, question = await Puppet(stage).dial(stage.homes[0].host), m.AskManifest(stage.videos[0])
    asked = [link.ask(question, m.Document) for _ in range(limits.MAX_QUESTIONS + 10)]
    answers = await asyncio.gather(*asked, return_exceptions=True)
    assert isinstance(answers[0], m.Document)
    assert isinstance(answers[-1], UnavailableError) and "256 questions" in str(answers[-1])


@simulated
async def test_control_messages():
    stage = await started(1, 4)
    link = await Puppet(stage).dial(stage.server_host)
    for _ in range(limits.MAX_CONTROL_MESSAGES_PER_SECOND + 1):
        link.send(m.Unfollow(1))
    await asyncio.sleep(0.3)
    assert "5000 control messages" in link.reason


@simulated
async def test_a_frame_that_is_too_large_and_a_peer_that_says_nothing():
    stage = await started(1, 4)
    large, silent = [await Puppet(stage, name).dial(stage.homes[0].host) for name in "ab"]
    large.send(m.Document(bytes(limits.MAX_FRAME_BYTES)))
    await asyncio.sleep(1)
    assert "over the limit" in large.reason
    await asyncio.sleep(limits.SILENCE_SECONDS)
    assert not silent.is_open and not stage.boxes[0].peers.links


@pytest.mark.parametrize(("upload", "batched"), [(4, False), (1000, True)])
@simulated
async def test_only_a_fast_link_gets_several_blocks_in_a_message(upload, batched):
    stage = await holding(upload=upload)
    puppet = Puppet(stage)
    link = await puppet.dial(stage.homes[0].host)
    link.send(follow(stage))
    await asyncio.sleep(0.1)
    for _ in range(10):
        link.send(request(8))
        await asyncio.sleep(0.02)
    await asyncio.sleep(1)
    assert (max(len(each.blocks) for each in puppet.heard_of(m.Blocks)) > 1) == batched


FLOODS = {
    "pings": lambda stage, link: link.ping(),
    "follows": lambda stage, link: link.send(follow(stage)),
    "requests": lambda stage, link: link.send(request(8, due_ms=60_000)),
    "urgent requests": lambda stage, link: link.send(request(1)),
    "questions": lambda stage, link: link.send(m.AskManifest(stage.videos[0]), 1),
}


@pytest.mark.parametrize("flood", FLOODS)
@simulated
async def test_a_flood_does_not_take_a_source_from_its_viewer(flood):
    stage = await holding(2, 30, upload=4)
    source, viewer = stage.homes
    link = await Puppet(stage).dial(source.host)
    link.send(follow(stage))
    playing = asyncio.create_task(play_smoothly(stage, viewer))
    while link.is_open and not playing.done():
        for _ in range(5 if "requests" in flood else 400):
            FLOODS[flood](stage, link)
        await asyncio.sleep(0.1)
        assert source.box.uploading.queue.blocks_queued <= 2 * limits.MAX_QUEUED_BLOCKS
    await playing
    assert viewer.box.meter.bytes_from_peers > stage.scenario.videos.size / 2


@simulated
async def test_a_box_that_calls_everything_urgent_does_not_take_the_server_from_a_viewer():
    stage = stage_of(1, 30)
    links = replace(stage.scenario.links, server_upload=Rate(10 * BITRATE))
    stage.scenario = replace(stage.scenario, links=links)
    await stage.start()
    link = await Puppet(stage).dial(stage.server_host)
    link.send(follow(stage))

    async def flood():
        while True:
            link.send(request(4))
            await asyncio.sleep(0.1)

    flooding = asyncio.create_task(flood())
    await asyncio.sleep(15)
    await play_smoothly(stage, stage.homes[0])
    flooding.cancel()
    assert link.is_open


@simulated
async def test_a_box_that_calls_everything_urgent_gets_half_of_an_ungranted_uplink():
    stage = await holding(upload=1)
    liar, honest = Puppet(stage, "liar"), Puppet(stage, "honest")
    links = [await puppet.dial(stage.homes[0].host) for puppet in (liar, honest)]
    for link in links:
        link.send(follow(stage))
    for _ in range(80):
        await asyncio.sleep(0.5)
        links[0].send(request(2))
        links[1].send(m.Request(1, [m.Want(0, ALL, 6000, 2000, 0, 0)]))
    got = [sum(len(each.blocks) for each in p.heard_of(m.Blocks)) for p in (liar, honest)]
    assert got[1] > 0.4 * sum(got) > 400


@pytest.mark.parametrize("daemon", ["box0", "server"])
@simulated
async def test_a_peer_that_never_reads_costs_little_and_holds_nobody_up(daemon):
    stage = await holding(2, 12)
    puppet = Puppet(stage)
    link = await puppet.dial(stage.internet.hosts[daemon])
    link.send(follow(stage))
    await asyncio.sleep(0.1)
    puppet.stop_reading()
    (senders_end,) = [end.other for end in puppet.host.ends]
    link.send(request())
    await asyncio.sleep(1)
    await play_smoothly(stage, stage.homes[1])
    assert stage.homes[1].box.meter.bytes_from_peers > 10 * BITRATE
    assert 0 < senders_end.get_write_buffer_size() <= 1.1 * limits.MIB
    await asyncio.sleep(2 * limits.SILENCE_SECONDS)
    assert senders_end not in senders_end.host.ends
