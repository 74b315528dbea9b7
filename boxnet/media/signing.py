"""Signed bytes: a version byte, a 64-byte Ed25519 signature, then the payload.

The signature also covers the payload's kind, so that one kind cannot be passed off as another.
"""

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

from boxnet.errors import FormatError
from boxnet.media.records import NewerFormatError

_VERSION = b"\1"
_PAYLOAD_START = 1 + 64


def sign(private_key: Ed25519PrivateKey, kind: str, payload: bytes) -> bytes:
    return _VERSION + private_key.sign(_message(kind, payload)) + payload


def verify(public_key: Ed25519PublicKey, kind: str, signed: bytes) -> bytes:
    """Return the payload if that key signed it as this kind."""
    if signed[:1] > _VERSION:
        raise NewerFormatError(
            f"The {kind} is signed in a newer format, or is damaged. Upgrade boxnet to read it."
        )
    if signed[:1] != _VERSION or len(signed) < _PAYLOAD_START:
        raise FormatError(f"The {kind} is damaged: it has no signature.")
    payload = signed[_PAYLOAD_START:]
    try:
        public_key.verify(signed[1:_PAYLOAD_START], _message(kind, payload))
    except InvalidSignature:
        raise FormatError(
            f"The {kind} has a false signature: it is damaged, forged or from another network."
        ) from None
    return payload


def _message(kind: str, payload: bytes) -> bytes:
    return b"boxnet 1 " + kind.encode() + b"\0" + payload
