"""Builds a box's Debian package: `make deb [ARCH=arm64] [FOR_PYTHON=3.13]`.

Debian lacks some of a box's libraries and has others too old, so the package carries the pinned
wheels of all in a folder of its own. Some are compiled for one Python, so it depends on that one.
"""

import argparse
import hashlib
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from string import Template

from deploy.box_wheel import PINS, PROCESSORS, ROOT, build_wheel, publish

HERE = Path(__file__).parent
NAME = "boxnet-box"
LIBRARIES = "usr/lib/boxnet"
GLIBC = "2.28"  # the newest that a wheel may need


def build_package(folder: Path, wheel: Path, arch: str, python: str) -> Path:
    version = wheel.name.split("-")[1]
    with tempfile.TemporaryDirectory() as temporary:
        tree = Path(temporary, "tree")
        _install_libraries(tree / LIBRARIES, wheel, arch, python)
        unit = (ROOT / f"deploy/systemd/{NAME}.service").read_text()
        _write(tree / f"usr/lib/systemd/system/{NAME}.service", unit.replace("/opt/boxnet", "/usr"))
        _write(tree / "usr/bin/boxnet", (HERE / "boxnet").read_text(), 0o755)
        _write(tree / "etc/boxnet/box.env", (HERE / "box.env").read_text(), 0o600)
        _describe(tree, version=version, arch=arch, python=python)
        package = Path(temporary, f"{NAME}_{version}_{arch}.deb")
        pack = ["dpkg-deb", "--root-owner-group", "-Zxz", "-z1", "--build", tree, package]
        subprocess.run(pack, check=True, stdout=subprocess.DEVNULL)
        return publish(package, folder, f"{NAME}_*_{arch}.deb")


def _install_libraries(target: Path, wheel: Path, arch: str, python: str) -> None:
    # Unlike pip, uv chooses dependencies for the Python that is named, and not for its own.
    uv = [sys.executable, "-m", "uv", "pip", "install", "--quiet", "--python", sys.executable]
    uv += ["--python-platform", f"{PROCESSORS[arch]}-manylinux_{GLIBC.replace('.', '_')}"]
    uv += ["--python-version", python, "--only-binary", ":all:", "--link-mode", "copy"]
    uv += ["--constraint", PINS.name, "--target", target, wheel.resolve()]
    if subprocess.call(uv, cwd=PINS.parent):
        sys.exit("uv could not fetch the box's libraries; its reason is above.")
    shutil.rmtree(target / "bin")
    for leftover in (*target.glob(".lock"), *target.glob("*.dist-info/direct_url.json")):
        leftover.unlink()
    for path in target.rglob("*"):
        path.chmod(0o755 if path.is_dir() else 0o644)


def _describe(tree: Path, **fields: str) -> None:
    files = sorted(path for path in tree.rglob("*") if path.is_file())
    major, minor = fields["python"].split(".")
    control = Template((HERE / "control").read_text()).substitute(
        fields,
        next_python=f"{major}.{int(minor) + 1}",
        glibc=GLIBC,
        kibibytes=sum(-(-path.stat().st_size // 1024) for path in files),
    )
    sums = [
        f"{hashlib.md5(path.read_bytes()).hexdigest()}  {path.relative_to(tree)}\n"
        for path in files
        if not path.is_relative_to(tree / "etc")
    ]
    _write(tree / "DEBIAN/control", control)
    _write(tree / "DEBIAN/md5sums", "".join(sums))
    _write(tree / "DEBIAN/conffiles", "/etc/boxnet/box.env\n")
    for script in ("postinst", "prerm", "postrm"):
        _write(tree / "DEBIAN" / script, (HERE / script).read_text(), 0o755)


def _write(path: Path, text: str, mode: int = 0o644) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    path.chmod(mode)


def _ask(*argv: str) -> str:
    return subprocess.check_output(argv, text=True).strip()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--arch", choices=PROCESSORS, help="the default is this machine's")
    parser.add_argument("--python", help="the box's, such as 3.13; the default is this Debian's")
    parser.add_argument("--output", type=Path, default=Path("dist"))
    arguments = parser.parse_args()
    if not shutil.which("dpkg-deb"):
        sys.exit("There is no dpkg-deb. Build the package on Debian, or a system based on it.")
    arch = arguments.arch or _ask("dpkg", "--print-architecture")
    if arch not in PROCESSORS:
        sys.exit(f"There is no package for {arch}. Choose with ARCH=: {', '.join(PROCESSORS)}.")
    python = arguments.python or Path("/usr/bin/python3").resolve().name.removeprefix("python")
    if not re.fullmatch(r"3\.(1[1-9]|[2-9]\d)", python):
        sys.exit(f"A box needs Python 3.11 or later, not {python}. Name its own: FOR_PYTHON=3.13")
    os.umask(0o022)
    with tempfile.TemporaryDirectory() as temporary:
        wheel = build_wheel(Path(temporary), PROCESSORS[arch])
        print(build_package(arguments.output, wheel, arch, python))


if __name__ == "__main__":
    main()
