"""What real daemons give to strangers, to boxes that overstep, and to revoked boxes."""

import asyncio
import ssl
from contextlib import AsyncExitStack, closing, suppress

import pytest

from boxnet.errors import UnavailableError
from boxnet.wire import folders, framing
from boxnet.wire import messages as m
from boxnet.wire.link import Link
from boxnet.wire.network import Address
from boxnet.wire.tls import StrangerNetwork
from tests.support.calling import Inbox, bystander, enrolled, linked
from tests.support.clips import clip_as
from tests.support.command import run_boxnet
from tests.support.netns import Lan
from tests.support.reading import cached_segments, connect
from tests.support.swarm import Swarm, wait_until
from tracker.membership.new_network import found_network

REVOKED_WITHIN_SECONDS = 60


@pytest.fixture(scope="module")
def swarm(tmp_path_factory):
    """`seen` is on the first box, and `unseen` on none."""
    with Swarm(tmp_path_factory.mktemp("access")) as swarm:
        swarm.seen, swarm.unseen = swarm.publish_all([clip_as("mp4"), clip_as("mkv")])
        first, _ = swarm.start(boxes=2)
        assert first.download(swarm.seen) == swarm.seen.data
        wait_until(lambda: any(row["caches"] for row in swarm.tracker.api("titles")["rows"]))
        yield swarm


def find_sources(video):
    return m.FindSources(video, 0, 0, [], [], [], True)


async def reply_to(address, frames, context):
    """All that comes back before the daemon hangs up."""
    received = b""
    with suppress(OSError):
        reader, writer = await asyncio.open_connection(*address, ssl=context)
        writer.write(frames)
        try:
            while chunk := await reader.read(4096):
                received += chunk
        finally:
            writer.close()
    return received


async def test_without_this_network_s_certificate_no_frame_comes_back(swarm, tmp_path):
    found_network(tmp_path, ["127.0.0.1"])
    anonymous, foreign = (ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT) for _ in range(2))
    for context in (anonymous, foreign):
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    theirs = tmp_path / "server"
    foreign.load_cert_chain(theirs / folders.CERTIFICATE, theirs / folders.KEY)
    hello, question = framing.encode(m.Hello(1, 1)), m.AskManifest(swarm.seen.manifest.id)
    frames = hello + framing.encode(question, 1)
    for daemon in (swarm.tracker, swarm.server, swarm.boxes[0]):
        assert hello not in await reply_to(daemon.listen, frames, None)
        assert await reply_to(daemon.listen, frames, foreign) == b""
    for daemon in (swarm.server, swarm.boxes[0]):
        assert await reply_to(daemon.listen, frames, anonymous) == b""


async def test_the_tracker_gives_a_stranger_only_the_description(swarm):
    video = swarm.seen.manifest.id
    async with linked(StrangerNetwork(None), swarm.tracker) as link:
        link.send(m.Join("", 1))
        for question in [
            find_sources(video),
            m.AskCatalogPage(video[0] % 64),
            m.AskManifest(video),
            m.Renew(b""),
            m.Enrol(bytes(16), b""),
        ]:
            with pytest.raises(UnavailableError):
                await link.ask(question, (m.Sources, m.Document, m.Certificate))
        assert (await link.ask(m.AskDescription(), m.Description)).signed
        assert link.inbox.notices == []
        assert swarm.tracker.stats()["boxes_online"] == 2


async def test_a_box_cannot_give_the_orders_of_a_tracker_or_server(swarm, tmp_path):
    rogue, (box, other) = await enrolled(swarm, tmp_path / "rogue"), swarm.boxes
    video, victims = swarm.seen.manifest.id, [bytes.fromhex(b.stats()["id"]) for b in swarm.boxes]
    async with bystander() as (port, callers):
        orders = [
            m.Join("", 0),
            m.Revoked([*victims, rogue.own_id]),
            m.Servers([("127.0.0.1", port)]),
            m.DialOut(m.Contact(bytes(16), "127.0.0.1", port, "", 0)),
            m.Reachable(False),
            m.CatalogHead(b""),
            m.Allocation([(video, 0xFFFF)], True, True),
            m.Help(swarm.unseen.manifest.id, 1, 0, 1000),
        ]
        for daemon in (swarm.tracker, swarm.server, box, other):
            async with linked(rogue, daemon) as link:
                for order in orders:
                    link.send(order)
                with pytest.raises(UnavailableError, match="not answered here"):
                    await link.ask(m.Stopped(1), m.Document)  # so the orders have been read

        assert await asyncio.to_thread(other.download, swarm.seen) == swarm.seen.data
        assert callers == []
    assert swarm.tracker.stats()["servers"] == 1
    for stats in (box.stats(), other.stats()):
        assert stats["reachable"] and stats["tracker_connected"] and not stats["server_problem"]
        assert not stats["helping"] and not stats["allocation_planned_bytes"]
    assert box.listed() == swarm.videos.keys()


