"""Access lines. One process, built from lines.c, carries all those of a bed."""

import math
import os
import random
import socket
import struct
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

from tests.support.needs import need_program

MBIT = 1e6
_ORDER = struct.Struct("qq5d")


@dataclass(frozen=True)
class Line:
    """Rates are in bits a second, Ethernet headers included. The rest holds for each way."""

    up: float = 8 * MBIT
    down: float = 50 * MBIT
    queue_seconds: float = 0.2  # a packet that would wait longer is dropped
    delay_seconds: float = 0.01  # a round trip between two homes crosses a line four times
    loss: float = 0.0
    jitter_seconds: float = 0.0  # the mean of a further, exponential delay that keeps the order


SERVER_LINE = Line(up=math.inf, down=math.inf, delay_seconds=0.03)


class Lines:
    def __init__(self, undo, seed):
        self._random = random.Random(seed)
        self._numbers = {}
        self._orders, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        with theirs, tempfile.TemporaryDirectory() as folder:
            program, source = Path(folder, "lines"), Path(__file__).with_suffix(".c")
            subprocess.run([need_program("cc"), "-O2", "-o", program, source, "-lm"], check=True)
            self.process = subprocess.Popen([program], stdin=theirs, stdout=theirs)
        undo.callback(self.process.wait)
        undo.callback(self._orders.close)

    def connect(self, customer, provider, device, line):
        """The line is the customer's wan0, and the provider's `device`."""
        self._numbers[customer] = 2 * len(self._numbers)
        ends = [customer.open_tunnel("wan0"), provider.open_tunnel(device)]
        self.shape(customer, line, ends)
        for end in ends:
            os.close(end)

    def shape(self, customer, line, ends=()):
        rest = line.queue_seconds, line.delay_seconds, line.loss, line.jitter_seconds
        for way, (rate, descriptors) in enumerate([(line.up, ends), (line.down, ends[::-1])]):
            number, seed = self._numbers[customer] + way, self._random.getrandbits(48)
            order = _ORDER.pack(number, seed, rate, *rest)
            if descriptors:
                socket.send_fds(self._orders, [order], descriptors)
            else:
                self._orders.send(order)
            assert self._orders.recv(1), "The lines' process has ended."
