"""The target of a cluster: what trackers tell each other through Redis."""

from random import Random
from typing import get_args

from msgspec import Raw, msgpack

from tests.support.wire_samples import random_message
from tracker.cluster import batches
from tracker.cluster.news import News


def seeds():
    random, box = Random(1), bytes(16)
    packed = [Raw(msgpack.encode(random_message(kind, random))) for kind in get_args(News)]
    return [msgpack.encode(batches.Batch(1, box, 1, [each], box)) for each in packed]


def check(data):
    if batch := batches.read_batch(data):
        for news in batches.news_in(batch):
            packed = msgpack.encode(news)
            passed_on = batches.Batch(1, b"", 1, [Raw(packed)])
            assert [msgpack.encode(each) for each in batches.news_in(passed_on)] == [packed]
