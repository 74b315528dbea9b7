"""Choosing a back end, with and without the compiled kernel."""

import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

from boxnet.coding import load_codec
from boxnet.errors import BoxnetError
from tests.support.needs import need

ROOT = Path(__file__).parents[2]


def python(*arguments, **options):
    result = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.fixture
def no_kernel(monkeypatch):
    monkeypatch.delitem(sys.modules, "boxnet.coding.native", raising=False)
    monkeypatch.setitem(sys.modules, "boxnet.coding._kernel", None)


def test_auto_falls_back_with_one_warning(no_kernel, caplog):
    assert load_codec("auto").name == "galois"
    [record] = caplog.records
    assert record.levelname == "WARNING"
    assert "galois" in record.message and "was not built" in record.message


def test_asking_for_galois_gives_no_warning(caplog):
    assert load_codec("galois").name == "galois"
    assert not caplog.records


def test_native_without_a_kernel_names_the_remedy(no_kernel):
    with pytest.raises(BoxnetError, match=r"C compiler.*--codec galois"):
        load_codec("native")


def test_an_unknown_codec_names_the_choices():
    with pytest.raises(BoxnetError, match="auto, native or galois"):
        load_codec("fast")


def test_the_native_codec_imports_nothing_heavy():
    need(find_spec("boxnet.coding._kernel"), "the kernel is not built")
    script = "import sys, boxnet.coding as c; c.load_codec('auto'); print(*sys.modules)"
    modules = set(python("-c", script, cwd=ROOT).split())
    assert "boxnet.coding._kernel" in modules
    assert not modules & {"numpy", "numba", "galois"}


def test_the_build_succeeds_without_a_compiler(tmp_path):
    need(find_spec("setuptools"), "setuptools is not installed")
    leftovers = shutil.ignore_patterns("*.so", "*.pyd", "__pycache__")
    shutil.copytree(ROOT / "boxnet", tmp_path / "boxnet", ignore=leftovers)
    for name in ("setup.py", "pyproject.toml", "MANIFEST.in", "README.md"):
        shutil.copy(ROOT / name, tmp_path)
    no_programs = {"PATH": str(tmp_path / "empty")}
    python("setup.py", "build", "--build-lib", "built", cwd=tmp_path, env=no_programs)

    script = """
from boxnet.coding import Decoder, field, matrices, stripe_row
decoder = Decoder(2)
print(matrices.row_reduce is field.row_reduce)
print(decoder.add_recoded(stripe_row(7, 2), b""), decoder.add_stripe(7, b""))
"""
    # -S hides the installed boxnet, which has a kernel.
    assert python("-S", "-c", script, cwd=tmp_path / "built").split() == ["True", "True", "False"]
