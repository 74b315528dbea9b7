"""A Link on a real TLS socket, against a peer whose frames the test writes by hand."""

import asyncio

import msgpack
import pytest

from boxnet import limits
from boxnet.errors import BusyError, UnavailableError, ViolationError
from boxnet.wire import framing
from boxnet.wire import messages as m
from boxnet.wire.link import dial
from boxnet.wire.network import Role
from boxnet.wire.tls import StrangerNetwork
from tests.support.trust import Guests, listening, open_desk, until

UNKNOWN_KIND = 9999
HELLO = m.Hello(m.LOWEST_VERSION, m.HIGHEST_VERSION, edition=1)
LARGE = m.Document(bytes(200_000))


class Host(Guests):
    """Answers AskCatalogPage(n) once the test lets it, and refuses or objects to the others."""

    def __init__(self):
        super().__init__()
        self.notices, self.closings, self.refusal = [], [], None
        self.drained = self.answering = 0
        self.may_answer = asyncio.Event()

    def opened(self, link):
        if self.refusal:
            raise self.refusal
        super().opened(link)

    def notice(self, link, message):
        self.notices.append(message)

    async def answer(self, link, question):
        if isinstance(question, m.Renew):
            raise ViolationError("that was out of turn")
        if not isinstance(question, m.AskCatalogPage):
            return await super().answer(link, question)
        self.answering += 1
        try:
            await self.may_answer.wait()
        finally:
            self.answering -= 1
        return m.Document(bytes([question.number]))

    def writable(self, link):
        self.drained += 1

    def closed(self, link):
        self.closings.append(link.reason)


class RawPeer(asyncio.Protocol):
    def __init__(self):
        self.frames = asyncio.Queue()
        self.lost = asyncio.Event()
        self._splitter = framing.Splitter(limits.MAX_FRAME_BYTES)

    def connection_made(self, transport):
        self.transport = transport

    def data_received(self, data):
        for body in self._splitter.feed(data):
            self.frames.put_nowait(framing.decode(body))

    def connection_lost(self, exc):
        self.lost.set()

    def send(self, message, ticket=0):
        self.transport.write(framing.encode(message, ticket))

    def send_items(self, *items):
        body = msgpack.packb(items)
        self.transport.write(framing.LENGTH.pack(len(body)) + body)

    async def next(self):
        return await asyncio.wait_for(self.frames.get(), 10)

    async def goodbye(self):
        """Why the other end hung up."""
        while not isinstance(message := (await self.next())[0], m.Goodbye):
            pass
        await asyncio.wait_for(self.lost.wait(), 10)
        return message.reason


class Scene:
    def __init__(self, host, address, box):
        self.host, self.address, self.box, self.peers = host, address, box, []

    async def connect(self, network=None):
        self.peers.append(peer := RawPeer())
        await (network or self.box).connect(self.address, Role.TRACKER, peer)
        assert await peer.next() == (HELLO, 0)
        return peer

    async def open(self, hello=HELLO, network=None):
        peer, before = await self.connect(network), len(self.host.links)
        peer.send(hello)
        await until(lambda: len(self.host.links) > before)
        return peer, self.host.links[-1]


@pytest.fixture
async def scene(tmp_path):
    host = Host()
    async with open_desk(tmp_path) as desk, listening(desk.network, host) as address:
        scene = Scene(host, address, await desk.box("box"))
        yield scene
        for peer in scene.peers:
            peer.transport.abort()


async def test_a_newer_peer_meets_us_at_our_version(scene):
    _, link = await scene.open(m.Hello(m.LOWEST_VERSION, m.HIGHEST_VERSION + 5))
    assert (link.version, link.peer.id) == (m.HIGHEST_VERSION, scene.box.own_id)


async def test_a_failed_handshake_says_why_and_never_reaches_the_handler(scene, monkeypatch):
    newer = m.HIGHEST_VERSION + 1
    for first, reason in [
        (m.Hello(newer, newer), "upgrade the older side"),
        (m.Hello(0, m.LOWEST_VERSION - 1), "upgrade the older side"),
        (m.Stopped(1), "not Hello"),
    ]:
        peer = await scene.connect()
        peer.send(first)
        peer.send(m.Stopped(1))
        assert reason in await peer.goodbye()
    monkeypatch.setattr(limits, "CONNECT_SECONDS", 0.05)
    assert "no Hello" in await (await scene.connect()).goodbye()
    assert scene.host.links == scene.host.notices == scene.host.closings == []


async def test_a_handler_s_refusal_reaches_the_dialler(scene):
    scene.host.refusal = BusyError("no room")
    with pytest.raises(UnavailableError, match="no room"):
        link = await dial(scene.box, scene.address, Role.TRACKER, Guests())
        await link.ask(m.AskCatalogPage(0), m.Document)
    assert scene.host.closings == []


async def test_unknown_kinds_and_fields_do_not_end_a_link(scene):
    peer, link = await scene.open()
    peer.send_items(UNKNOWN_KIND, 0, "a later notice")
    peer.send_items(m.Stopped.kind, 0, 7, "a later field")
    peer.send(m.Stopped(1), -99)  # answers nothing
    peer.send_items(UNKNOWN_KIND, 3, "a later question")
    failure, ticket = await peer.next()
    assert (type(failure), ticket) == (m.Failure, -3)
    assert scene.host.notices == [m.Stopped(7)]

    asking = asyncio.create_task(link.ask(m.AskDescription(), m.Description))
    peer.send_items(UNKNOWN_KIND, -(await peer.next())[1])
    with pytest.raises(UnavailableError, match="unknown kind"):
        await asking
    assert link.is_open


