"""The description of a network: whom its members trust, signed by the root key."""

from dataclasses import dataclass

import msgspec
from blake3 import blake3
from cryptography import x509
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

from boxnet.errors import FormatError
from boxnet.media.signing import sign, verify
from boxnet.wire.identity import claimed_role, decode_certificate, encode_certificate, is_issued_by
from boxnet.wire.network import Role

VERSION = 1
KEY_BYTES = 32
_KIND = "description"


class _Versioned(msgspec.Struct):
    version: int


class _Payload(_Versioned):
    created_at: int
    publisher: bytes
    service_authority: bytes
    box_authority: bytes


@dataclass(frozen=True)
class Description:
    signed: bytes
    created_at: int
    publisher: Ed25519PublicKey
    service_authority: x509.Certificate  # certifies trackers and servers
    box_authority: x509.Certificate

    @property
    def fingerprint(self) -> bytes:
        return blake3(self.signed[:KEY_BYTES]).digest()

    def authority_for(self, role: Role) -> x509.Certificate:
        return self.box_authority if role is Role.BOX else self.service_authority

    def proved_role(self, certificate: x509.Certificate) -> Role:
        role = claimed_role(certificate)
        if role is None or not is_issued_by(certificate, self.authority_for(role)):
            raise FormatError("The certificate gives no role in this network.")
        return role


def sign_description(
    root: Ed25519PrivateKey,
    created_at: int,
    publisher: Ed25519PublicKey,
    service_authority: x509.Certificate,
    box_authority: x509.Certificate,
) -> bytes:
    payload = _Payload(
        VERSION,
        created_at,
        publisher.public_bytes_raw(),
        encode_certificate(service_authority),
        encode_certificate(box_authority),
    )
    return root.public_key().public_bytes_raw() + sign(root, _KIND, msgspec.msgpack.encode(payload))


def open_description(signed: bytes) -> Description:
    """Check it against the root key that it carries. The caller checks the fingerprint."""
    try:
        root = Ed25519PublicKey.from_public_bytes(signed[:KEY_BYTES])
        data = verify(root, _KIND, signed[KEY_BYTES:])
        if msgspec.msgpack.decode(data, type=_Versioned).version > VERSION:
            raise FormatError("The network was made by a newer release. Upgrade boxnet.")
        payload = msgspec.msgpack.decode(data, type=_Payload)
        return Description(
            signed,
            payload.created_at,
            Ed25519PublicKey.from_public_bytes(payload.publisher),
            decode_certificate(payload.service_authority),
            decode_certificate(payload.box_authority),
        )
    except (ValueError, RecursionError, msgspec.DecodeError) as error:
        raise FormatError("The network's description is damaged.") from error
