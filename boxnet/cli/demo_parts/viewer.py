"""A viewer that plays the catalog round and round at normal speed, and throws the bytes away.

`python -m boxnet.cli.demo_parts.viewer PORT` runs one against the box on that loopback port.
"""

import math
import random
import sys
import time
from contextlib import closing, suppress
from http.client import HTTPException
from typing import Any, NoReturn

from boxnet.cli.demo_parts.asking import ask, connect

BUFFER_SECONDS = 2.0
READ_SECONDS = 0.25  # of video at a time
RETRY_SECONDS = 1.0
# A box has a video's end a minute early, and from then on the swarm has nothing to do.
SKIPPED_END_SECONDS = 55.0
LEAST_WATCHED_SECONDS = 15.0


def watch_forever(port: int, turn: int, joined_share: float, skip_ends: bool = False) -> NoReturn:
    """Begins with title number `turn`, part of the way in, so that viewers are not in step."""
    while True:
        if videos := ask(port, "videos"):
            videos.sort(key=lambda video: video["id"])
            with suppress(OSError, HTTPException):  # people are invited to kill the box
                _watch(port, videos[turn % len(videos)], joined_share, skip_ends)
            turn, joined_share = turn + 1, 0.0
        time.sleep(RETRY_SECONDS)


def _watch(port: int, video: dict[str, Any], joined_share: float, skip_end: bool) -> None:
    seconds = video["duration"] * (1 - joined_share) - SKIPPED_END_SECONDS
    leave_at = time.monotonic() + max(seconds, LEAST_WATCHED_SECONDS) if skip_end else math.inf
    bytes_per_second = video["size"] / video["duration"]
    headers = {"Range": f"bytes={int(video['size'] * joined_share)}-"}
    with closing(connect(port)) as connection:
        connection.request("GET", f"/videos/{video['id']}", headers=headers)
        with connection.getresponse() as response:
            played_at = time.monotonic()  # when the playhead will have passed all that was read
            while chunk := response.read(int(bytes_per_second * READ_SECONDS) + 1):
                if (now := time.monotonic()) > leave_at:
                    return
                played_at = max(played_at, now) + len(chunk) / bytes_per_second
                time.sleep(max(0.0, played_at - now - BUFFER_SECONDS))


if __name__ == "__main__":
    watch_forever(int(sys.argv[1]), random.randrange(1000), random.random() / 2)
