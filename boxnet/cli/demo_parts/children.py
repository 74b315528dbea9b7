"""Child processes that cannot outlive the demo, however it ends.

They share a process group with a small keeper, which waits on a pipe from the demo. If the demo is
killed outright, the pipe closes and the keeper ends the group. The group also keeps the terminal's
Ctrl-C from them, so that only a real death is reported.
"""

import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from boxnet.errors import BoxnetError

STOP_SECONDS = 3
# -P keeps a folder named `server` or `tracker` in the working directory from being imported.
PYTHON_MODULE = (sys.executable, "-P", "-m")
_KEEPER = f"trap '' TERM; read line; kill -TERM 0; sleep {STOP_SECONDS}; kill -KILL 0"
_QUOTED_LINES = 10


@dataclass(frozen=True, eq=False)
class Child:
    name: str
    argv: list[str]
    process: subprocess.Popen[bytes]
    log: Path
    log_start: int  # earlier runs in the same folder wrote what comes before

    def ending(self) -> str | None:
        """How it ended, or None while it runs."""
        status = self.process.poll()
        if status is None:
            return None
        return f"was killed by signal {-status}" if status < 0 else f"ended with status {status}"

    def failure(self) -> BoxnetError:
        with self.log.open("rb") as log:
            log.seek(self.log_start)
            lines = log.read().decode(errors="replace").splitlines()[-_QUOTED_LINES:]
        own_words = "\n".join(line.removeprefix("boxnet: ") for line in lines)
        return BoxnetError(f"{self.name} {self.ending()}. {own_words}")

    def finish(self) -> bytes:
        """Wait for a command, and return its standard output."""
        output, _ = self.process.communicate()
        if self.process.returncode:
            raise self.failure()
        return output


class Children:
    def __init__(self, logs: Path) -> None:
        self._logs = logs
        self._all: list[Child] = []
        # Settings meant for the user's own box or network must not reach the demo's.
        self._environment = {
            name: value
            for name, value in os.environ.items()
            if not name.startswith("BOXNET_") or name == "BOXNET_LOG_LEVEL"
        }

    def __enter__(self) -> Self:
        self._logs.mkdir(exist_ok=True)
        self._keeper = subprocess.Popen(
            ["/bin/sh", "-c", _KEEPER],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            process_group=0,
        )
        return self

    def __exit__(self, *_: object) -> None:
        self._signal(signal.SIGTERM)
        deadline = time.monotonic() + STOP_SECONDS
        for child in self._all:
            with suppress(subprocess.TimeoutExpired):
                child.process.wait(max(0.0, deadline - time.monotonic()))
        self._signal(signal.SIGKILL)
        for child in self._all:
            child.process.wait()
        self._keeper.communicate()

    def start(self, name: str, *arguments: object, capture: bool = False) -> Child:
        """Run a Python module. With `capture`, its standard output is for `Child.finish`."""
        argv = [*PYTHON_MODULE, *map(str, arguments)]
        path = self._logs / f"{name}.log"
        with path.open("ab") as log:
            log_start = log.tell()
            process = subprocess.Popen(
                argv,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE if capture else log,
                stderr=log,
                env=self._environment,
                process_group=self._keeper.pid,
            )
        self._all.append(Child(name, argv, process, path, log_start))
        return self._all[-1]

    def _signal(self, number: int) -> None:
        with suppress(ProcessLookupError, PermissionError):  # macOS refuses a group of zombies
            os.killpg(self._keeper.pid, number)
