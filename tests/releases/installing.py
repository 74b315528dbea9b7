"""Installing a release with the dependencies of its day, once, in the user's cache folder."""

import fcntl
import hashlib
import shutil
import subprocess
import sys
from pathlib import Path

import platformdirs

from tests.support.needs import need, need_program

CHECKOUT = Path(__file__).resolve().parents[2]
OLDEST_PYTHON = "python3.11"  # release 1 cannot publish on a later one


def install(commit):
    known = subprocess.run(["git", "-C", CHECKOUT, "cat-file", "-e", commit], capture_output=True)
    need(known.returncode == 0, f"this clone lacks {commit}; run `git fetch --unshallow`")
    pins = _pins(commit)
    name = f"{commit}-{hashlib.sha256(pins).hexdigest()[:8]}"
    folder = platformdirs.user_cache_path("boxnet") / "releases" / name
    folder.parent.mkdir(parents=True, exist_ok=True)
    with folder.with_suffix(".lock").open("ab") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (folder / "installed").exists():
            _install(commit, pins, folder)
    return (str(folder / "venv/bin/boxnet"),)


def source_folder(release):
    return Path(release[0]).parents[2] / "source"


def _pins(commit):
    """A release brings its own pins, except the first, which had none."""
    kept_here = Path(__file__).with_name(f"pins-{commit}.txt")
    return (
        kept_here.read_bytes() if kept_here.exists() else _git("show", f"{commit}:deploy/pins.txt")
    )


def _install(commit, pins, folder):
    shutil.rmtree(folder, ignore_errors=True)
    (folder / "source").mkdir(parents=True)
    (folder / "pins.txt").write_bytes(pins)
    subprocess.run(["tar", "-xC", folder / "source"], input=_git("archive", commit), check=True)
    for command in (
        ["venv", "--no-project", "--python", need_program(OLDEST_PYTHON), "venv"],
        ["pip", "install", "--python", "venv", "--constraint", "pins.txt", "./source[redis,s3]"],
    ):
        subprocess.run([sys.executable, "-m", "uv", "--quiet", *command], cwd=folder, check=True)
    (folder / "installed").touch()


def _git(*arguments):
    return subprocess.check_output(["git", "-C", CHECKOUT, *arguments])
