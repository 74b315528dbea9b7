"""The one string that lets a box join: where the trackers are, whom to trust, and a secret."""

import base64
import re
import unicodedata
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import accumulate, islice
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
_START = re.compile(r"boxnet\s*([0-9]{1,4})\s*[-\u2010-\u2015]")
_MOST_STARTS = 16  # looked at in one text, where a folder's name may begin like an invite


class _Payload(msgspec.Struct, array_like=True):
    fingerprint: Annotated[bytes, msgspec.Meta(min_length=32, max_length=32)]
    secret: Annotated[bytes, msgspec.Meta(min_length=SECRET_BYTES, max_length=SECRET_BYTES)]
    trackers: Annotated[
        list[str], msgspec.Meta(min_length=1, max_length=limits.MAX_INVITE_ADDRESSES)
    ]
    edition: Annotated[int, msgspec.Meta(ge=0)] = 0


@dataclass(frozen=True)
class Invite:
    trackers: tuple[Address, ...]
    fingerprint: bytes
    secret: bytes = field(repr=False)
    edition: int = 0  # of the description, when the invite was made

    def to_text(self) -> str:
        trackers = [str(each) for each in self.trackers]
        payload = [self.fingerprint, self.secret, trackers, self.edition]
        data = msgspec.msgpack.encode(payload if self.edition else payload[:-1])
        letters = base64.b32encode(data + _check(data)).decode().rstrip("=").lower()
        text = f"boxnet{VERSION}-{letters}"
        if len(self.trackers) > limits.MAX_INVITE_ADDRESSES or len(text) > limits.MAX_INVITE_CHARS:
            raise BoxnetError(
                f"An invite holds at most {limits.MAX_INVITE_ADDRESSES} addresses in "
                f"{limits.MAX_INVITE_CHARS} characters. Give fewer or shorter --host names."
            )
        return text


def parse_invite(text: str) -> Invite:
    """Find the one invite in a text: by itself, wrapped in a mail, or in a command's output.

    Errors never quote the text, which holds a secret.
    """
    text = "".join(c for c in text if unicodedata.category(c) != "Cf").lower()
    starts = list(islice(_START.finditer(text), _MOST_STARTS))
    found = {_read(text[start.end() :]) for start in starts if int(start[1]) <= VERSION}
    if len(invites := [invite for invite in found if invite]) == 1:
        return invites[0]
    if invites:
        raise FormatError(f"That holds {len(invites)} different invites. Keep only one.")
    if any(int(start[1]) > VERSION for start in starts):
        raise FormatError("The invite was made by a newer release. Upgrade boxnet to use it.")
    if starts:
        raise FormatError("The invite is cut short or mistyped. Copy all of it again.")
    raise FormatError(
        f"That is not an invite. An invite starts with boxnet{VERSION}-, and the operator "
        "makes one with `boxnet invite`."
    )


def _read(text: str) -> Invite | None:
    """Lines may be broken anywhere and prose may follow, so the check bytes show where it ends."""
    for letters in accumulate(word[0] for word in re.finditer("[a-z0-9]+", text)):
        if len(letters) > limits.MAX_INVITE_CHARS:
            break
        with suppress(ValueError, RecursionError, msgspec.DecodeError, BoxnetError):
            raw = base64.b32decode(letters + "=" * (-len(letters) % 8), casefold=True)
            if raw[-CHECK_BYTES:] == _check(data := raw[:-CHECK_BYTES]):
                payload = msgspec.msgpack.decode(data, type=_Payload)
                trackers = tuple(parse_address(each, 0) for each in payload.trackers)
                return Invite(trackers, payload.fingerprint, payload.secret, payload.edition)
    return None


def _check(data: bytes) -> bytes:
    return blake3(data).digest(CHECK_BYTES)
