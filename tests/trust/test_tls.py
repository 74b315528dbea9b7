import asyncio
import random
import socket
import ssl
import sys
import time

import pytest

from boxnet import limits
from boxnet.errors import BoxnetError, UnavailableError
from boxnet.wire import folders, identity, sockets, tls, tls_stream
from boxnet.wire.link import Handler, dial
from boxnet.wire.network import Address, Role
from boxnet.wire.tls import TlsNetwork
from tests.support.needs import need
from tests.support.trust import LOOPBACK, Guests, listening, until

YEAR_SECONDS = 365 * 86400


async def meet(caller, host, role):
    """Who each side takes the other for."""
    guests = Guests()
    async with listening(host, guests) as address:
        link = await dial(caller, address, role, Handler())
        await until(lambda: guests.peers)
        link.close("done")
    return link.peer, guests.peers[0]


async def test_both_ends_learn_the_key_and_role_of_the_other(desk):
    box, server = await desk.box("box"), TlsNetwork(desk.folder / "server")
    dialled, caller = await meet(box, server, Role.SERVER)
    assert dialled == (server.own_id, Role.SERVER, *caller.local, dialled.local, "")
    assert caller == (box.own_id, Role.BOX, *dialled.local, caller.local, "")
    assert caller.host == dialled.host == "127.0.0.1"


async def test_ipv6(desk):
    need(socket.has_dualstack_ipv6(), "no IPv6")
    async with listening(desk.network, Guests(), Address("::1", 0)) as address:
        link = await dial(await desk.box("box"), address, Role.TRACKER, Handler())
    assert link.peer.host == "::1"


async def test_the_kernel_probes_links_to_trackers_and_no_others(desk):
    box = await desk.box("box")
    for host in (desk.network, TlsNetwork(desk.folder / "server")):
        async with listening(host, Guests()) as address:
            link = await dial(box, address, host.role, Handler())
            connection = link._transport.get_extra_info("socket")
            probed = connection.getsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE)
            assert bool(probed) == (host.role is Role.TRACKER)
            link.close("done")


async def test_only_a_tracker_accepts_a_stranger(desk):
    stranger = desk.network.as_stranger()
    assert (await meet(stranger, desk.network, Role.TRACKER))[1][:2] == (b"", Role.STRANGER)
    for host in (TlsNetwork(desk.folder / "server"), await desk.box("box")):
        with pytest.raises(UnavailableError):
            await meet(stranger, host, host.role)


async def test_a_box_is_not_taken_for_a_server(desk):
    with pytest.raises(UnavailableError, match="a box answers there"):
        await meet(await desk.box("one"), await desk.box("two"), Role.SERVER)


async def test_the_box_authority_cannot_make_a_server(desk):
    impostor = await desk.box("impostor")
    authority = identity.Authority(
        folders.load_key(desk.folder / "tracker" / folders.BOX_AUTHORITY_KEY),
        desk.network.description.box_authority,
    )
    key = impostor.folder / folders.KEY
    forged = authority.issue(folders.load_key(key).public_key(), Role.SERVER)
    folders.save_certificate(impostor.folder, forged)
    with pytest.raises(BoxnetError, match="do not belong together"):
        TlsNetwork(impostor.folder)
    for context in (impostor._accepting, impostor._dialling, impostor._to_trackers):
        context.load_cert_chain(impostor.folder / folders.CERTIFICATE, key)
    with pytest.raises(UnavailableError, match="no role"):
        await meet(await desk.box("box"), impostor, Role.SERVER)
    with pytest.raises(UnavailableError):
        await meet(impostor, desk.network, Role.TRACKER)


async def test_networks_do_not_mix(desk, other_desk):
    foreigner = await other_desk.box("box")
    with pytest.raises(UnavailableError, match="another network"):
        await meet(foreigner, desk.network, Role.TRACKER)
    foreigner._dialling.verify_mode = ssl.CERT_NONE
    foreigner._trust = None
    with pytest.raises(UnavailableError):
        await meet(foreigner, desk.network, Role.TRACKER)


@pytest.mark.parametrize("now", [0.0, time.time() + 50 * YEAR_SECONDS], ids=["1970", "future"])
async def test_a_box_with_a_wrong_clock_still_links(desk, now):
    box, peer = await desk.box("box", lambda: now), await desk.box("peer")
    assert (await meet(box, peer, Role.BOX))[0].id == peer.own_id
    assert (await meet(box, desk.network, Role.TRACKER))[0].id == desk.network.own_id


