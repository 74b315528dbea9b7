"""The real network: TCP with mutual TLS 1.3.

OpenSSL checks that a peer holds the key of a certificate from one of the network's authorities.
Its role and standing are checked by `Trust`, before the daemon's protocol hears of the stream.
"""

import asyncio
import logging
import socket
import ssl
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from boxnet.errors import BoxnetError, FormatError, UnavailableError
from boxnet.limits import CONNECT_SECONDS
from boxnet.wire import folders, identity, sockets
from boxnet.wire.description import Description
from boxnet.wire.keys.trust import Trust
from boxnet.wire.network import Address, DialOptions, Listener, Peer, ResetError, Role
from boxnet.wire.tls_stream import TlsStream

log = logging.getLogger(__name__)

_NO_CHECK_TIME = 0x200000  # OpenSSL's X509_V_FLAG_NO_CHECK_TIME, which `ssl` does not name


class StrangerNetwork:
    """Dials without a certificate. With no `trust` either, the peer proves nothing."""

    def __init__(self, trust: Trust | None) -> None:
        self._trust = trust
        self._dialling = _context(ssl.PROTOCOL_TLS_CLIENT, trust)
        self._to_trackers: ssl.SSLContext | None = None
        self._lean = False
        self._admitted: dict[int, Peer] = {}

    @property
    def own_id(self) -> bytes:
        return b""

    @property
    def trust(self) -> Trust | None:
        return self._trust

    async def connect(self, address: Address, role: Role, protocol: asyncio.Protocol) -> None:
        try:
            async with asyncio.timeout(CONNECT_SECONDS):
                if role is Role.TRACKER and self._to_trackers:
                    with suppress(ssl.SSLCertVerificationError):  # the next try says who it is
                        return await self._dial(address, role, protocol, self._to_trackers)
                await self._dial(address, role, protocol, self._dialling)
        except OSError as error:
            raise _unreachable(role, address, error) from None

    async def punch(
        self, address: Address, role: Role, protocol: asyncio.Protocol, options: DialOptions
    ) -> None:
        raise BoxnetError("Only a member of a network can meet boxes. Join one first.")

    async def resolve(self, address: Address) -> list[Address]:
        try:
            return [Address(each[4][0], address.port) for each in await sockets.resolve(address)]
        except OSError:
            return []

    async def listen(self, address: Address, accept: Callable[[], asyncio.Protocol]) -> Listener:
        raise BoxnetError("Only a member of a network can listen. Join one first.")

    def identify(self, transport: asyncio.BaseTransport) -> Peer:
        return self._admitted[id(transport)]

    async def _dial(
        self, address: Address, role: Role, protocol: asyncio.Protocol, context: ssl.SSLContext
    ) -> None:
        connection = await sockets.dial(address, shares_port=role is Role.TRACKER)
        if role is Role.TRACKER:
            sockets.watch_closely(connection)
        await self._secure(connection, context, role, lambda: protocol)

    async def _secure(
        self,
        connection: socket.socket,
        context: ssl.SSLContext,
        wanted: Role | None,
        make_protocol: Callable[[], asyncio.Protocol],
    ) -> None:
        admit = partial(self._admit, wanted=wanted, make_protocol=make_protocol)
        stream = TlsStream(connection, context, admit, lean=self._lean)
        try:
            loop = asyncio.get_running_loop()
            tcp, _ = await loop.create_connection(lambda: stream, sock=connection)
        except asyncio.CancelledError:
            stream.connection_lost(None)  # uvloop does not say, though the handshake may be done
            raise
        try:
            await stream.wait_admitted()
        except BaseException:
            tcp.abort()
            raise

    def _admit(
        self,
        transport: asyncio.Transport,
        wanted: Role | None,
        make_protocol: Callable[[], asyncio.Protocol],
    ) -> None:
        peer = self._examine(transport, wanted)
        if wanted is not None and peer.role is not wanted:
            raise ConnectionError(f"a {peer.role.name.lower()} answers there")
        protocol = make_protocol()
        transport.set_protocol(protocol)
        self._admitted[id(transport)] = peer
        try:
            protocol.connection_made(transport)
        finally:
            del self._admitted[id(transport)]

    def _examine(self, transport: asyncio.Transport, wanted: Role | None) -> Peer:
        ends = (*_end(transport, "peername"), _end(transport, "sockname"))
        der = transport.get_extra_info("ssl_object").getpeercert(binary_form=True)
        if self._trust is None or der is None:
            return Peer(b"", wanted or Role.STRANGER, *ends)
        try:
            id, role, refusal = self._trust.examine(identity.decode_certificate(der))
        except FormatError:
            raise ConnectionError("its certificate is damaged") from None
        return Peer(id, role, *ends, refusal)


