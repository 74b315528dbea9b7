"""Debian 12 with no compiler, booted from a folder by systemd-nspawn on a host of the test bed."""

import fcntl
import hashlib
import os
import secrets
import subprocess
from contextlib import contextmanager
from pathlib import Path

from tests.support.needs import need, need_program
from tests.support.swarm import wait_until

BOOTABLE = ("--variant=apt", "--include=systemd-sysv,python3-venv")
# Only unpacked, which needs none of its programs to run.
ARM_PYTHON = ("--variant=extract", "--arch=arm64", "--include=python3,libgcc-s1")
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "boxnet" / "debian"
PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin"
PATIENCE_SECONDS = 300


def unpack_debian(root, options):
    need(os.geteuid() == 0, "making a system needs root")
    archive = CACHE / f"{hashlib.sha256(repr(options).encode()).hexdigest()[:12]}.tar"
    CACHE.mkdir(parents=True, exist_ok=True)
    with archive.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not archive.exists():
            draft = archive.with_suffix(".draft.tar")
            bootstrap = [need_program("mmdebstrap"), "--quiet", *options, "bookworm", draft]
            subprocess.run(bootstrap, check=True, stdin=subprocess.DEVNULL)
            draft.replace(archive)
    root.mkdir(exist_ok=True)
    subprocess.run(["tar", "--numeric-owner", "-xf", archive, "-C", root], check=True)
    return root


class Machine:
    """`shared` is a folder that it sees, read-only, as /shared."""

    def __init__(self, folder, host, shared):
        self.root, self.host = folder / "root", host
        self._shared, self._console = shared, folder / "console.log"
        self._name = f"boxnet-check-{secrets.token_hex(4)}"
        self._nspawn = self._init = None

    def boot(self):
        # Groups of its own, so that its systemd manages nothing of this machine's.
        for group in self._groups():
            group.mkdir()
        enter = "".join(f"echo $$ >{group}/cgroup.procs; " for group in self._groups())
        argv = ["sh", "-ec", enter + 'exec "$@"', "-", need_program("systemd-nspawn"), "--boot"]
        argv += ["--register=no", "--keep-unit", "--link-journal=no", "--resolv-conf=off"]
        argv += [f"--directory={self.root}", f"--machine={self._name}", "--console=read-only"]
        argv += [f"--network-namespace-path={self.host.path}", f"--bind-ro={self._shared}:/shared"]
        with self._console.open("wb") as log:
            self._nspawn = subprocess.Popen(argv, stdin=subprocess.DEVNULL, stdout=log, stderr=log)
        self._init = wait_until(self._find_init, "systemd to start")
        state = "systemctl is-system-running || true"
        wait_until(lambda: self.run(state).strip() in ("running", "degraded"), "the boot to end")

    def power_off(self):
        if self._nspawn:
            self._nspawn.terminate()  # which asks its systemd to shut down
            self._nspawn.wait(PATIENCE_SECONDS)
        self._nspawn = self._init = None
        for group in self._groups():
            for folder, _, _ in os.walk(group, topdown=False):
                Path(folder).rmdir()

    def reboot(self):
        self.power_off()
        self.boot()

    @contextmanager
    def running(self):
        self.root.mkdir()
        in_memory = ["mount", "-t", "tmpfs", "-o", "size=4G,mode=755", "tmpfs", self.root]
        subprocess.run(in_memory, check=True)  # a disk takes long over so many small files
        try:
            unpack_debian(self.root, BOOTABLE)
            self.boot()
            yield self
        finally:
            try:
                if self._init:
                    print(self.run("journalctl --no-pager --quiet --lines=100"))
            finally:
                self.power_off()
                subprocess.run(["umount", "--lazy", self.root], check=True)

    def run(self, script, status=0):
        """All that a root shell prints, which must end with that status."""
        argv = [need_program("nsenter"), "--all", f"--target={self._init}", "sh", "-ec", script]
        done = subprocess.run(
            argv,
            env={"PATH": PATH, "HOME": "/root", "LANG": "C.UTF-8"},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            timeout=PATIENCE_SECONDS,
        )
        assert done.returncode == status, f"{script}\n{done.stdout}"
        return done.stdout

    def unit(self, name, setting):
        return self.run(f"systemctl show --value --property={setting} {name}").strip()

    def _groups(self):
        top = Path("/sys/fs/cgroup")
        trees = [top] if (top / "cgroup.procs").exists() else [top / "systemd", top / "unified"]
        return [tree / self._name for tree in trees if tree.exists()]

    def _find_init(self):
        assert self._nspawn.poll() is None, self._console.read_text(errors="replace")
        search = ["pgrep", "--exact", "--parent", str(self._nspawn.pid), "systemd"]
        return subprocess.run(search, capture_output=True, text=True).stdout.strip()
