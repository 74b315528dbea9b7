"""Signed bytes: a version byte, a 64-byte Ed25519 signature, then the payload.

The signature also covers the payload's kind, so that one kind cannot be passed off as another.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple, Protocol

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

from boxnet.errors import FormatError
from boxnet.media.records import NewerFormatError

_VERSION = b"\1"
_PAYLOAD_START = 1 + 64


class Verifier(Protocol):
    """A public key, or what stands for one."""

    def verify(self, signature: bytes, data: bytes, /) -> None:
        """Raises InvalidSignature."""


class Publishers:
    """Stands for the publisher's key, whichever that is now."""

    def __init__(self, key: Ed25519PublicKey, past: Sequence[Ed25519PublicKey] = ()) -> None:
        self.key, self.past = key, past
        self.watchers: list[Callable[[], None]] = []  # told when the key is replaced

    @property
    def ever(self) -> Verifier:
        """Also takes the past keys, and so is only for what a daemon has stored itself."""
        return _Ever(self)

    def verify(self, signature: bytes, data: bytes, /) -> None:
        self.key.verify(signature, data)

    def change(self, key: Ed25519PublicKey, past: Sequence[Ed25519PublicKey]) -> None:
        if key != self.key:
            self.key, self.past = key, past
            for watcher in self.watchers:
                watcher()


class _Ever(NamedTuple):
    publishers: Publishers

    def verify(self, signature: bytes, data: bytes, /) -> None:
        for key in (self.publishers.key, *self.publishers.past):
            with suppress(InvalidSignature):
                return key.verify(signature, data)
        raise InvalidSignature


def sign(private_key: Ed25519PrivateKey, kind: str, payload: bytes) -> bytes:
    return _VERSION + private_key.sign(_message(kind, payload)) + payload


def verify(public_key: Verifier, kind: str, signed: bytes) -> bytes:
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
            f"The {kind} has a false signature: it is damaged, forged or from another network, "
            "or its key was replaced."
        ) from None
    return payload


def is_signed(public_key: Verifier, kind: str, signed: bytes) -> bool:
    try:
        verify(public_key, kind, signed)
    except FormatError:
        return False
    return True


def _message(kind: str, payload: bytes) -> bytes:
    return b"boxnet 1 " + kind.encode() + b"\0" + payload
