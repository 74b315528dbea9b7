"""Keys and certificates. An identity is an Ed25519 key; a certificate gives it a role.

Every certificate is valid from 1970, so a slow clock never matters.
"""

from datetime import UTC, datetime
from functools import cache
from typing import NamedTuple

from blake3 import blake3
from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey
from cryptography.hazmat.primitives.serialization import Encoding
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from boxnet.errors import FormatError
from boxnet.wire.network import PEER_ID_BYTES, Role

BOX_CERTIFICATE_SECONDS = 90 * 86400  # shuts a revoked box out even where the news never arrives
CLOCK_SLACK_SECONDS = 86400  # by which two clocks that are both roughly right may differ
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_NO_EXPIRY = datetime(9999, 12, 31, 23, 59, 59, tzinfo=UTC)  # as RFC 5280 spells it


class Authority(NamedTuple):
    key: Ed25519PrivateKey
    certificate: x509.Certificate

    @classmethod
    def create(cls, name: str) -> "Authority":
        key = Ed25519PrivateKey.generate()
        subject = _name(f"{name} {peer_id(key.public_key()).hex()}")
        usage = x509.KeyUsage(
            digital_signature=False,
            content_commitment=False,
            key_encipherment=False,
            data_encipherment=False,
            key_agreement=False,
            key_cert_sign=True,
            crl_sign=False,
            encipher_only=False,
            decipher_only=False,
        )
        certificate = (
            _builder(subject, subject, key.public_key(), _NO_EXPIRY)
            .add_extension(x509.BasicConstraints(ca=True, path_length=0), critical=True)
            .add_extension(usage, critical=True)
            .sign(key, None)
        )
        return cls(key, certificate)

    def issue(
        self, key: Ed25519PublicKey, role: Role, expires_at: float | None = None
    ) -> x509.Certificate:
        expiry = _NO_EXPIRY if expires_at is None else datetime.fromtimestamp(expires_at, UTC)
        both_ends = [ExtendedKeyUsageOID.SERVER_AUTH, ExtendedKeyUsageOID.CLIENT_AUTH]
        return (
            _builder(_name(role.name.lower()), self.certificate.subject, key, expiry)
            .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
            .add_extension(x509.ExtendedKeyUsage(both_ends), critical=False)
            .sign(self.key, None)
        )


def peer_id(key: Ed25519PublicKey) -> bytes:
    return blake3(key.public_bytes_raw()).digest(PEER_ID_BYTES)


def short_id(id: bytes) -> str:
    return id[:6].hex()


def certified_key(certificate: x509.Certificate) -> Ed25519PublicKey:
    try:
        key = certificate.public_key()
    except (ValueError, UnsupportedAlgorithm):
        key = None
    if not isinstance(key, Ed25519PublicKey):
        raise FormatError("The certificate is not for an Ed25519 key.")
    return key


def claimed_role(certificate: x509.Certificate) -> Role | None:
    """What the certificate says. It counts only if the right authority issued it."""
    roles = (Role.BOX, Role.TRACKER, Role.SERVER)
    return next((role for role in roles if certificate.subject == _name(role.name.lower())), None)


def expiry_time(certificate: x509.Certificate) -> float:
    return certificate.not_valid_after_utc.timestamp()


def is_issued_by(certificate: x509.Certificate, authority: x509.Certificate) -> bool:
    try:
        certificate.verify_directly_issued_by(authority)
    except (ValueError, TypeError, InvalidSignature, UnsupportedAlgorithm):
        return False
    return True


def make_request(key: Ed25519PrivateKey) -> bytes:
    builder = x509.CertificateSigningRequestBuilder().subject_name(_name("box"))
    return builder.sign(key, None).public_bytes(Encoding.DER)


def requested_key(request: bytes) -> Ed25519PublicKey:
    """The key that signed the request. All else in it is ignored: the issuer sets the role."""
    try:
        parsed = x509.load_der_x509_csr(request)
        key = parsed.public_key()
        if isinstance(key, Ed25519PublicKey) and parsed.is_signature_valid:
            return key
    except (ValueError, x509.InvalidVersion, UnsupportedAlgorithm):
        pass
    raise FormatError("The certificate request is damaged, or not signed by its Ed25519 key.")


def encode_certificate(certificate: x509.Certificate) -> bytes:
    return certificate.public_bytes(Encoding.DER)


def decode_certificate(der: bytes) -> x509.Certificate:
    try:
        certificate = x509.load_der_x509_certificate(der)
        # The library parses these at their first use, and keeps them.
        _ = certificate.subject, certificate.issuer, certificate.not_valid_after_utc
    except (ValueError, TypeError, KeyError, x509.InvalidVersion) as error:
        raise FormatError("The certificate is damaged.") from error
    return certificate


@cache
def _name(common_name: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, common_name)])


def _builder(
    subject: x509.Name, issuer: x509.Name, key: Ed25519PublicKey, expiry: datetime
) -> x509.CertificateBuilder:
    serial = x509.random_serial_number() | 1 << 158  # of one length, so that simulations replay
    return x509.CertificateBuilder(issuer, subject, key, serial, _EPOCH, expiry)
