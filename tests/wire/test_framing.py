"""Seeded properties of frames."""

from itertools import pairwise
from random import Random

import msgpack
import pytest
from msgspec.structs import astuple

from boxnet import limits
from boxnet.errors import ViolationError
from boxnet.wire import framing
from boxnet.wire import messages as m
from tests.support.wire_samples import random_message

VIDEO = bytes(32)


def test_every_message_survives_however_the_stream_is_cut():
    random = Random(1)
    for _ in range(20):
        tickets = [0, 1, -1, framing.MAX_TICKET, -framing.MAX_TICKET]
        sent = [
            (random_message(each, random), random.choice(tickets)) for each in m.BY_KIND.values()
        ]
        stream = b"".join(framing.encode(*each) for each in sent)
        cuts = random.sample(
            range(len(stream)), random.choice([0, 5, len(stream) // 3, len(stream)])
        )
        splitter, received = framing.Splitter(limits.MAX_FRAME_BYTES), []
        for start, stop in pairwise([0, *sorted(cuts), len(stream)]):
            received += map(framing.decode, splitter.feed(stream[start:stop]))
        assert received == sent


def test_a_long_frame_may_trickle_in():
    message = m.Document(Random(1).randbytes(10_000))
    frame, splitter = framing.encode(message), framing.Splitter(limits.MAX_FRAME_BYTES)
    bodies = [body for at in range(0, len(frame), 2) for body in splitter.feed(frame[at : at + 2])]
    assert list(map(framing.decode, bodies)) == [(message, 0)]


def test_a_frame_over_the_limit_is_refused_by_its_length_alone():
    assert framing.Splitter(100).feed(framing.LENGTH.pack(100) + bytes(100)) == [bytes(100)]
    splitter, length = framing.Splitter(100), framing.LENGTH.pack(101)
    assert splitter.feed(length[:3]) == []
    with pytest.raises(ViolationError, match="101 bytes is over the limit of 100"):
        splitter.feed(length[3:])


def test_later_fields_of_every_message_are_ignored():
    random = Random(2)
    for declared in m.BY_KIND.values():
        message = random_message(declared, random)
        items = msgpack.unpackb(framing.encode(message)[framing.LENGTH.size :])
        assert framing.decode(msgpack.packb([*items, "later", {"a": [1.5]}])) == (message, 0)


def test_later_fields_of_a_part_are_ignored_and_missing_ones_take_their_defaults():
    want = m.Want(1, 2, 3, 4, 5, 6)
    body = msgpack.packb([m.Request.kind, 0, 9, [[*astuple(want), "later"]]])
    assert framing.decode(body) == (m.Request(9, [want]), 0)
    assert framing.decode(msgpack.packb([m.Join.kind, 0, "", 80])) == (m.Join("", 80), 0)


def test_an_unknown_kind_keeps_its_ticket():
    assert framing.decode(msgpack.packb([9999, 5, "anything"])) == (None, 5)


REFUSED = {
    "nothing": b"",
    "a reserved byte": b"\xc1",
    "bytes after the array": msgpack.packb([5, 0]) + b"\0",
    "deep nesting": b"\x91" * 100_000,
    "a promise of a huge array": b"\xdd\xff\xff\xff\xff",
    "broken UTF-8": b"\x93\x01\x00\xa1\xff",
    "a map": {"kind": 5},
    "no ticket": [5],
    "a boolean kind": [True, 0, ""],
    "a ticket that cannot be negated": [5, 2**63 + 1],
    "a missing field": [m.Hello.kind, 0, 1],
    "text for bytes": [m.AskManifest.kind, 0, "a" * 32],
    "a short id": [m.AskManifest.kind, 0, VIDEO[1:]],
    "a negative number": [m.Unfollow.kind, 0, -1],
    "a stripe past the last": [m.Blocks.kind, 0, 1, 0, 0, [[limits.MAX_STRIPES, b""]]],
    "too large a block": [m.Blocks.kind, 0, 1, 0, 0, [[0, bytes(limits.MAX_BLOCK_BYTES + 1)]]],
    "a promise of a huge list of blocks": b"\x96\x38\0\1\0\0\xdd\xff\xff\xff\xff",
    "text for a block": [m.Blocks.kind, 0, 1, 0, 0, [[0, "text"]]],
    "bytes after a request": msgpack.packb([m.Request.kind, 0, 1, []]) + b"\0",
    "deep nesting in a want": b"\x94\x36\0\1\x91\x97" + bytes(6) + b"\x91" * 100_000,
    "no blocks": [m.Blocks.kind, 0, 1, 0, 0, []],
    "too many wants": [m.Request.kind, 0, 1, [[0] * 6] * (limits.MAX_REQUEST_ITEMS + 1)],
    "too long a list": [m.Revoked.kind, 0, [bytes(16)] * (limits.MAX_LIST_ITEMS + 1)],
}


@pytest.mark.parametrize("case", REFUSED)
def test_a_bad_frame_is_a_violation_with_a_short_reason(case):
    body = REFUSED[case]
    with pytest.raises(ViolationError) as refusal:
        framing.decode(body if isinstance(body, bytes) else msgpack.packb(body))
    assert len(str(refusal.value)) < 300
