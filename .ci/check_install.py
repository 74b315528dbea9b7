"""The committed project, installed as users do, runs `boxnet demo` outside the checkout."""

import json
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from tests.support.swarm import clean_environment, fetch, fetch_json

pytestmark = pytest.mark.timeout(900)
CHECKOUT = Path(__file__).resolve().parent.parent
PACKAGES = ("boxnet", "tracker", "server", "swarmlab")


def run(*argv, cwd, **environment):
    environment = clean_environment() | {"PYTHONPATH": ""} | environment
    argv = list(map(str, argv))
    done = subprocess.run(argv, cwd=cwd, env=environment, stdout=subprocess.PIPE, text=True)
    assert done.returncode == 0, done.stdout
    return done.stdout


def install(folder, requirement, **environment):
    run(sys.executable, "-m", "venv", "venv", cwd=folder)
    run("venv/bin/pip", "install", "--quiet", requirement, cwd=folder, **environment)


def check_demo(folder, codec):
    argv = ["venv/bin/boxnet", "demo", "--json", "--port", "0", "--boxes", "2"]
    environment = clean_environment() | {"PYTHONPATH": ""}
    with subprocess.Popen(argv, cwd=folder, env=environment, stdout=subprocess.PIPE) as demo:
        try:
            report = json.loads(demo.stdout.readline())
            box, [video] = report["boxes"][0]["http"], report["videos"]
            status, body = fetch(f"{box}/videos/{video['id']}")
            assert (status, len(body)) == (200, video["size"])
            assert (fetch_json(f"{box}/api/stats")["codec"] == "galois") == (codec == "galois")
            for site in (box, report["tracker"]["http"]):
                assert [fetch(site + path)[0] for path in ("/", "/static/main.js")] == [200, 200]
        finally:
            demo.terminate()
    assert demo.returncode == 0


def test_a_wheel_built_from_the_source_archive(tmp_path):
    run("git", "clone", "--quiet", CHECKOUT, "source", cwd=tmp_path)
    source = tmp_path / "source"
    build = "from setuptools.build_meta import build_sdist; build_sdist('../dist')"
    run(sys.executable, "-c", build, cwd=source)
    [archive] = (tmp_path / "dist").glob("*.tar.gz")
    run(sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", archive, cwd=tmp_path)
    [wheel] = tmp_path.glob("*.whl")

    committed = run("git", "ls-files", *PACKAGES, cwd=source).splitlines()
    with zipfile.ZipFile(wheel) as packed:
        missing = set(committed) - set(packed.namelist())
    assert not {name for name in missing if not name.endswith((".c", ".h"))}
    install(tmp_path, wheel)
    check_demo(tmp_path, "native")


def test_an_install_from_git_without_a_compiler(tmp_path):
    install(tmp_path, f"git+{CHECKOUT.as_uri()}", CC="/no/compiler", PIP_NO_CACHE_DIR="1")
    check_demo(tmp_path, "galois")
