"""What the two load benchmarks share: many light boxes over real TLS."""

import asyncio
import io
import os
import resource
import tempfile
from contextlib import contextmanager, redirect_stdout

from boxnet.wire import framing
from boxnet.wire import messages as m

_CORES = sorted(os.sched_getaffinity(0))


class LightBox(asyncio.Protocol):
    """Decodes as little as it can, so that one process can load a daemon with thousands."""

    def __init__(self):
        self.sent_bytes = self.received_bytes = 0
        self._splitter = framing.Splitter(1 << 20)

    def connection_made(self, transport):
        self.transport = transport
        self.send(m.Hello(m.LOWEST_VERSION, m.HIGHEST_VERSION))

    def send(self, message, ticket=0):
        frame = framing.encode(message, ticket)
        self.sent_bytes += len(frame)
        self.transport.write(frame)

    def data_received(self, data):
        self.received_bytes += len(data)
        for body in self._splitter.feed(data):
            if body[1] == m.Ping.kind:
                self.send(m.Pong(framing.decode(body)[0].sent_ms, 0))
            else:
                self.receive(body[1], body)

    def receive(self, kind, body):
        raise NotImplementedError


@contextmanager
def core_of_its_own():
    """A process started within gets the last core, and this one keeps to the others.

    Linux likes to run two processes that wake each other on one core, which halves both.
    """
    os.sched_setaffinity(0, _CORES[-1:])
    try:
        yield
    finally:
        os.sched_setaffinity(0, _CORES[:-1] or _CORES)


def scratch_folder(*, memory=True):
    """Memory spares an fsync for each box's key."""
    return tempfile.TemporaryDirectory(dir="/dev/shm" if memory else None)


def close_quietly(swarm):
    """Stop its daemons, and fail on a traceback in their logs without printing them all."""
    with redirect_stdout(io.StringIO()):
        swarm.__exit__(None)


def raise_descriptor_limit():
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))
