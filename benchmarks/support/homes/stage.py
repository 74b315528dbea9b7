"""A workload's homes on a test bed, and what is measured there whichever system plays."""

import os
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path
from statistics import median

from benchmarks.support.homes.workloads import PINGING_HOME, UPLOADING_HOME
from benchmarks.support.processes import cpu_seconds
from swarmlab.metrics import percentile
from tests.support.testbed import Ping, Upload

_IDLE_PING_SECONDS = 1


class Stage:
    def __init__(self, bed, workload, seed):
        self.workload = workload
        self.plan = workload.homes(seed)
        self.server = bed.add_server(workload.server_line)
        self.homes = [bed.add_home(line, router) for line, router in self.plan]
        self.hosts = [home.add_host() for home in self.homes]
        self._bed = bed

    def arrivals(self):
        """Yields each viewer's number when it is due."""
        began = time.monotonic()
        for number, seconds in enumerate(self.workload.arrivals_seconds):
            time.sleep(max(0, began + seconds - time.monotonic()))
            yield number

    def reshape(self, number, line):
        self._bed.reshape(self.homes[number], line)

    def homes_connected_to(self, host):
        """By the kernel's account. Homes count from 1, as their boxes do."""
        addresses = host.connected_to()
        return [number for number, home in enumerate(self.homes, 1) if home.address in addresses]

    @contextmanager
    def measuring(self, pids=()):
        """Yields a dictionary that gets the figures at the end. `pids` are the system's."""
        figures = {}
        with ExitStack() as stack:
            if self.workload.household:
                stack.enter_context(self._household(figures))
            stack.enter_context(_processors(figures, [os.getpid(), *pids], self._bed))
            sent_before = self.server.sent_bytes()
            yield figures
            figures["server_bytes"] = self.server.sent_bytes() - sent_before

    @contextmanager
    def _household(self, figures):
        elsewhere = self._bed.add_server()
        caller, uploader = (self.homes[n].add_host() for n in (PINGING_HOME, UPLOADING_HOME))
        with Ping(caller, elsewhere) as ping:
            time.sleep(_IDLE_PING_SECONDS)
            with Upload(uploader, elsewhere) as upload:
                began = time.monotonic()
                yield
                ended = time.monotonic()
        idle, busy = median(ping.round_trips(until=began)), ping.round_trips(began, ended)
        line, _ = self.plan[UPLOADING_HOME]
        figures["ping_gain_median_ms"] = 1000 * (median(busy) - idle)
        figures["ping_gain_p95_ms"] = 1000 * (percentile(busy, 0.95) - idle)
        figures["upload_keeps_percent"] = 100 * upload.line_rate(began, ended) / line.up


@contextmanager
def _processors(figures, pids, bed):
    """Figures mean little where the machine, and not the lines, held the system back."""

    def read():
        idle_ticks = sum(map(int, Path("/proc/stat").read_text().split()[4:6]))
        used = sum(map(cpu_seconds, pids)), cpu_seconds(bed.lines.process.pid)
        waits = (int(Path(f"/proc/{pid}/schedstat").read_text().split()[1]) / 1e9 for pid in pids)
        return time.monotonic(), idle_ticks / os.sysconf("SC_CLK_TCK"), *used, *waits

    before = read()
    yield
    seconds, idle, system, lines, *waits = (b - a for a, b in zip(before, read(), strict=True))
    whole = seconds * os.cpu_count()
    figures["cpu"] = {
        "seconds": seconds,
        "idle_percent": 100 * idle / whole,
        "system_percent": 100 * system / whole,
        "lines_percent": 100 * lines / whole,
        "longest_wait_for_a_core_percent": 100 * max(waits) / seconds,
    }
