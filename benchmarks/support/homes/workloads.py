"""Who watches what, on which lines, behind which routers."""

import random
from dataclasses import dataclass, field, replace

from tests.support.testbed import MBIT, SERVER_LINE, Line, Router

PINGING_HOME, UPLOADING_HOME = 0, 1  # the first to arrive, of which most is asked


@dataclass(frozen=True)
class Workload:
    viewers: int = 16
    seconds: float = 60
    bitrate: float = 4 * MBIT
    gap_seconds: float = 1  # between arrivals
    line: Line = field(default_factory=Line)
    server_line: Line = SERVER_LINE
    routers: tuple[Router, ...] = (Router.OPEN,)  # in equal parts
    varied_lines: bool = False
    household: bool = False

    @property
    def arrivals_seconds(self):
        return [number * self.gap_seconds for number in range(self.viewers)]

    def homes(self, seed):
        """The line and router of each, in order of arrival. The seed only shuffles."""
        shuffled = random.Random(seed).sample
        count = self.viewers
        routers = shuffled([self.routers[n % len(self.routers)] for n in range(count)], count)
        lines = [self.line] * count
        if self.varied_lines:
            uplinks = shuffled(_in_equal_ratios(1 * MBIT, 20 * MBIT, count), count)
            round_trips = shuffled(_in_equal_ratios(0.015, 0.1, count), count)
            lines = [
                replace(self.line, up=up, delay_seconds=round_trip / 4)
                for up, round_trip in zip(uplinks, round_trips, strict=True)
            ]
        return list(zip(lines, routers, strict=True))


def _in_equal_ratios(least, most, count):
    return [least * (most / least) ** (step / max(1, count - 1)) for step in range(count)]


WORKLOADS = {
    "homes": Workload(routers=(Router.DROPS,)),
    "mixed": Workload(
        routers=(Router.OPEN, Router.DROPS, Router.RANDOM, Router.DROPS), varied_lines=True
    ),
    "lossy": Workload(line=Line(loss=0.005)),
    "thin-server": Workload(gap_seconds=0, server_line=replace(SERVER_LINE, up=30 * MBIT)),
    "household": Workload(
        viewers=8, bitrate=1.5 * MBIT, line=Line(up=1.5 * MBIT, queue_seconds=0.3), household=True
    ),
    "slow-line": Workload(
        viewers=3, seconds=30, gap_seconds=0, line=Line(up=1 * MBIT, down=3 * MBIT)
    ),
}
