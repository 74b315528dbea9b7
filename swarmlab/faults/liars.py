"""Boxes that lie. Each runs the real daemon, and its frames are rewritten as they leave."""

from collections import Counter
from collections.abc import Callable
from random import Random

from boxnet import bits, limits
from boxnet.wire import framing
from boxnet.wire import messages as m

_Lie = Callable[[m.Message, Random], m.Message | None]  # None withholds the message
_OCCASIONALLY = 0.02
_UNKNOWN_FRAME = framing.LENGTH.pack(3) + b"\x92\x7f\x00"  # of a kind that everybody ignores


def _spoil(data: bytes) -> bytes:
    return bytes([data[0] ^ 1]) + data[1:]


def _false_blocks(message: m.Message, random: Random) -> m.Message:
    if isinstance(message, m.Blocks):
        message.blocks = [(stripe, _spoil(payload)) for stripe, payload in message.blocks]
    elif isinstance(message, m.Recoded):
        message.payload = _spoil(message.payload)
    return message


def _occasional(message: m.Message, random: Random) -> m.Message:
    return _false_blocks(message, random) if random.random() < _OCCASIONALLY else message


def _false_recoded(message: m.Message, random: Random) -> m.Message | None:
    """Boxes ask for recoded blocks only once a request has run out, and only of a source that has
    part of a segment and more stripes than they lack. So this liar makes itself look like one.
    """
    if isinstance(message, m.Have):
        message.runs = [(a, b, stripes or bits.span(0, 20)) for a, b, stripes in message.runs]
    elif isinstance(message, m.Decline):
        return None
    return _false_blocks(message, random) if isinstance(message, m.Recoded) else message


def _false_hashes(message: m.Message, random: Random) -> m.Message:
    if isinstance(message, m.Hashes):
        message.hashes = _spoil(message.hashes)
    return message


def _false_offers(message: m.Message, random: Random) -> m.Message:
    if isinstance(message, m.Have):
        first = message.runs[0][0] if message.runs else 0
        message.runs = [(first, limits.OFFER_SEGMENTS, 0)]
    return message


def _false_documents(message: m.Message, random: Random) -> m.Message:
    if isinstance(message, m.Document):
        message.data = _spoil(message.data[::-1])[::-1]
    return message


def _withheld(message: m.Message, random: Random) -> m.Message | None:
    return None if isinstance(message, m.Blocks | m.Recoded | m.Document) else message


LIES: dict[str, _Lie] = {
    "plain": _false_blocks,
    "occasional": _occasional,
    "recoded": _false_recoded,
    "hashes": _false_hashes,
    "offers": _false_offers,
    "documents": _false_documents,
    "withheld": _withheld,
}
PROVABLE = ("plain", "occasional", "recoded", "hashes")  # the others could be bad luck


class Liar:
    def __init__(self, lie: str, random: Random) -> None:
        self.forged: Counter[int] = Counter()  # blocks and hash pages, by kind of message
        self._lie = LIES[lie]
        self._random = random

    def rewrite(self, frame: bytes) -> bytes:
        """For `Host.rewrite`."""
        message, ticket = framing.decode(frame[framing.LENGTH.size :])
        told = message and self._lie(message, self._random)
        rewritten = framing.encode(told, ticket) if told else _UNKNOWN_FRAME
        if isinstance(told, m.Blocks | m.Recoded | m.Hashes) and rewritten != frame:
            self.forged[told.kind] += 1
        return rewritten
