"""The description of a network: whom its members trust, signed by the root key.

Each change of keys makes a new edition. An edition is complete, so the newest is all that a member
needs, however many it has missed.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, NamedTuple

import msgspec
from blake3 import blake3
from cryptography import x509
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

from boxnet.errors import FormatError
from boxnet.limits import MAX_DESCRIPTION_BYTES
from boxnet.media.records import Count, NewerFormatError, check_size
from boxnet.media.signing import sign, verify
from boxnet.wire import identity
from boxnet.wire.identity import decode_certificate, encode_certificate
from boxnet.wire.network import Role

VERSION = 1
KEY_BYTES = 32
_KIND = "description"


class _Versioned(msgspec.Struct):
    version: int


class _Payload(_Versioned):
    created_at: Annotated[int, msgspec.Meta(ge=0, le=2**37)]
    publisher: bytes
    service_authority: bytes
    box_authority: bytes
    edition: Count = 0
    services: list[bytes] = []
    revoked: list[bytes] = []
    past_publishers: list[bytes] = []
    past_box_authorities: list[bytes] = []


class Service(NamedTuple):
    """A tracker or a server."""

    id: bytes
    role: Role
    expires_at: float
    certificate: x509.Certificate

    @classmethod
    def of(cls, certificate: x509.Certificate) -> "Service":
        role = identity.claimed_role(certificate)
        if role is None or role is Role.BOX:
            raise FormatError("The certificate is neither a tracker's nor a server's.")
        id = identity.peer_id(identity.certified_key(certificate))
        return cls(id, role, identity.expiry_time(certificate), certificate)


@dataclass(frozen=True)
class Description:
    signed: bytes
    created_at: int  # of the network
    publisher: Ed25519PublicKey
    service_authority: x509.Certificate  # certifies trackers and servers
    box_authority: x509.Certificate
    edition: int  # 0 is release 1's, which lists no services and so admits all that are certified
    services: Mapping[bytes, Service]
    revoked: frozenset[bytes] = frozenset()  # the ids of all keys that were revoked or replaced
    past_publishers: tuple[Ed25519PublicKey, ...] = ()
    past_box_authorities: tuple[x509.Certificate, ...] = ()

    @property
    def fingerprint(self) -> bytes:
        return blake3(self.signed[:KEY_BYTES]).digest()

    @property
    def box_authorities(self) -> tuple[x509.Certificate, ...]:
        return (self.box_authority, *self.past_box_authorities)

    def proved_role(self, certificate: x509.Certificate) -> Role:
        """The role that it has or once had. `refusal` tells which."""
        role = identity.claimed_role(certificate)
        issuers = self.box_authorities if role is Role.BOX else (self.service_authority,)
        if role is None or not any(identity.is_issued_by(certificate, each) for each in issuers):
            raise FormatError("The certificate gives no role in this network.")
        return role

    def refusal(self, id: bytes, role: Role, certificate: x509.Certificate) -> str:
        """Why a certificate that proves a role no longer counts. Empty if it does."""
        if role is not Role.BOX:
            return self.service_refusal(id, role)
        if self.past_box_authorities and certificate.issuer != self.box_authority.subject:
            return "the box's certificate is from an authority that was replaced"
        return ""

    def service_refusal(self, id: bytes, role: Role) -> str:
        if not self.edition or (id in self.services and self.services[id].role is role):
            return ""
        fate = "was revoked" if id in self.revoked else "is not in the network's description"
        return f"{role.name.lower()} {identity.short_id(id)} {fate}"

    def is_followed_by(self, other: "Description") -> bool:
        """Whether `other` is later. Raises FormatError if it must never take this one's place."""
        if other.fingerprint != self.fingerprint:
            raise FormatError("The description is of another network.")
        if other.edition <= self.edition:
            return False
        if forgotten := self.revoked - other.revoked:
            raise FormatError(
                f"Edition {other.edition} of the description forgets that key "
                f"{identity.short_id(min(forgotten))} was revoked, so it comes from an old copy "
                "of the root's folder. Give the root the newest description with "
                "`boxnet keys apply`, and make the change again."
            )
        return True


def sign_description(root: Ed25519PrivateKey, draft: Description) -> Description:
    payload = _Payload(
        VERSION,
        draft.created_at,
        draft.publisher.public_bytes_raw(),
        encode_certificate(draft.service_authority),
        encode_certificate(draft.box_authority),
        draft.edition,
        [encode_certificate(each.certificate) for each in draft.services.values()],
        sorted(draft.revoked),
        [each.public_bytes_raw() for each in draft.past_publishers],
        [encode_certificate(each) for each in draft.past_box_authorities],
    )
    signed = sign(root, _KIND, msgspec.msgpack.encode(payload))
    return open_description(root.public_key().public_bytes_raw() + signed)


def open_description(signed: bytes) -> Description:
    """Check it against the root key that it carries. The caller checks the fingerprint."""
    check_size(signed, MAX_DESCRIPTION_BYTES, _KIND)
    try:
        root = Ed25519PublicKey.from_public_bytes(signed[:KEY_BYTES])
        data = verify(root, _KIND, signed[KEY_BYTES:])
        if msgspec.msgpack.decode(data, type=_Versioned).version > VERSION:
            raise NewerFormatError("The network was made by a newer release. Upgrade boxnet.")
        payload = msgspec.msgpack.decode(data, type=_Payload)
        services = [Service.of(decode_certificate(each)) for each in payload.services]
        return Description(
            signed,
            payload.created_at,
            Ed25519PublicKey.from_public_bytes(payload.publisher),
            decode_certificate(payload.service_authority),
            decode_certificate(payload.box_authority),
            payload.edition,
            {each.id: each for each in services},
            frozenset(payload.revoked),
            tuple(map(Ed25519PublicKey.from_public_bytes, payload.past_publishers)),
            tuple(map(decode_certificate, payload.past_box_authorities)),
        )
    except (ValueError, TypeError, RecursionError, msgspec.DecodeError) as error:
        raise FormatError("The network's description is damaged.") from error
