"""The one string that lets a box join: where the trackers are, whom to trust, and a secret."""

import base64
import re
import unicodedata
from dataclasses import dataclass, field
from typing import Annotated

import msgspec
from blake3 import blake3

from boxnet import limits
from boxnet.errors import BoxnetError, FormatError
from boxnet.units import parse_address
from boxnet.wire.network import Address

VERSION = 1
SECRET_BYTES = 16
CHECK_BYTES = 4  # tells a slip in copying from a wrong secret
_SHAPE = re.compile(r"boxnet([0-9]{1,4})-(.*)")
_WRAPPERS = "\"'`<>‘’“”."  # what mail and chat put around a pasted word


class _Payload(msgspec.Struct, array_like=True):
    fingerprint: Annotated[bytes, msgspec.Meta(min_length=32, max_length=32)]
    secret: Annotated[bytes, msgspec.Meta(min_length=SECRET_BYTES, max_length=SECRET_BYTES)]
    trackers: Annotated[
        list[str], msgspec.Meta(min_length=1, max_length=limits.MAX_INVITE_ADDRESSES)
    ]


@dataclass(frozen=True)
class Invite:
    trackers: tuple[Address, ...]
    fingerprint: bytes
    secret: bytes = field(repr=False)

    def to_text(self) -> str:
        payload = _Payload(self.fingerprint, self.secret, [str(each) for each in self.trackers])
        data = msgspec.msgpack.encode(payload)
        letters = base64.b32encode(data + _check(data)).decode().rstrip("=").lower()
        text = f"boxnet{VERSION}-{letters}"
        if len(self.trackers) > limits.MAX_INVITE_ADDRESSES or len(text) > limits.MAX_INVITE_CHARS:
            raise BoxnetError(
                f"An invite holds at most {limits.MAX_INVITE_ADDRESSES} addresses in "
                f"{limits.MAX_INVITE_CHARS} characters. Give fewer or shorter --host names."
            )
        return text


def parse_invite(text: str) -> Invite:
    """Errors never quote the text, which holds a secret."""
    visible = "".join(c for c in text if not c.isspace() and unicodedata.category(c) != "Cf")
    match = _SHAPE.fullmatch(visible.strip(_WRAPPERS).lower())
    if not match or len(match[0]) > limits.MAX_INVITE_CHARS:
        raise FormatError(
            f"That is not an invite. An invite starts with boxnet{VERSION}-, and the operator "
            "makes one with `boxnet invite`."
        )
    if int(match[1]) > VERSION:
        raise FormatError("The invite was made by a newer release. Upgrade boxnet to use it.")
    try:
        raw = base64.b32decode(match[2] + "=" * (-len(match[2]) % 8), casefold=True)
        data = raw[:-CHECK_BYTES]
        if raw[-CHECK_BYTES:] != _check(data):
            raise ValueError("the check bytes differ")
        payload = msgspec.msgpack.decode(data, type=_Payload)
        trackers = tuple(parse_address(each, 0) for each in payload.trackers)
    except (ValueError, RecursionError, msgspec.DecodeError, BoxnetError):
        raise FormatError("The invite is cut short or mistyped. Copy all of it again.") from None
    return Invite(trackers, payload.fingerprint, payload.secret)


def _check(data: bytes) -> bytes:
    return blake3(data).digest(CHECK_BYTES)
