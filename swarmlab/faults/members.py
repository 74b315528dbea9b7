"""A stage whose hosts have real keys and certificates, and judge each other as daemons do.

Only the TLS handshake is left out: each end is simply shown the other's certificate.
"""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import cast
from weakref import WeakKeyDictionary

from cryptography import x509
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from boxnet.errors import UnavailableError
from boxnet.runtime import Runtime
from boxnet.wire import identity
from boxnet.wire.description import Description
from boxnet.wire.keys.editions import SERVICE_SECONDS, Draft
from boxnet.wire.keys.renewal import keep_renewed
from boxnet.wire.keys.trust import Trust
from boxnet.wire.link import Link
from boxnet.wire.messages import Enrol
from boxnet.wire.network import Address, DialOptions, Listener, Peer, Role
from swarmlab.faults.stage import Stage, WatchedLoop
from swarmlab.scenario import Scenario
from swarmlab.virtual.connection import End
from swarmlab.virtual.network import Host
from swarmlab.world import Home
from tracker.membership.enrolment import Enrolment
from tracker.state.register import Register

_SHOWN: WeakKeyDictionary[asyncio.Protocol, x509.Certificate | None] = WeakKeyDictionary()


@dataclass
class Folder:
    """What outlasts a daemon."""

    description: Description
    key: Ed25519PrivateKey
    certificate: x509.Certificate


class Caller:
    """A host that shows a certificate or none. With no `trust`, it takes anybody's word."""

    def __init__(
        self, host: Host, certificate: x509.Certificate | None, trust: Trust | None
    ) -> None:
        self.host, self.certificate, self._trust = host, certificate, trust
        self.links: dict[Link, x509.Certificate] = {}  # with what the peer showed

    @property
    def own_id(self) -> bytes:
        return self.host.own_id

    @property
    def trust(self) -> Trust | None:
        return self._trust

    async def connect(self, address: Address, role: Role, protocol: asyncio.Protocol) -> None:
        await self.host.connect(address, role, self._show(protocol))

    async def punch(
        self, address: Address, role: Role, protocol: asyncio.Protocol, options: DialOptions
    ) -> None:
        await self.host.punch(address, role, self._show(protocol), options)

    async def resolve(self, address: Address) -> list[Address]:
        return await self.host.resolve(address)

    async def listen(self, address: Address, accept: Callable[[], asyncio.Protocol]) -> Listener:
        return await self.host.listen(address, lambda: self._show(accept()))

    def identify(self, transport: asyncio.BaseTransport) -> Peer:
        end, peer = cast(End, transport), self.host.identify(transport)
        if (shown := _SHOWN[end.other.protocol]) is None:
            return peer._replace(id=b"", role=Role.STRANGER)
        if self._trust is None:
            return peer
        try:
            id, role, refusal = self._trust.examine(shown)
        except ConnectionError as error:
            raise UnavailableError(str(error)) from None
        self.links[cast(Link, end.protocol)] = shown
        return peer._replace(id=id, role=role, refusal=refusal)

    def _show(self, protocol: asyncio.Protocol) -> asyncio.Protocol:
        _SHOWN[protocol] = self.certificate
        return protocol


class Member(Caller):
    """One run of a daemon, from its folder."""

    _trust: Trust

    def __init__(self, host: Host, folder: Folder, wall_time: Callable[[], float]) -> None:
        super().__init__(host, None, Trust(folder.description, wall_time))
        self.folder = folder
        self.keep_certificate(folder.certificate)
        self.trust.watchers.append(lambda: setattr(folder, "description", self.trust.description))

    @property
    def trust(self) -> Trust:
        return self._trust

    def own_key(self) -> Ed25519PrivateKey:
        return self.folder.key

    def as_stranger(self) -> Caller:
        return Caller(self.host, None, self.trust)

    def keep_certificate(self, certificate: x509.Certificate) -> None:
        self.folder.certificate = self.certificate = certificate
        self.trust.hold(certificate)


class KeyedStage(Stage):
    def __init__(self, loop: WatchedLoop, scenario: Scenario, seed: int) -> None:
        super().__init__(loop, scenario, seed)
        self._root_key = Ed25519PrivateKey.generate()
        self._services = identity.Authority.create("boxnet services")
        draft, publisher, self.authority_key = Draft.first(
            self._root_key, self._services, self.wall_time()
        )
        keys = {host: draft.add(host.role) for host in (self.tracker_host, self.server_host)}
        self.editions = [draft.sign()]  # all that the root has made
        self.library.sign_anew(publisher, self.library.catalog().revision)
        self.folders = {host: self.service_folder(key) for host, key in keys.items()}
        self.members: dict[Host, Member] = {}  # of the latest run
        self._renewals: dict[Home, asyncio.Task[None]] = {}

    def draft(self, after: Description, seconds: float = SERVICE_SECONDS) -> Draft:
        return Draft(self._root_key, self._services.key, after, self.wall_time(), seconds)

    def service_folder(self, key: Ed25519PrivateKey) -> Folder:
        newest = self.editions[-1]
        return Folder(newest, key, newest.services[identity.peer_id(key.public_key())].certificate)

    async def start(self) -> None:
        first, register = self.editions[0], Register(self.state, self.wall_time)
        trust, secret = Trust(first, self.wall_time), await register.add_invite()
        desk = Enrolment(trust, lambda: self.authority_key, self.state)
        for home in self.homes:
            key = Ed25519PrivateKey.from_private_bytes(self.random(home.host.name).randbytes(32))
            answer = await desk.enrol(Enrol(secret, identity.make_request(key)))
            certificate = identity.decode_certificate(answer.certificate)
            self.folders[home.host] = Folder(first, key, certificate)
            home.host.own_id = identity.peer_id(key.public_key())
        await super().start()

    async def start_box(self, home: Home) -> None:
        await super().start_box(home)
        assert home.box
        trackers, random = home.box.tracker.all_known, self.random(f"{home.host.name} renewal")
        renewal = keep_renewed(self.members[home.host], trackers, random)
        self._renewals[home] = self.loop.create_task(renewal)

    async def kill_box(self, home: Home) -> None:
        self.end_renewal(home)
        await super().kill_box(home)

    def end_renewal(self, home: Home) -> None:
        if (task := self._renewals.pop(home, None)) and not task.cancel():
            task.result()

    def power_on(self, host: Host) -> Runtime:
        home = next((each for each in self.homes if each.host is host), None)

        def wall_time() -> float:
            return self.wall_time() + (home.clock_error_seconds if home else 0)

        self.members[host] = member = Member(host, self.folders[host], wall_time)
        return replace(super().power_on(host), network=member)

    def _enroller(self) -> Enrolment:
        trust = self.members[self.tracker_host].trust
        return Enrolment(trust, lambda: self.authority_key, self.state)
