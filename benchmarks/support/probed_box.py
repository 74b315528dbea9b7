"""A box that logs the longest hold of its event loop, and may have a slow disk.

Run: python -m benchmarks.support.probed_box DISK_SECONDS box --data DIR ...
"""

import asyncio
import os
import re
import sys
import time

from boxnet.cli import main, running
from boxnet.store.folder_disk import FolderDisk

_TICK_SECONDS = 0.001
_DISK_EVENTS = {"open", "os.remove", "os.rename", "os.scandir"}


def probe(box, disk_seconds):
    """Make a box that is not running start under this module."""
    arguments = box.argv[box.argv.index("box") :]
    box.argv = [sys.executable, "-m", __name__, disk_seconds, *arguments]
    box.log_path.unlink(missing_ok=True)


def longest_hold_seconds(box):
    return max(map(float, re.findall(r"(?m)^held (\S+)$", box.log)))


def _slow_down(folder, seconds):
    """Whichever thread touches a file waits, so disk work on the event loop would show."""

    def audit(event, arguments):
        if event in _DISK_EVENTS and str(arguments[0]).startswith(folder):
            time.sleep(seconds)

    sys.addaudithook(audit)
    FolderDisk.read_at_once = lambda *_: None  # as if nothing were in the page cache


def _watch_loop():
    loop = asyncio.get_running_loop()
    schedule = os.open("/proc/thread-self/schedstat", os.O_RDONLY)

    def own_time():
        """Stands still while this thread is ready to run and other processes have the cores."""
        return time.monotonic() - int(os.pread(schedule, 64, 0).split()[1]) / 1e9

    def tick(before, longest):
        now = own_time()
        if now - before > longest:
            longest = now - before
            print(f"held {longest}", flush=True)
        loop.call_later(_TICK_SECONDS, tick, now, longest)

    loop.call_soon(lambda: tick(own_time(), 0.0))


if __name__ == "__main__":
    _, disk_seconds, *arguments = sys.argv
    announce = running.announce

    def announce_and_probe(*what):
        announce(*what)
        if float(disk_seconds):
            _slow_down(arguments[arguments.index("--data") + 1], float(disk_seconds))
        _watch_loop()

    running.announce = announce_and_probe
    main(arguments)
