"""Asking a real box for bytes as a player does, and looking at what it has stored."""

import http.client
from contextlib import closing, contextmanager, suppress

from boxnet.store import formats
from tests.support.swarm import PATIENCE_SECONDS


def connect(box):
    return http.client.HTTPConnection(box.url.removeprefix("http://"), timeout=PATIENCE_SECONDS)


@contextmanager
def reading(box, video, start=0, query=""):
    """An open response, which moves only as fast as the caller reads."""
    with closing(connect(box)) as connection:
        connection.request("GET", f"/videos/{video.id}{query}", None, {"Range": f"bytes={start}-"})
        with connection.getresponse() as response:
            assert response.status == 206, response.read()
            yield response


def read_from(box, video, start, length):
    with reading(box, video, start) as response:
        return response.read(length)


def cached_segments(box, video):
    names = (path.name for path in (box.data / "store" / video.id).glob("c*"))
    return {int(match[1]) for name in names if (match := formats.SEGMENT.fullmatch(name))}


def received_bytes(box):
    stats = box.stats()
    return stats["bytes_from_server"] + stats["bytes_from_peers"]


def stored_video_bytes(box):
    total = 0
    for path in (box.data / "store").glob("*/*"):
        with suppress(FileNotFoundError):  # evicted meanwhile
            total += path.stat().st_size
    return total
