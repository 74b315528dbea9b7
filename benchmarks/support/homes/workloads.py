"""Who watches what, on which lines, behind which routers."""

import random
from dataclasses import dataclass, field, replace

from tests.support.testbed import MBIT, SERVER_LINE, Line, Router

PINGING_HOME, UPLOADING_HOME = 0, 1  # the first to arrive, of which most is asked
DROPPING_HOME, DROP_SHARES = 2, (0.2, 0.4)  # between these shares of the video's length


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
    players: tuple[str, ...] = ()  # of HLS, one after another
    narrow: float = 0  # the downlink of every second home, and for a while of one more

    @property
    def arrivals_seconds(self):
        return [number * self.gap_seconds for number in range(self.viewers)]

    def homes(self, seed):
        """The line and router of each, in order of arrival. The seed only shuffles."""
        shuffled = random.Random(seed).sample
        count = self.viewers
        routers = shuffled([self.routers[n % len(self.routers)] for n in range(count)], count)
        lines = [self.line] * count
        if self.narrow:
            lines[1::2] = [replace(self.line, down=self.narrow)] * (count // 2)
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
    "hls": Workload(players=("whole", "ffmpeg", "mpv")),
    "hls-page": Workload(viewers=6, players=("whole", "page")),
    "narrow": Workload(
        viewers=6, seconds=100, bitrate=6 * MBIT, players=("page",), narrow=2.5 * MBIT
    ),
    "slow-line": Workload(
        viewers=3, seconds=30, gap_seconds=0, line=Line(up=1 * MBIT, down=3 * MBIT)
    ),
}