async def test_an_expired_box_reaches_only_the_tracker(desk, caplog, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(identity, "BOX_CERTIFICATE_SECONDS", -YEAR_SECONDS)
        lapsed = await desk.box("lapsed")
    assert (await meet(lapsed, desk.network, Role.TRACKER))[1].role is Role.BOX
    with pytest.raises(UnavailableError):
        await meet(lapsed, TlsNetwork(desk.folder / "server"), Role.SERVER)
    assert "set the clock" in caplog.text
    with pytest.raises(UnavailableError, match=r"expired on .* clock says"):
        await meet(await desk.box("box"), lapsed, Role.BOX)


class End(asyncio.Protocol):
    def __init__(self):
        self.data = bytearray()
        self.events = []

    def connection_made(self, transport):
        self.transport = transport

    def data_received(self, data):
        self.data += data

    def pause_writing(self):
        self.events.append("paused")

    def resume_writing(self):
        self.events.append("resumed")

    def connection_lost(self, exc):
        self.events.append(exc or "closed")


@pytest.fixture
async def ends(desk):
    near, far = End(), End()
    listener = await TlsNetwork(desk.folder / "server").listen(LOOPBACK, lambda: far)
    await desk.network.connect(Address("localhost", listener.port), Role.SERVER, near)
    await until(lambda: hasattr(far, "transport"))
    yield near, far
    listener.close()
    near.transport.abort()
    far.transport.abort()


async def test_sockets_are_tuned_for_short_queues(ends):
    for end in ends:
        option = end.transport.get_extra_info("socket").getsockopt
        assert option(socket.IPPROTO_TCP, socket.TCP_NODELAY)
        unsent = getattr(socket, "TCP_NOTSENT_LOWAT", 25)
        assert option(socket.IPPROTO_TCP, unsent) == limits.SOCKET_UNSENT_BYTES
        assert end.transport.get_extra_info("ssl_object").version() == "TLSv1.3"


async def test_writes_of_any_size_arrive_whole_even_when_closed_at_once(ends):
    (near, far), draw = ends, random.Random(1)
    sizes = [0, 1, 16383, 16384, 16385, 3_000_000, *(draw.randrange(50_000) for _ in range(50))]
    writes = [draw.randbytes(size) for size in sizes]
    for data in writes:
        near.transport.write(data)
    near.transport.close()
    far.transport.write(b"crosses the close")
    await until(lambda: "closed" in far.events and "closed" in near.events)
    assert far.data == b"".join(writes)


async def test_a_peer_that_does_not_read_pauses_the_writer(ends):
    near, far = ends
    far.transport.pause_reading()
    near.transport.write(bytes(8_000_000))
    await until(lambda: near.events == ["paused"])
    assert near.transport.get_write_buffer_size() > 1_000_000
    far.transport.resume_reading()
    await until(lambda: near.events == ["paused", "resumed"])


async def test_closing_does_not_wait_for_ever_for_such_a_peer(ends, monkeypatch):
    monkeypatch.setattr(tls_stream, "CONNECT_SECONDS", 0.05)
    near, far = ends
    far.transport.pause_reading()
    near.transport.write(bytes(8_000_000))
    near.transport.close()
    await until(lambda: "closed" in near.events)
    assert len(far.data) < 8_000_000


async def test_a_damaged_record_ends_the_stream(ends):
    near, far = ends
    near.transport.write(b"true")
    near.transport._tcp.write(b"\x17\x03\x03\x00\x20" + bytes(32))
    await until(lambda: far.events)
    assert far.data == b"true"
    assert isinstance(far.events[0], ssl.SSLError)


async def test_failures_to_dial_name_their_cause(desk, monkeypatch):
    monkeypatch.setattr(tls, "CONNECT_SECONDS", 0.1)
    with socket.create_server(LOOPBACK) as silent:
        address = Address(*silent.getsockname())
        with pytest.raises(UnavailableError, match="no answer"):
            await dial(desk.network, address, Role.BOX, Handler())
    with pytest.raises(UnavailableError, match="refused"):
        await dial(desk.network, address, Role.BOX, Handler())
    with pytest.raises(UnavailableError, match="host name"):
        await dial(desk.network, Address("a..\0b", 1), Role.BOX, Handler())


async def test_a_port_in_use_is_explained(desk):
    with pytest.raises(sockets.PortInUseError, match="--listen"):
        await desk.network.listen(desk.address, asyncio.Protocol)


async def is_dropped(stream):
    reader, writer = stream
    try:
        async with asyncio.timeout(3):
            return await reader.read() == b""
    except ConnectionResetError:
        return True
    finally:
        writer.close()


async def test_a_silent_handshake_times_out(desk, monkeypatch):
    monkeypatch.setattr(tls, "CONNECT_SECONDS", 0.05)
    assert await is_dropped(await asyncio.open_connection(*desk.address))


async def test_unfinished_handshakes_are_bounded_and_give_way(desk, monkeypatch):
    monkeypatch.setattr(limits, "MAX_HANDSHAKES", 2)
    monkeypatch.setattr(sockets, "SLOW_HANDSHAKE_SECONDS", 60)
    oldest, newer, excess = [await asyncio.open_connection(*desk.address) for _ in range(3)]
    assert await is_dropped(excess)
    monkeypatch.setattr(sockets, "SLOW_HANDSHAKE_SECONDS", 0)
    assert (await desk.box("box")).role is Role.BOX
    assert await is_dropped(oldest)
    newer[1].close()


async def test_the_kernel_tells_what_was_delivered_and_holds_back_what_is_paced(ends):
    need(sys.platform == "linux", "only Linux tells a connection's state")
    near, far = ends
    tcp = near.transport.get_extra_info("tcp")
    before = tcp.state().delivered_bytes
    near.transport.write(bytes(1_000_000))
    await until(lambda: tcp.state().delivered_bytes > before + 1_000_000)
    state = tcp.state()
    assert state.delivered_bytes < before + 1_030_000  # a tracker writes small records
    assert 0 < state.least_round_trip_seconds <= state.round_trip_seconds
    assert (state.unsent_bytes, tcp.on_own_subnet) == (0, True)
    tcp.pace(1000)
    near.transport.write(bytes(1_000_000))
    await until(lambda: len(far.data) > 1_000_000)
    assert tcp.state().unsent_bytes


@pytest.mark.parametrize(
    ("asked", "allowed"),
    [(0, limits.SOCKET_UNSENT_BYTES), (100_000, 100_000), (10**9, limits.MAX_SOCKET_UNSENT_BYTES)],
)
async def test_what_the_kernel_may_hold_unsent_stays_within_limits(ends, asked, allowed):
    need(sys.platform == "linux", "the option has this number on Linux")
    transport = ends[0].transport
    transport.get_extra_info("tcp").allow_unsent(asked)
    assert transport.get_extra_info("socket").getsockopt(socket.IPPROTO_TCP, 25) == allowed