async def test_a_box_cannot_pass_off_another_member_s_address_as_its_own(swarm, tmp_path):
    rogue = await enrolled(swarm, tmp_path / "rogue")
    async with linked(rogue, swarm.tracker) as link:
        for count, daemon in enumerate((swarm.boxes[0], swarm.server), 1):
            link.send(m.Join(*daemon.listen))
            assert await link.inbox.wait_for(m.Reachable, count) == m.Reachable(False)


async def test_revoking_cuts_a_box_off_from_tracker_server_and_boxes(swarm, tmp_path):
    member, video = await enrolled(swarm, tmp_path / "member"), swarm.seen.manifest.id
    box, real = swarm.boxes
    daemons = (swarm.tracker, swarm.server, box)
    async with AsyncExitStack() as stack:
        links = [await stack.enter_async_context(linked(member, each)) for each in daemons]
        links[0].send(m.Join("", 0))
        for link in links[1:]:
            link.send(m.Follow(1, video, 0, 0, 0, True))
        await links[2].inbox.wait_for(m.Have)
        for link in links[1:]:
            link.send(m.Request(1, [m.Want(0, 1, 0, 10_000, 0, 0)]))
            await link.inbox.wait_for(m.Blocks)
        for revoked in (real.stats()["id"], member.own_id.hex()):
            done = await asyncio.to_thread(run_boxnet, "revoke", revoked, "--data", swarm.data)
            assert done.status == 0, done.err
        async with asyncio.timeout(REVOKED_WITHIN_SECONDS):
            for link in links:
                await link.wait_closed()
                assert "revoked" in link.reason

    async def assert_turned_away(daemon):
        with pytest.raises(UnavailableError, match=r"revoked|good standing|does not deal"):
            async with linked(member, daemon) as link:
                await link.ask(m.AskManifest(video), m.Document)

    for daemon in daemons:
        await assert_turned_away(daemon)
    wait_until(lambda: "revoked" in real.stats()["tracker_problem"])
    with closing(connect(real)) as player:
        player.request("GET", f"/videos/{swarm.unseen.id}")
        wait_until(lambda: real.stats()["server_problem"])
    assert not cached_segments(real, swarm.unseen)

    swarm.tracker.stop()
    await assert_turned_away(box.restart())  # it has kept the list


async def test_neither_the_reachability_test_nor_dial_out_reaches_a_third_party(tmp_path):
    """Links come from the bridge's address, so to the tracker its loopback is somebody else."""
    with Lan() as lan, Swarm(tmp_path, lan.address) as swarm:
        swarm.tracker.start()
        rogue, tool = [await enrolled(swarm, tmp_path / name) for name in ("rogue", "tool")]
        own = await rogue.listen(Address(lan.address, 0), lambda: Link(rogue, Inbox()))
        async with (
            bystander() as (port, callers),
            linked(rogue, swarm.tracker) as link,
            linked(tool, swarm.tracker) as tools_link,
        ):

            async def dial_outs():
                link.send(m.AskDialOut(tool.own_id))
                for each in (link, tools_link):
                    await each.ask(m.AskCatalogPage(0), m.Document)
                return [(each.contact.host, each.contact.port) for each in orders.of(m.DialOut)]

            orders = tools_link.inbox
            tools_link.send(m.Join("", 0))
            await orders.wait_for(m.Reachable)
            link.send(m.Join("127.0.0.1", own.port))
            assert (await link.inbox.wait_for(m.Reachable)).reachable
            assert await dial_outs() == [(lan.address, own.port)]

            orders.notices.clear()
            for count, host in enumerate(["127.0.0.1", "localhost"], 2):
                link.send(m.Join(host, port))
                assert await dial_outs() == []  # not while the test is pending
                assert not (await link.inbox.wait_for(m.Reachable, count)).reachable
                assert await dial_outs() == []
            assert callers == []
        own.close()
