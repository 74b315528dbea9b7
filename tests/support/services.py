"""A real Redis, and a real S3-compatible server (rclone), each on a loopback port of its own."""

import os
import socket
import subprocess
import sys
from pathlib import Path

from tests.support.needs import need_program
from tests.support.swarm import wait_until


class _Service:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        folder.mkdir(exist_ok=True)
        self._reserved = socket.socket()  # keeps the port ours across restarts
        self._reserved.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        self._reserved.bind(("127.0.0.1", 0))
        self.port = self._reserved.getsockname()[1]
        if sys.platform != "linux":
            self._reserved.close()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()
        self._reserved.close()

    def start(self):
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        self.process = subprocess.Popen(list(map(str, self._argv())), **quiet)
        wait_until(self._is_serving, f"{type(self).__name__} to serve")

    def kill(self):
        self.process.kill()
        self.process.wait()

    def _is_serving(self):
        assert self.process.poll() is None, f"{self._argv()} ended"
        socket.create_connection(("127.0.0.1", self.port)).close()
        return True


class RedisServer(_Service):
    """It starts with what was last saved by `command("SAVE")`, or else empty."""

    @property
    def url(self):
        return f"redis://127.0.0.1:{self.port}"

    def command(self, *words):
        from redis import Redis

        with Redis.from_url(self.url) as client:
            return client.execute_command(*words)

    def _argv(self):
        options = ["--bind", "127.0.0.1", "--port", self.port, "--dir", self.folder, "--save", ""]
        return [need_program("redis-server"), *options]


class S3Server(_Service):
    KEY, SECRET = "dummy-key", "dummy-secret"

    def url(self, prefix="library", bucket="videos"):
        return f"s3://{bucket}/{prefix}?endpoint=http://127.0.0.1:{self.port}"

    def environment(self):
        """Dummy keys and no others: neither the user's files nor a metadata service is asked."""
        return {
            "AWS_ACCESS_KEY_ID": self.KEY,
            "AWS_SECRET_ACCESS_KEY": self.SECRET,
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_ENDPOINT_URL": f"http://127.0.0.1:{self.port}",
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
            "BOTO_CONFIG": os.devnull,
            "NO_PROXY": "*",
            "no_proxy": "*",
        }

    def configure(self, monkeypatch):
        """Make this the only storage that the test, and the processes that it starts, can use."""
        for name in [name for name in os.environ if name.startswith("AWS_")]:
            monkeypatch.delenv(name)
        for name, value in self.environment().items():
            monkeypatch.setenv(name, value)

    def _argv(self):
        (self.folder / "videos").mkdir(exist_ok=True)
        # Debian 12's is too old to serve S3, so prefer the one that pip puts beside Python.
        beside = Path(sys.executable).with_name("rclone")
        program = beside if beside.exists() else need_program("rclone")
        access = ["--addr", f"127.0.0.1:{self.port}", "--auth-key", f"{self.KEY},{self.SECRET}"]
        return [program, "serve", "s3", self.folder, *access, "--config", os.devnull]
