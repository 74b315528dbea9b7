"""A frame is a 4-byte big-endian length, then the msgpack array [kind, ticket, fields...].

The ticket is 0 for a notice, positive for a question, and negated in its answer.
"""

import struct
from collections.abc import Callable
from types import GenericAlias
from typing import Any

import msgpack
import msgspec
from msgspec.structs import astuple, fields

from boxnet import limits
from boxnet.errors import ViolationError
from boxnet.wire.messages import BY_KIND, Blocks, Message, Request

LENGTH = struct.Struct(">I")
MAX_TICKET = 2**63 - 1  # msgpack could not hold a larger one negated
_MAX_PIECES = 1024  # of one frame; each costs some 40 bytes, however short it is
_pack = msgspec.msgpack.Encoder().encode  # the same bytes as msgpack makes, in a third of the time


def _direct_reader(kind: type[Message]) -> Callable[[bytes | memoryview], tuple[Any, ...]]:
    items = (int, int, *(field.type for field in fields(kind)))
    return msgspec.msgpack.Decoder(GenericAlias(tuple, items)).decode


# Nearly all frames are these notices, which are read in one pass. Each list in them is bounded.
_HEAD_BYTES = 3  # the array's length, the kind and the ticket
_COMMON = {
    _pack([kind.kind, 0, *kind.__struct_fields__])[:_HEAD_BYTES]: (kind, _direct_reader(kind))
    for kind in (Blocks, Request)
}


def encode(message: Message, ticket: int = 0) -> bytes:
    body = _pack((message.kind, ticket, *astuple(message)))
    return LENGTH.pack(len(body)) + body


def decode(body: bytes | memoryview) -> tuple[Message | None, int]:
    """The message and its ticket. A kind from a later release reads as None."""
    if common := _COMMON.get(bytes(body[:_HEAD_BYTES])):
        usual, read = common
        try:
            return usual(*read(body)[2:]), 0
        except (msgspec.DecodeError, RecursionError):
            pass  # the general way says what is wrong
    try:
        items = msgpack.unpackb(
            body, max_array_len=limits.MAX_LIST_ITEMS, max_map_len=limits.MAX_LIST_ITEMS
        )
    except Exception as error:  # msgpack's errors share no base class
        raise ViolationError(f"a frame is not valid msgpack: {error!r:.200}") from None
    if type(items) is not list or len(items) < 2 or not type(items[0]) is type(items[1]) is int:
        raise ViolationError("a frame does not start with a kind and a ticket")
    if abs(items[1]) > MAX_TICKET:
        raise ViolationError("a frame's ticket is out of range")
    declared = BY_KIND.get(items[0])
    if declared is None:
        return None, items[1]
    try:
        return msgspec.convert(items[2:], declared, builtin_types=(bytes,)), items[1]
    except msgspec.ValidationError as error:
        raise ViolationError(f"a bad {declared.__name__}: {error!s:.200}") from None


class Splitter:
    """Cuts a byte stream into frame bodies, checking each length before it buffers the rest."""

    def __init__(self, max_frame_bytes: int) -> None:
        self._max_frame_bytes = max_frame_bytes
        self._pieces: list[bytes] = []
        self._lacking_bytes = 0

    def feed(self, data: bytes) -> list[memoryview]:
        if self._pieces:
            self._pieces.append(data)
            self._lacking_bytes -= len(data)
            if self._lacking_bytes > 0:
                if len(self._pieces) > _MAX_PIECES:
                    self._pieces = [b"".join(self._pieces)]
                return []
            data = b"".join(self._pieces)
            self._pieces.clear()
        view, at, end = memoryview(data), 0, len(data)
        bodies = []
        while at < end:
            stop = at + LENGTH.size
            if stop <= end:
                (length,) = LENGTH.unpack_from(data, at)
                if length > self._max_frame_bytes:
                    raise ViolationError(
                        f"a frame of {length} bytes is over the limit of {self._max_frame_bytes}"
                    )
                stop += length
            if stop > end:
                self._pieces.append(data[at:])
                self._lacking_bytes = stop - end
                break
            bodies.append(view[at + LENGTH.size : stop])
            at = stop
        return bodies
