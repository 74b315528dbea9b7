"""Test hosts in network namespaces, with no route to anywhere else.

    with Lan() as lan, Swarm(tmp_path, lan.address) as swarm:
        box = swarm.add_box(on=lan.add_host())

This machine and the hosts share a bridge. Addresses come from 198.18.0.0/15, which RFC 2544 keeps
for tests, and each `Lan` has its own part of it, so that tests may run side by side.
"""

import os
import secrets
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from typing import NamedTuple

from tests.support.needs import need, need_program


class Host(NamedTuple):
    namespace: str
    address: str

    @property
    def prefix(self):
        """Put before a command, it runs that on this host, as the same process."""
        return (need_program("ip"), "netns", "exec", self.namespace)

    def run(self, *argv):
        return _run(*self.prefix, *argv)


class Lan:
    def __enter__(self):
        need(sys.platform == "linux" and os.geteuid() == 0, "namespaces need root on Linux")
        self._ip = need_program("ip")
        self._hosts = 0
        with ExitStack() as self._undo:
            self._make_bridge()
            self._undo = self._undo.pop_all()
        return self

    def __exit__(self, *_):
        self._undo.close()

    def add_host(self):
        """A host whose link to the bridge is its eth0."""
        self._hosts += 1
        name = f"{self.bridge}-{self._hosts}"
        host = Host(f"{name}-{os.getpid()}", f"{self._subnet}.{self._hosts + 1}")
        _run(self._ip, "netns", "add", host.namespace)
        self._undo.callback(_run, self._ip, "netns", "delete", host.namespace)
        peer = ("peer", "name", "eth0", "netns", host.namespace)
        _run(self._ip, "link", "add", name, "master", self.bridge, "up", "type", "veth", *peer)
        self._undo.callback(_run, self._ip, "link", "delete", name)
        self._bring_up(host)
        return host

    @contextmanager
    def without_power(self, host):
        """The host falls silent. Kill its processes meanwhile: it returns with no sockets."""
        shelf = f"{host.namespace}-off"
        _run(self._ip, "netns", "add", shelf)
        try:
            _run(self._ip, "-n", host.namespace, "link", "set", "eth0", "netns", shelf)
            yield
        finally:
            _run(self._ip, "netns", "delete", host.namespace)
            _run(self._ip, "netns", "add", host.namespace)
            _run(self._ip, "-n", shelf, "link", "set", "eth0", "netns", host.namespace)
            _run(self._ip, "netns", "delete", shelf)
            self._bring_up(host)

    def _bring_up(self, host):
        inside = (self._ip, "-n", host.namespace)
        _run(*inside, "address", "add", f"{host.address}/24", "dev", "eth0")
        for device in ("lo", "eth0"):
            _run(*inside, "link", "set", device, "up")

    def _make_bridge(self):
        """The bridge is named after its subnet, so making it also claims that."""
        taken = _run(self._ip, "-4", "route", "show", "table", "all")
        for _ in range(20):
            number = secrets.randbelow(512)
            self.bridge, self._subnet = (
                f"boxnet{number}",
                f"198.{18 + number // 256}.{number % 256}",
            )
            if f"{self._subnet}." in taken:
                continue
            argv = [self._ip, "link", "add", self.bridge, "up", "type", "bridge"]
            made = subprocess.run(argv, capture_output=True, text=True)
            if "exists" not in made.stderr:
                need(made.returncode == 0, f"a bridge cannot be made: {made.stderr}")
                self._undo.callback(_run, self._ip, "link", "delete", self.bridge)
                self.address = f"{self._subnet}.1"
                _run(self._ip, "address", "add", f"{self.address}/24", "dev", self.bridge)
                return
        raise AssertionError("No test subnet is free.")


def _run(*argv):
    done = subprocess.run(list(map(str, argv)), capture_output=True, text=True)
    assert done.returncode == 0, f"{argv}: {done.stderr}"
    return done.stdout
