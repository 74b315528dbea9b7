"""What Linux knows of a running process."""

import ctypes
import os
import struct
import time
from contextlib import contextmanager
from pathlib import Path

_SCHEDULER_CLOCK = 2
_IN_ALL_EVENTS = 0xFFF
_EVENT = struct.Struct("iIII")  # of inotify; the last field is the length of the name that follows


def cpu_seconds(pid):
    """User and system time of all threads. /proc would round it to 10 ms."""
    return time.clock_gettime(~pid << 3 | _SCHEDULER_CLOCK)  # as clock_getcpuclockid(3) does


def stolen_seconds():
    """For which a virtual machine's host kept its cores waiting, as a mean over the cores."""
    ticks = int(Path("/proc/stat").read_text().split()[8])
    return ticks / os.sysconf("SC_CLK_TCK") / os.cpu_count()


def resident_mb(pid):
    pages = int(Path(f"/proc/{pid}/statm").read_text().split()[1])
    return pages * os.sysconf("SC_PAGESIZE") / 1e6


def peak_resident_bytes(pid):
    fields = dict(line.split(":") for line in Path(f"/proc/{pid}/status").read_text().splitlines())
    return 1024 * int(fields["VmHWM"].split()[0])


@contextmanager
def file_events(*roots):
    """Yields a list that gets, at the end, the name in each use of a file under these paths."""
    libc, names = ctypes.CDLL(None), []
    with os.fdopen(libc.inotify_init1(os.O_NONBLOCK), "rb", buffering=0) as events:
        folders = [Path(folder) for root in roots for folder, _, _ in os.walk(root)]
        for path in {*roots, *folders}:
            assert libc.inotify_add_watch(events.fileno(), bytes(path), _IN_ALL_EVENTS) >= 0
        yield names
        data = events.read(1 << 20) or b""
    while data:
        stop = _EVENT.size + _EVENT.unpack_from(data)[-1]
        names.append(os.fsdecode(data[_EVENT.size : stop].rstrip(b"\0")))
        data = data[stop:]