async def test_answers_find_their_questions_in_any_order(scene):
    peer, link = await scene.open()
    asking = asyncio.gather(*(link.ask(m.AskCatalogPage(n), m.Document) for n in range(3)))
    for question, ticket in reversed([await peer.next() for _ in range(3)]):
        for data in (bytes([question.number]), b"said twice"):
            peer.send(m.Document(data), -ticket)
    assert [answer.data for answer in await asking] == [b"\0", b"\1", b"\2"]


async def test_a_question_fails_on_refusal_silence_or_closing(scene):
    peer, link = await scene.open()
    with pytest.raises(UnavailableError, match="no answer within"):
        await link.ask(m.AskDescription(), m.Description, seconds=0.01)
    await peer.next()
    for answer, reason in [
        (m.Stopped(1), "was not Description"),
        (m.Failure("no\nforged log line"), "no forged log line"),
        (m.Goodbye("off\x1b[2J"), r"off \[2J"),
    ]:
        asking = asyncio.create_task(link.ask(m.AskDescription(), m.Description))
        peer.send(answer, -(await peer.next())[1])
        with pytest.raises(UnavailableError, match=reason):
            await asking
    link.send(m.Stopped(1))  # does nothing
    assert len(scene.host.closings) == 1


async def test_questions_past_the_limit_are_refused_and_closing_ends_the_rest(scene):
    peer, _ = await scene.open()
    for ticket in range(1, limits.MAX_QUESTIONS + 2):
        peer.send(m.AskCatalogPage(0), ticket)
    failure, ticket = await peer.next()
    assert ("questions at once" in failure.reason, -ticket) == (True, limits.MAX_QUESTIONS + 1)
    await until(lambda: scene.host.answering == limits.MAX_QUESTIONS)
    peer.transport.abort()
    await until(lambda: scene.host.answering == 0)


async def test_a_violation_closes_the_link_with_its_reason(scene):
    for data, reason in [
        (framing.LENGTH.pack(limits.MAX_FRAME_BYTES + 1), "over the limit"),
        (framing.LENGTH.pack(1) + b"\xc1", "not valid msgpack"),
        (framing.encode(m.Unfollow(-1)), "a bad Unfollow"),
        (framing.encode(m.Renew(b""), 1), "out of turn"),
    ]:
        peer, _ = await scene.open()
        peer.transport.write(data)
        assert reason in await peer.goodbye()
    assert len(scene.host.closings) == 4


async def test_a_flood_of_small_frames_closes_the_link(scene, monkeypatch):
    monkeypatch.setattr(limits, "MAX_CONTROL_MESSAGES_PER_SECOND", 100)
    peer, _ = await scene.open()
    peer.transport.write(framing.encode(m.Stopped(1)) * 300)
    assert "control messages in a second" in await peer.goodbye()
    assert len(scene.host.notices) <= 100


async def test_a_stranger_may_send_only_small_frames(scene):
    peer, link = await scene.open(network=StrangerNetwork(None))
    assert link.peer.role is Role.STRANGER
    peer.transport.write(framing.LENGTH.pack(limits.MAX_STRANGER_FRAME_BYTES + 1))
    assert "over the limit" in await peer.goodbye()


async def test_a_slow_reader_pauses_the_link_and_loses_nothing(scene):
    peer, link = await scene.open()
    peer.transport.pause_reading()
    sent = 0
    while not link.paused:
        link.send(LARGE)
        sent += 1
    drained = scene.host.drained
    peer.transport.resume_reading()
    assert [await peer.next() for _ in range(sent)] == [(LARGE, 0)] * sent
    await until(lambda: scene.host.drained > drained and not link.paused)


async def test_a_peer_that_never_reads_is_dropped_and_holds_nobody_up(scene):
    (deaf, link), (other, _) = await scene.open(), await scene.open()
    deaf.transport.pause_reading()
    for _ in range(2 * limits.MAX_UNSENT_BYTES // len(LARGE.data)):
        link.send(LARGE)
    assert scene.host.closings == []  # not from inside `send`
    await until(lambda: scene.host.closings == ["the peer does not read what it is sent"])
    scene.host.may_answer.set()
    other.send(m.AskCatalogPage(4), 1)
    assert await other.next() == (m.Document(b"\4"), -1)


async def test_a_silent_peer_is_pinged_and_then_dropped(scene, monkeypatch):
    monkeypatch.setattr(limits, "KEEPALIVE_SECONDS", 0.02)
    peer, link = await scene.open()
    ping, _ = await peer.next()
    peer.send(m.Pong(ping.sent_ms, 0))
    peer.send(m.Ping(123))
    while not isinstance(pong := (await peer.next())[0], m.Pong):
        pass
    assert (pong.sent_ms, link.is_open) == (123, True)
    monkeypatch.setattr(limits, "SILENCE_SECONDS", 0.05)
    await until(lambda: scene.host.closings == ["the peer fell silent"])


async def test_a_probe_closes_only_a_link_that_shows_no_life(scene):
    (_, dead), (peer, alive) = await scene.open(), await scene.open()
    alive.probe(0.3)
    peer.send(m.Pong((await peer.next())[0].sent_ms, 0))
    dead.probe(0.3)
    await until(lambda: not dead.is_open)
    assert (dead.reason, alive.is_open) == ("the peer fell silent", True)
