"""Thousands of boxes in one process, as a tracker sees them.

Each has its own key and TLS link, and redials by a real box's code. Answers to look-ups are timed
but seldom decoded, so that this process can ask more than a tracker can answer.
"""

import asyncio
import socket
import ssl
import time
from contextlib import suppress
from ipaddress import IPv4Address
from itertools import accumulate
from random import Random

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

from boxnet import limits
from boxnet.errors import UnavailableError
from boxnet.tasks import Tasks
from boxnet.wire import folders, framing, identity, sockets
from boxnet.wire import messages as m
from boxnet.wire.link import Handler, Link
from boxnet.wire.network import Address, Peer, Role
from boxnet.wire.tls import TlsNetwork
from boxnet.wire.tls_stream import TlsStream
from boxnet.wire.tracker_link import TrackerLink
from tests.support.members import Identities, video_id

SIZE, RATE = 1_800_000_000, 500_000  # of each title: an hour at 4 Mbit/s
HELD, CACHED, ZONE_BOXES, UPLOAD = 32, 2, 500, 625_000
_FIRST_HOST = IPv4Address("127.1.0.1")
_JOINING_AT_ONCE = 32


class _Tap(asyncio.Protocol):
    """Takes the answers to look-ups out of a link's stream."""

    def __init__(self, box, link):
        self._box, self._link = box, link
        self._splitter = framing.Splitter(limits.MAX_FRAME_BYTES)
        self.connection_made, self.connection_lost = link.connection_made, link.connection_lost

    def data_received(self, data):
        for body in self._splitter.feed(data):
            if body[1] in (m.Sources.kind, m.Failure.kind):
                self._box.answered(body)
            elif body[1] != m.Allocation.kind:
                self._link.data_received(framing.LENGTH.pack(len(body)) + bytes(body))


