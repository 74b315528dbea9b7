"""A host is a network namespace that only this process holds.

It has no name to clash or to be left behind, and what runs in it dies with this process.
"""

import ctypes
import fcntl
import os
import socket
import struct
import subprocess
from contextlib import contextmanager
from pathlib import Path

from tests.support.needs import need, need_program

ETHERNET_HEADER_BYTES = 14
_CLONE_NEWNET = 0x40000000
_TUNSETIFF, _IFF_TUN, _IFF_NO_PI = 0x400454CA, 0x1, 0x1000
_libc = ctypes.CDLL(None, use_errno=True)


class Host:
    def __init__(self, undo):
        """`undo` is the `ExitStack` that ends it."""
        self.address = self.address6 = None
        self._undo = undo
        with _returning():
            made = _libc.unshare(_CLONE_NEWNET) == 0
            need(made, f"a namespace cannot be made: {os.strerror(ctypes.get_errno())}")
            self._namespace = _open_namespace()
        undo.callback(os.close, self._namespace)
        self.path = f"/proc/{os.getpid()}/fd/{self._namespace}"
        self.sysctl("ipv6/conf/default/accept_dad", 0)  # or addresses take a second to work

    @property
    def prefix(self):
        """Put before a command, it runs that here, until the thread that started it ends."""
        orphans_die = (need_program("setpriv"), "--pdeathsig", "KILL")
        return (*orphans_die, need_program("nsenter"), f"--net={self.path}")

    @contextmanager
    def entered(self):
        """Sockets and threads that this thread makes meanwhile belong to the host."""
        with _returning():
            _enter(self._namespace)
            yield

    def socket(self, *arguments):
        with self.entered():
            return self._undo.enter_context(socket.socket(*arguments))

    def run(self, *argv, stdin=None):
        with self.entered():
            done = subprocess.run(list(map(str, argv)), input=stdin, capture_output=True, text=True)
        assert done.returncode == 0, f"{argv} {stdin or ''}: {done.stderr}"
        return done.stdout

    def spawn(self, *argv, **options):
        """A `Popen` that is killed when the bed closes."""
        process = subprocess.Popen([*self.prefix, *map(str, argv)], **options)
        self._undo.enter_context(process)
        self._undo.callback(process.kill)
        return process

    def ip(self, *commands):
        self.run(need_program("ip"), "-batch", "-", stdin="\n".join(commands) + "\n")

    def nft(self, script):
        return self.run(need_program("nft"), "-f", "-", stdin=script + "\n")

    def sysctl(self, name, value):
        with self.entered():
            Path("/proc/sys/net", name).write_text(str(value))

    def open_tunnel(self, device):
        """The far end of a new device, which gives and takes its IP packets."""
        need(os.access("/dev/net/tun", os.W_OK), "lines need /dev/net/tun")
        with self.entered():
            tunnel = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
            request = struct.pack("16sH22x", device.encode(), _IFF_TUN | _IFF_NO_PI)
            fcntl.ioctl(tunnel, _TUNSETIFF, request)
        return tunnel

    def sent_bytes(self):
        """What the kernel put on a server's or router's line, with all headers, as on Ethernet."""
        with self.entered():
            rows = map(str.split, Path("/proc/thread-self/net/dev").read_text().splitlines())
        size, packets = next(row[9:11] for row in rows if row[0] == "wan0:")
        return int(size) + ETHERNET_HEADER_BYTES * int(packets)

    def connected_to(self):
        """The addresses at the far ends of its established TCP connections."""
        rows = self.run(need_program("ss"), "-Htn", "state", "established").splitlines()
        ends = (row.split()[3].rpartition(":")[0].strip("[]") for row in rows)
        return {end.removeprefix("::ffff:") for end in ends} - {"127.0.0.1", "::1"}


def _open_namespace():
    return os.open("/proc/thread-self/ns/net", os.O_RDONLY)


def _enter(namespace):
    if _libc.setns(namespace, _CLONE_NEWNET):
        raise OSError(ctypes.get_errno(), "A network namespace cannot be entered")


@contextmanager
def _returning():
    origin = _open_namespace()
    try:
        yield
    finally:
        if not os.path.samestat(os.fstat(origin), Path("/proc/thread-self/ns/net").stat()):
            _enter(origin)
        os.close(origin)
