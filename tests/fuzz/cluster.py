"""The target of a cluster: what trackers tell each other through Redis."""

from random import Random

from msgspec import Raw, msgpack

from boxnet.wire import messages as m
from tests.support.wire_samples import random_message
from tracker.cluster import batches
from tracker.links import changes as c


def seeds():
    def some(kind):
        return random_message(kind, Random(kind.kind))

    box = bytes(16)
    changes = (
        c.Present(box, some(m.Join), viewings=[(some(m.Viewing), 1.5)], help=some(m.Help)),
        c.Reported(box, some(m.Report)),
        c.OrderMeet(box, some(m.Meet)),
        c.Standing(box, 1, 2, viewing=True, volunteers=False),
    )
    packed = [Raw(msgpack.encode(each)) for each in changes]
    return [msgpack.encode(batches.Batch(1, box, 1, [each], box)) for each in packed]


def check(data):
    if batch := batches.read_batch(data):
        for news in batches.news_in(batch):
            packed = msgpack.encode(news)
            passed_on = batches.Batch(1, b"", 1, [Raw(packed)])
            assert [msgpack.encode(each) for each in batches.news_in(passed_on)] == [packed]