class Box(Handler):
    """It is also its own `Network`, which checks no certificate."""

    def __init__(self, number, boxes, tracker, viewing):
        random = boxes.random
        self.number, self.boxes = number, boxes
        self.host = str(_FIRST_HOST + number)
        self.pem = boxes.new_identity()
        self._dialling = self.context(ssl.PROTOCOL_TLS_CLIENT)
        self.tracker = TrackerLink(self, [tracker], self, Random(number))
        self.tracker.set_viewing(viewing)
        self.tested = asyncio.Event()
        self.tested_at = self.quiet_until = 0.0
        self.due = None  # when its unanswered look-up was due
        self.viewed = boxes.popular(1)[0] if viewing else None
        self.position = random.randrange(1, SIZE // 2)
        held = boxes.popular(HELD // 2) + random.choices(boxes.videos, k=HELD // 2 + CACHED)
        holdings = [m.Holding(video, 0, [(0, SIZE)]) for video in held[:CACHED]]
        holdings += [m.Holding(video, 1 << random.randrange(64), []) for video in held[CACHED:]]
        self.stock = m.Holdings(holdings)

    def context(self, side):
        context = ssl.SSLContext(side)
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
        if side == ssl.PROTOCOL_TLS_SERVER:
            context.num_tickets = 0
        else:
            context.set_ecdh_curve("X25519")
        context.load_cert_chain(self.pem)
        return context

    def __getattr__(self, name):
        return getattr(self.boxes.network, name)

    async def connect(self, address, role, protocol):
        try:
            async with asyncio.timeout(limits.CONNECT_SECONDS):
                connection = socket.socket()
                connection.setblocking(False)
                connection.connect_ex(address)  # on loopback, TLS need not wait for this
                self.stream = await self.secure(connection, self._dialling, _Tap(self, protocol))
        except OSError as error:
            raise UnavailableError(repr(error)) from None

    async def secure(self, connection, context, protocol):
        def admit(stream):
            stream.set_protocol(protocol)
            protocol.connection_made(stream)

        stream = TlsStream(connection, context, admit)
        tcp = None
        try:
            loop = asyncio.get_running_loop()
            tcp, _ = await loop.create_connection(lambda: stream, sock=connection)
            await stream.wait_admitted()
        except BaseException:
            tcp.abort() if tcp else stream.connection_lost(None)
            raise
        return stream

    def identify(self, transport):
        return Peer(
            b"", Role.TRACKER, "127.0.0.1", 0, Address(*transport.get_extra_info("sockname"))
        )

    def opened(self, link):
        self.tracker.adopt(link)
        port, zone = self.boxes.port, f"zone{self.number // ZONE_BOXES}"
        link.ping()
        link.send(m.Join(self.host, port, zone, UPLOAD, 10**10, True, True))
        link.send(self.stock)
        if self.viewed:
            link.send(m.Viewing(1, self.viewed, 0, self.position, RATE))
        link.send(m.Look(*link.peer.local, port), 1)
        link.send(m.Report(0, upload=UPLOAD, storage_bytes=10**11, links=[1, 0, 2]))

    def closed(self, link):
        self.tested.clear()
        self.due = None

    def notice(self, link, message):
        if isinstance(message, m.Reachable):
            self.boxes.failed_tests += not message.reachable  # this process was too busy to answer
            self.tested_at = time.monotonic()
            self.tested.set()
        elif isinstance(message, m.Later | m.Rejoin) and self.boxes.obedient:
            self.tracker.learn(message)
            if isinstance(message, m.Later):
                self.quiet_until = time.monotonic() + message.wait_ms / 1000

    def ask(self, frame, due):
        """A box has one such question out at a time."""
        if self.tested.is_set() and not self.due and due >= self.quiet_until:
            self.due = due
            self.stream.write(frame)
            return True
        return False

    def answered(self, body):
        due, self.due = self.due, None
        self.boxes.answered(time.monotonic() - due, body)

    def report(self):
        """A viewer whose store is full, so that it is evicting all the time."""
        size = int(m.REPORT_SECONDS * RATE)
        self.position += size
        flows = [(bytes([source]) * 16, RATE) for source in range(5)]
        self.tracker.send(m.Holdings([m.Holding(self.viewed, 0, [(0, self.position)])]))
        self.tracker.send(m.Report(size, size, 0, flows, upload=UPLOAD, links=[8, 0, 8]))


class Boxes:
    def __init__(self, data, folder, titles):
        self.random = Random(1)
        self.all = []
        self.videos = [video_id(number) for number in range(titles)]
        self.obedient = True  # or they pass over `Later` and `Rejoin`, as those of release 1 do
        self.latencies, self.contacts, self.refused = [], [], 0
        self.failed_tests = 0
        self.network: TlsNetwork = Identities(data, folder / "identities").next()
        self._weights = list(accumulate(1 / rank for rank in range(1, titles + 1)))
        self._folder = folder / "identities"
        key = folders.load_key(data / "tracker" / folders.BOX_AUTHORITY_KEY)
        self._authority = identity.Authority(key, self.network.description.box_authority)
        self._tasks = Tasks()
        # One socket for every box's own address of loopback.
        self._listener = sockets.Acceptor(sockets.bind(Address("0.0.0.0", 0)), self._answer_test)
        self.port = self._listener.port

    async def stop(self):
        self._listener.close()
        await self._tasks.stop()

    def popular(self, count):
        return self.random.choices(self.videos, cum_weights=self._weights, k=count)

    def new_identity(self):
        key = Ed25519PrivateKey.generate()
        issued = self._authority.issue(key.public_key(), Role.BOX, time.time() + 86400)
        pem = key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
        path = self._folder / f"{len(self.all)}.pem"
        path.write_bytes(pem + issued.public_bytes(Encoding.PEM))
        return path

    async def grow(self, count, trackers, viewing_share):
        async def join(numbers):
            for number in numbers:
                viewing = int((number + 1) * viewing_share) > int(number * viewing_share)
                box = Box(number, self, self.random.choice(trackers), viewing)
                self.all.append(box)
                self._tasks.spawn(box.tracker.run())
                await box.tested.wait()

        numbers = iter(range(len(self.all), count))
        await asyncio.gather(*(join(numbers) for _ in range(_JOINING_AT_ONCE)))

    def answered(self, seconds, body):
        if body[1] == m.Failure.kind:
            self.refused += 1
            return
        self.latencies.append(seconds)
        if len(self.latencies) % 16 == 0:
            self.contacts.append(len(framing.decode(body)[0].contacts))

    async def _answer_test(self, connection: socket.socket):
        host = IPv4Address(connection.getsockname()[0])
        box = self.all[int(host) - int(_FIRST_HOST)]
        with suppress(OSError):
            await box.secure(connection, box.context(ssl.PROTOCOL_TLS_SERVER), Link(box, Handler()))
