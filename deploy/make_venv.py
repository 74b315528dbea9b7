"""Sets up .venv for the Makefile: `python3 deploy/make_venv.py [GROUP]...`.

It installs the checkout in editable form, with the named dependency groups of pyproject.toml,
at the versions in pins.txt. With `--only PACKAGE` it installs that and nothing else.
Any Python 3 can start it, so that an old one finds a newer one or gets a clear message.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path

OLDEST_MINOR = 11
VENV = Path(".venv")
PYTHON = str(VENV / "bin" / "python")
PINS = Path(__file__).resolve().with_name("pins.txt")
PIP = ["-m", "pip", "--disable-pip-version-check"]


def works(*command):
    try:
        return subprocess.run(command, capture_output=True).returncode == 0
    except OSError:
        return False


def newer_python():
    for minor in range(OLDEST_MINOR, OLDEST_MINOR + 10):
        if works(f"python3.{minor}", "-c", ""):
            return f"python3.{minor}"
    sys.exit(
        f"boxnet needs Python 3.{OLDEST_MINOR} or later, and this is {sys.version.split()[0]}. "
        "Install one, or name it: make demo PYTHON=/path/to/python3"
    )


def make_venv():
    if works(PYTHON, *PIP, "--version"):
        return
    print(f"Making {VENV} with Python {sys.version.split()[0]}.", flush=True)
    venv = (sys.executable, "-m", "venv", "--clear", str(VENV))
    if works(*venv):
        return
    # Debian and Ubuntu ship ensurepip separately, but a pip that is there can install another.
    with_own_pip = (sys.executable, *PIP, "--python", PYTHON, "install", "pip")
    if not (works(*venv, "--without-pip") and works(*with_own_pip)):
        shutil.rmtree(VENV, ignore_errors=True)
        sys.exit(
            f"`{' '.join(venv)}` failed; most likely this Python lacks ensurepip. On Debian or "
            f"Ubuntu: sudo apt install python3.{sys.version_info.minor}-venv"
        )


def pip_install(*wanted):
    # Variables, unlike options, also reach the build. A URL may hold spaces, and a path may not.
    pinned = dict(os.environ, PIP_CONSTRAINT=PINS.as_uri(), PIP_BUILD_CONSTRAINT=PINS.as_uri())
    if subprocess.call([PYTHON, *PIP, "install", "--quiet", *wanted], env=pinned):
        sys.exit(
            "pip could not install boxnet; its reason is above. Mend that, and run make again. "
            "After a change to pyproject.toml, or on a very new Python, run `make pins` first."
        )


def install(groups):
    import tomllib

    # Read here, because only pip 25.1 and later know about dependency groups.
    config = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))
    wanted = [each for group in groups for each in config["dependency-groups"][group]]
    extras = ",".join(config["project"].get("optional-dependencies", ()) if groups else ())
    project = f".[{extras}]" if extras else "."
    print(f"Installing boxnet in {VENV}. The first time takes a minute or two.", flush=True)
    pip_install("--editable", project, *wanted)
    if not works(PYTHON, "-c", "import boxnet.coding._kernel"):
        print(
            "The C kernel was not built, so boxnet runs on galois: slower, and with much more "
            "memory. For the kernel, install a C compiler and Python's headers (on Debian: gcc "
            "and python3-dev), then run `make clean`."
        )


if __name__ == "__main__":
    if sys.version_info[:2] < (3, OLDEST_MINOR):
        sys.exit(subprocess.call([newer_python(), *sys.argv]))
    make_venv()
    if sys.argv[1:2] == ["--only"]:
        pip_install(*sys.argv[2:])
    else:
        install(sys.argv[1:])
