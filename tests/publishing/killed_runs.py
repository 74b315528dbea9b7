"""Publish, retitle and unpublish VIDEO again and again, each time in a new library under FOLDER.

Run number N is a process that gets SIGKILL just before its Nth step on the disk.
"""

import os
import signal
import sys
from itertools import count
from pathlib import Path

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from boxnet.coding import load_codec
from server.publishing.publish import Publisher


def run(video, folder, fatal_step):
    steps = count()

    def before(event, arguments):
        if (
            event in ("os.rename", "os.remove", "os.mkdir", "os.rmdir")
            and next(steps) == fatal_step
        ):
            os.kill(os.getpid(), signal.SIGKILL)

    os.fsync = lambda descriptor: None  # It is slow, and only matters when the power fails.
    sys.addaudithook(before)
    publisher = Publisher(folder, Ed25519PrivateKey.from_private_bytes(bytes(32)))
    publisher.publish(video, "First")
    publisher.unpublish(publisher.publish(video, "Second").id)


if __name__ == "__main__":
    load_codec("auto")  # once, and not in every run
    for step in count():
        if os.fork() == 0:
            run(Path(sys.argv[1]), Path(sys.argv[2], f"{step:03}"), step)
            os._exit(0)
        if (status := os.waitstatus_to_exitcode(os.wait()[1])) != -signal.SIGKILL:
            sys.exit(status)