class TlsNetwork(StrangerNetwork):
    """The network as seen by the box, tracker or server whose keys are in `folder`."""

    _trust: Trust
    _to_trackers: ssl.SSLContext

    def __init__(self, folder: Path, wall_time: Callable[[], float] = time.time) -> None:
        super().__init__(Trust(folders.load_description(folder), wall_time))
        self.folder = folder
        self._accepting = _context(ssl.PROTOCOL_TLS_SERVER, self.trust)
        self._accepting.num_tickets = 0  # nobody resumes, so every link proves its key afresh
        # OpenSSL sends our authority's certificate if it knows it, and a tracker would keep each.
        self._to_trackers = _context(ssl.PROTOCOL_TLS_CLIENT, None)
        self._to_trackers.verify_mode = ssl.CERT_REQUIRED
        authority = identity.encode_certificate(self.description.service_authority)
        self._to_trackers.load_verify_locations(cadata=authority)
        self.load_certificate()
        if self.role is Role.TRACKER:
            self._accepting.verify_mode = ssl.CERT_OPTIONAL
            self._lean = True  # it has tens of thousands of links, which carry little
        self.trust.watchers.append(self._load_authorities)

    @property
    def trust(self) -> Trust:
        return self._trust

    @property
    def own_id(self) -> bytes:
        return self.trust.id

    @property
    def role(self) -> Role:
        return self.trust.role

    @property
    def description(self) -> Description:
        return self.trust.description

    @property
    def expires_at(self) -> float:
        return self.trust.expires_at

    def own_key(self) -> Ed25519PrivateKey:
        return folders.load_key(self.folder / folders.KEY)

    def as_stranger(self) -> StrangerNetwork:
        return StrangerNetwork(self.trust)

    def keep_certificate(self, certificate: x509.Certificate) -> None:
        folders.save_description(self.folder, self.description)  # which names its authority
        folders.save_certificate(self.folder, certificate)
        self.load_certificate()

    def load_certificate(self) -> None:
        """Use the folder's key and certificate for new links, as after a renewal."""
        certificate, key = folders.load_certificate(self.folder), self.own_key().public_key()
        try:
            self.description.proved_role(certificate)
            if identity.certified_key(certificate) != key:
                raise FormatError("The certificate is for another key.")
            for context in (self._dialling, self._accepting, self._to_trackers):
                context.load_cert_chain(
                    self.folder / folders.CERTIFICATE, self.folder / folders.KEY
                )
        except (FormatError, ssl.SSLError) as error:
            raise FormatError(
                f"The key, certificate and description in {self.folder} do not belong together. "
                "Restore them from one backup, or repeat a `boxnet keys apply` that was cut short."
            ) from error
        self.trust.hold(certificate)

    async def listen(self, address: Address, accept: Callable[[], asyncio.Protocol]) -> Listener:
        async def handshake(connection: socket.socket) -> None:
            try:
                async with asyncio.timeout(CONNECT_SECONDS):
                    await self._secure(connection, self._accepting, None, accept)
            except OSError as error:
                log.debug("Refused a link: %s.", _explain(error))

        return sockets.Acceptor(sockets.bind(address), handshake)

    async def punch(
        self, address: Address, role: Role, protocol: asyncio.Protocol, options: DialOptions
    ) -> None:
        context = self._accepting if options.serves else self._dialling
        try:
            async with asyncio.timeout(CONNECT_SECONDS):
                connection = await sockets.punch(address, options)
                await self._secure(connection, context, role, lambda: protocol)
        except OSError as error:
            raise _unreachable(role, address, error) from None

    def _load_authorities(self) -> None:
        for context in (self._dialling, self._accepting):
            _load_authorities(context, self.description)


def _context(side: ssl._SSLMethod, trust: Trust | None) -> ssl.SSLContext:
    context = ssl.SSLContext(side)
    context.minimum_version = ssl.TLSVersion.TLSv1_3
    context.check_hostname = False  # identity is the key, never the address
    context.verify_mode = ssl.CERT_REQUIRED if trust else ssl.CERT_NONE
    context.verify_flags |= _NO_CHECK_TIME
    if side == ssl.PROTOCOL_TLS_CLIENT:
        # Some systems prefer P-384, which takes four times the CPU. Listeners accept any curve.
        with suppress(ValueError, ssl.SSLError):
            context.set_ecdh_curve("X25519")
    if trust:
        _load_authorities(context, trust.description)
    return context


def _load_authorities(context: ssl.SSLContext, description: Description) -> None:
    """Past ones too, so that a box which was off gets far enough to be told of the change."""
    for authority in (description.service_authority, *description.box_authorities):
        context.load_verify_locations(cadata=identity.encode_certificate(authority))


def _end(transport: asyncio.Transport, name: str) -> Address:
    host, port, *_ = transport.get_extra_info(name) or ("", 0)
    return Address(host.removeprefix("::ffff:"), port)


def _unreachable(role: Role, address: Address, error: OSError) -> UnavailableError:
    kind = ResetError if isinstance(error, ConnectionRefusedError) else UnavailableError
    return kind(f"Cannot reach the {role.name.lower()} at {address}: {_explain(error)}.")


def _explain(error: OSError) -> str:
    if isinstance(error, TimeoutError):
        return f"no answer within {CONNECT_SECONDS:g} s"
    if isinstance(error, ssl.SSLCertVerificationError):
        return "it belongs to another network"
    if isinstance(error, ssl.SSLError):
        return f"TLS failed ({error.reason}), so this may not be a boxnet port"
    return sockets.cause(error)
