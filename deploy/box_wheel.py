"""Builds the box's wheel: `make box-wheel [ARCH=arm64]`.

It is boxnet under its own name and with all its code, so pip puts either of the two in the other's
place, and no file has two owners. It differs in three ways: it asks only for a box's libraries,
the kernel is not optional, and its version says when it was built, so that a newer one upgrades.
"""

import argparse
import json
import os
import platform
import re
import shutil
import subprocess
import sys
import sysconfig
import tempfile
import time
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PINS = ROOT / "deploy/pins.txt"
OLDEST_PYTHON = "cp311"  # as Py_LIMITED_API in boxnet/coding/c/module.c
PROCESSORS = {"amd64": "x86_64", "arm64": "aarch64"}  # Debian's names, and Linux's


def box_project(text: str, built_at: float) -> str:
    """The text of pyproject.toml, as it is for a box."""
    config = tomllib.loads(text)
    project, kept = config["project"], config["tool"]["boxnet"]["box-dependencies"]
    needed = [each for each in project["dependencies"] if re.match(r"[\w.-]+", each)[0] in kept]
    others = [each for each in project["dependencies"] if each not in needed]
    version = project["version"] + time.strftime("+box.%Y%m%d%H%M%S", time.gmtime(built_at))
    for pattern, replacement in (
        (r"^version = .*?$", f'version = "{version}"'),
        (r"^dependencies = \[$.*?^\]$", f"dependencies = {json.dumps(needed)}"),
        (r"^\[project\.optional-dependencies\]$", rf"\g<0>\nfull = {json.dumps(others)}"),
    ):
        text, count = re.subn(pattern, replacement, text, flags=re.MULTILINE | re.DOTALL)
        if count != 1:
            sys.exit(f"pyproject.toml must have one match for {pattern}, and has {count}.")
    return text


def build_wheel(folder: Path, processor: str | None = None) -> Path:
    """For this machine, or for Linux on `processor`. It replaces earlier builds in `folder`."""
    with tempfile.TemporaryDirectory() as temporary:
        source = Path(temporary, "source")
        _copy_source(source)
        # Variables, unlike options, also reach the build's own environment.
        environment = {"PIP_CONSTRAINT": PINS.as_uri(), "PIP_BUILD_CONSTRAINT": PINS.as_uri()}
        environment |= {"FOR_BOX_WHEEL": "1"}
        compiler, tag = os.environ.get("CC", "cc"), sysconfig.get_platform()
        if processor and processor != platform.machine():
            compiler, tag = f"{processor}-linux-gnu-gcc", f"linux-{processor}"
            environment["CPPFLAGS"] = f"-I{_lend_headers(Path(temporary), processor)}"
        _check_tools(compiler)
        if sys.platform == "linux":  # leaves out the paths and tuning of the Python that builds
            environment |= {"CC": compiler, "CFLAGS": "-g0", "LDSHARED": f"{compiler} -shared -s"}
        options = f"[bdist_wheel]\npy_limited_api = {OLDEST_PYTHON}\nplat_name = {tag}\n"
        (source / "setup.cfg").write_text(options)
        pip = [sys.executable, "-m", "pip", "--disable-pip-version-check", "wheel", "--quiet"]
        pip += ["--no-deps", "--wheel-dir", temporary, str(source)]
        if subprocess.call(pip, env=os.environ | environment):
            sys.exit("pip could not build the wheel; its reason is above.")
        [wheel] = Path(temporary).glob("*.whl")
        return publish(wheel, folder, f"boxnet-*+box.*-{wheel.name.rpartition('-')[2]}")


def publish(built: Path, folder: Path, earlier: str) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    for each in folder.glob(earlier):
        each.unlink()
    return Path(shutil.copy(built, folder))


def _copy_source(source: Path) -> None:
    text = (ROOT / "pyproject.toml").read_text("utf-8")
    for pattern in tomllib.loads(text)["tool"]["setuptools"]["packages"]["find"]["include"]:
        package, leftovers = pattern.rstrip("*"), shutil.ignore_patterns("*.so", "__pycache__")
        shutil.copytree(ROOT / package, source / package, ignore=leftovers)
    for name in ("setup.py", "README.md"):
        shutil.copy(ROOT / name, source)
    built_at = float(os.environ.get("SOURCE_DATE_EPOCH") or time.time())
    (source / "pyproject.toml").write_text(box_project(text, built_at), "utf-8")


def _lend_headers(temporary: Path, processor: str) -> Path:
    """Python's stable interface depends only on the sizes of C's types, which both processors
    share, so this Python's headers serve. Debian's look for a folder named after the processor."""
    if sys.platform != "linux" or platform.machine() not in PROCESSORS.values():
        sys.exit("Building for another processor needs Linux on amd64 or arm64.")
    include, python = temporary / "include", f"python{sysconfig.get_python_version()}"
    link = include / f"{processor}-linux-gnu" / python
    link.parent.mkdir(parents=True)
    link.symlink_to(f"/usr/include/{platform.machine()}-linux-gnu/{python}")
    return include


def _check_tools(compiler: str) -> None:
    if not shutil.which(compiler.split()[0]):
        packages = {
            "aarch64-linux-gnu-gcc": "gcc-aarch64-linux-gnu libc6-dev-arm64-cross",
            "x86_64-linux-gnu-gcc": "gcc-x86-64-linux-gnu libc6-dev-amd64-cross",
        }.get(compiler, "gcc libc6-dev")
        sys.exit(f"There is no {compiler} to build the kernel. On Debian: apt install {packages}")
    if not Path(sysconfig.get_path("include"), "Python.h").exists():
        sys.exit("The kernel needs Python's headers. On Debian: apt install python3-dev")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--arch", choices=PROCESSORS, help="the default is this machine's")
    parser.add_argument("--output", type=Path, default=Path("dist"))
    arguments = parser.parse_args()
    print(build_wheel(arguments.output, PROCESSORS.get(arguments.arch)))
