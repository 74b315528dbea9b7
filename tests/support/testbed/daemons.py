"""A `Swarm` whose daemons run on a bed's hosts, with their default options and ports."""

import json
import subprocess
from pathlib import Path

from boxnet.wire.network import Address
from tests.support.swarm import BOXNET, Box, Daemon, Swarm, _as_arguments, clean_environment

THIS_CHECKOUT = Path(__file__).parents[3]
_PORTS = {"tracker": (7400, 8000), "server": (7401, 8001), "box": (7402, 8080)}


class HostedDaemon(Daemon):
    """Its page is on its host's loopback: to use `url`, enter `host` first."""

    host = None

    def wait_until_serving(self):
        with self.host.entered():
            return super().wait_until_serving()

    def api(self, path):
        with self.host.entered():
            return super().api(path)


class HostedBox(HostedDaemon, Box):
    def play(self, *arguments, **options):
        with self.host.entered():
            return super().play(*arguments, **options)


class HomeSwarm(Swarm):
    def __init__(self, folder, machine, *, checkout=THIS_CHECKOUT, **options):
        """The tracker and the server share `machine`. `checkout` has the code that runs."""
        self.machine, self._checkout = machine, checkout
        super().__init__(folder, machine.address, **options)

    def run(self, *arguments):
        argv = [*self.machine.prefix, *BOXNET, *map(str, arguments), "--json"]
        done = subprocess.run(
            argv, capture_output=True, text=True, env=clean_environment(), cwd=self._checkout
        )
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    def add_box(self, *, on, checkout=None, **options):
        """A box that is not started, and has no option but the invite and `options`."""
        name = f"box-{len(self.boxes) + 1}"
        options = {"join": self.invite} | options
        box = self._add(Box, name, "box", self.folder / name, options, on, checkout)
        self.boxes.append(box)
        return box

    def _add(self, kind, name, command, data, options, on=None, checkout=None):
        host, (port, http_port) = on or self.machine, _PORTS[command]
        arguments = [command, *_as_arguments({"data": data} | options)]
        argv = [*host.prefix, "env", "-C", checkout or self._checkout, *BOXNET, *arguments]
        listen, http = Address(host.address, port), Address("127.0.0.1", http_port)
        kind = HostedBox if kind is Box else HostedDaemon
        daemon = kind(name, argv, data, listen, http, self.folder / "logs" / f"{name}.log")
        daemon.host = host
        self._daemons.append(daemon)
        return daemon
