"""Giving a daemon a wrong clock, with libfaketime (Debian's package `faketime`)."""

import time
from pathlib import Path

from boxnet.files import write_atomically
from tests.support.needs import need


class FalseClock:
    """Make it before the daemon starts. With `timers`, the event loop's clock moves too."""

    def __init__(self, daemon, *, timers=False):
        found = sorted(Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1"))
        need(found, "libfaketime is not installed")
        self._path = daemon.log_path.with_suffix(".clock")
        self.move_by(0)
        daemon.argv[:0] = [
            "env",
            f"LD_PRELOAD={found[0]}",
            f"FAKETIME_TIMESTAMP_FILE={self._path}",
            "FAKETIME_NO_CACHE=1",
            f"FAKETIME_DONT_FAKE_MONOTONIC={int(not timers)}",
            "NO_FAKE_STAT=1",
        ]

    def move_by(self, seconds):
        """From the true time."""
        write_atomically(self._path, f"{seconds:+.0f}\n".encode())

    def move_to(self, unix_seconds):
        self.move_by(unix_seconds - time.time())
