"""The code that the daemons run."""

import compileall
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

from tests.support.testbed.daemons import THIS_CHECKOUT

_PACKAGES = ("boxnet", "tracker", "server")


@contextmanager
def checkout(folder_or_commit):
    """A folder as it is, or a commit of this repository, built in a scratch folder."""
    with tempfile.TemporaryDirectory(prefix="boxnet-checkout-") as scratch:
        folder = Path(folder_or_commit or THIS_CHECKOUT).resolve()
        if not (folder / "boxnet" / "__main__.py").exists():
            folder = Path(scratch)
            _build(folder_or_commit, folder)
        for package in _PACKAGES:
            compileall.compile_dir(folder / package, quiet=1)  # as installing it does
        yield folder


def _build(commit, folder):
    archive = subprocess.run(["git", "archive", commit], cwd=THIS_CHECKOUT, capture_output=True)
    if archive.returncode:
        sys.exit(f"{commit} is neither a checkout of boxnet nor a commit of this repository.")
    subprocess.run(["tar", "-x"], input=archive.stdout, cwd=folder, check=True)
    build = [sys.executable, "setup.py", "--quiet", "build_ext", "--inplace"]
    subprocess.run(build, cwd=folder, check=True, stdout=sys.stderr)
