"""What the rest of a household does on its line. Each runs for the length of a `with` block."""

import itertools
import select
import socket
import struct
import threading
import time
from contextlib import suppress

PAYLOAD_SHARE = 1448 / 1514  # of a full TCP packet on a line
_SO_TIMESTAMPNS = 35
_TIMESPEC = struct.Struct("ll")
_PROBE = struct.Struct("d")


class _Activity:
    def __init__(self, *jobs):
        self._over = threading.Event()
        self._threads = [threading.Thread(target=job, daemon=True) for job in jobs]

    def __enter__(self):
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_):
        self._over.set()
        self._interrupt()
        for thread in self._threads:
            thread.join()

    def _interrupt(self):
        pass


class Ping(_Activity):
    """Echoes off the target's kernel, timed by the host's, so a busy machine adds nothing."""

    def __init__(self, host, target, interval_seconds=0.05):
        super().__init__(self._run)
        self.sent = 0
        self.samples = []  # of (time.monotonic() when sent, seconds of the round trip)
        self._target, self._interval_seconds = target, interval_seconds
        host.sysctl("ipv4/ping_group_range", "0 0")
        self._socket = host.socket(socket.AF_INET, socket.SOCK_DGRAM, socket.IPPROTO_ICMP)
        self._socket.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)

    def round_trips(self, since=0.0, until=float("inf")):
        return [seconds for at, seconds in self.samples if since <= at < until]

    def _run(self):
        echo_request = b"\x08" + bytes(7)
        while not self._over.is_set():
            self._socket.sendto(echo_request + _PROBE.pack(time.time()), (self._target.address, 0))
            self.sent += 1
            self._over.wait(self._interval_seconds)
            while select.select([self._socket], [], [], 0)[0]:
                reply, [(_, _, stamp)], *_ = self._socket.recvmsg(64, 64)
                [sent_at] = _PROBE.unpack_from(reply, len(echo_request))
                seconds, nanoseconds = _TIMESPEC.unpack(stamp)
                began = sent_at - time.time() + time.monotonic()
                self.samples.append((began, seconds + nanoseconds / 1e9 - sent_at))


class Upload(_Activity):
    """One TCP connection that sends all it can to a public host, or with `down`, receives."""

    def __init__(self, host, target, *, down=False):
        super().__init__(self._send, self._receive)
        self.arrivals = []  # of (time.monotonic(), bytes)
        with target.socket() as listener:
            listener.bind((target.address, 0))
            listener.listen()
            near = host.socket()
            near.connect(listener.getsockname())
            far, _ = listener.accept()
        self._sender, self._receiver = (far, near) if down else (near, far)

    def line_rate(self, since, until):
        """The bits a second of the line that carried what arrived in that time."""
        size = sum(size for at, size in self.arrivals if since <= at < until)
        return 8 * size / PAYLOAD_SHARE / (until - since)

    def __exit__(self, *_):
        super().__exit__()
        self._sender.close()
        self._receiver.close()

    def _send(self):
        with suppress(OSError):
            for chunk in itertools.repeat(bytes(1 << 16)):
                self._sender.sendall(chunk)

    def _receive(self):
        with suppress(OSError):
            while not self._over.is_set() and (chunk := self._receiver.recv(1 << 18)):
                self.arrivals.append((time.monotonic(), len(chunk)))

    def _interrupt(self):
        for end in (self._sender, self._receiver):
            # Closing then discards what is queued, so the line is free at once.
            end.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            with suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)
