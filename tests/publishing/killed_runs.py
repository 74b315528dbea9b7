"""Publish VIDEO and OTHER as a group, then retitle and unpublish VIDEO, in libraries under FOLDER.

Run number N is a process that gets SIGKILL just before its Nth step on the disk.
"""

import os
import signal
import sys
from contextlib import ExitStack
from itertools import count
from pathlib import Path

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from boxnet.coding import load_codec
from server.publishing.describing.description import Description
from server.publishing.publish import Publisher
from server.publishing.writing import writer


def run(video, other, folder, fatal_step):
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
    writer.GROUP_SECONDS = 3600
    with ExitStack() as drafts:
        group = [
            publisher.prepare(path, title, lambda *_: None, [], Description(), drafts)
            for path, title in ((video, "First"), (other, "Other"))
        ]
        publisher.list_some(group)
    publisher.unpublish(publisher.publish(video, "Second").id)


if __name__ == "__main__":
    load_codec("auto")  # once, and not in every run
    for step in count():
        if os.fork() == 0:
            run(*map(Path, sys.argv[1:3]), Path(sys.argv[3], f"{step:03}"), step)
            os._exit(0)
        if (status := os.waitstatus_to_exitcode(os.wait()[1])) != -signal.SIGKILL:
            sys.exit(status)
