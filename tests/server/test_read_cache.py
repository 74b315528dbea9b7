import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from random import Random

import pytest

from server.read_cache import CHUNK_BYTES, ReadCache
from tests.support.swarm import wait_until

FILE, DATA = Path("file"), Random(0).randbytes(5 * CHUNK_BYTES + 17)


def test_any_range_reads_as_the_file_does_within_the_limit():
    random, limit = Random(1), 3 * CHUNK_BYTES
    cache = ReadCache(lambda _, start, length: DATA[start : start + length], limit)
    for _ in range(200):
        start = max(0, random.randrange(7) * CHUNK_BYTES + random.randint(-2, 20))
        length = random.choice([0, 1, 30, CHUNK_BYTES, 2 * CHUNK_BYTES + 1])
        assert cache.read(FILE, start, length) == DATA[start : start + length]
        assert cache.used_bytes <= limit
    cache.forget(FILE)
    assert cache.used_bytes == 0


def test_a_chunk_is_fetched_once_and_the_next_shortly_before_its_turn():
    fetched, arrived = [], threading.Barrier(4)

    def fetch(_, start, length):
        fetched.append(start)
        return DATA[start : start + length]

    def read(start):
        arrived.wait()
        return cache.read(FILE, start, 1, ahead=True)

    cache = ReadCache(fetch, 100 * CHUNK_BYTES)
    with ThreadPoolExecutor(4) as threads:
        assert b"".join(threads.map(read, range(CHUNK_BYTES)[-4:])) == DATA[:CHUNK_BYTES][-4:]
    wait_until(lambda: len(fetched) > 1)
    assert cache.read(FILE, CHUNK_BYTES, 9, ahead=True) == DATA[CHUNK_BYTES:][:9]
    cache._threads.shutdown()
    assert fetched == [0, CHUNK_BYTES]


def test_a_failure_is_not_remembered():
    answers = [DATA[:9]]

    def fetch(*_):
        if len(answers) == 1:
            answers.append(None)
            raise OSError
        return answers[0]

    cache = ReadCache(fetch, CHUNK_BYTES)
    with pytest.raises(OSError):
        cache.read(FILE, 0, 9)
    assert cache.read(FILE, 0, 9) == DATA[:9]
