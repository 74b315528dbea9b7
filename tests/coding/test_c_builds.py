"""The C code built in other ways than the installed one: for ARM, and with sanitizers."""

import os
import pickle
import struct
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

from tests.support.needs import need, need_program

HERE = Path(__file__).parent
SOURCES = HERE.parents[1] / "boxnet/coding/c"
STRICT = ["-Wall", "-Wextra", "-Werror"]


def run(*command, **options):
    result = subprocess.run(command, capture_output=True, **options)
    assert result.returncode == 0, result.stderr.decode(errors="replace")
    return result.stdout


@pytest.mark.long
def test_neon_matches_galois(tmp_path, products):
    compiler, qemu = need_program("aarch64-linux-gnu-gcc"), need_program("qemu-aarch64")
    sources = [path for path in SOURCES.glob("*.c") if path.name != "module.c"]
    program = tmp_path / "combine"
    flags = ["-O3", "-static", *STRICT, f"-I{SOURCES}"]
    run(compiler, *flags, HERE / "combine_stdin.c", *sources, "-o", program)

    cases = [case for case in products if case[0]]
    request = b"".join(
        struct.pack("<3I", len(rows), len(blocks), len(blocks[0])) + b"".join(rows + blocks)
        for rows, blocks, _ in cases
    )
    kernel, _, outputs = run(qemu, program, input=request).partition(b"\n")
    assert kernel == b"neon"
    assert outputs == b"".join(block for _, _, expected in cases for block in expected)


@pytest.mark.long
def test_no_sanitizer_objects_to_odd_lengths_and_alignments(tmp_path, products):
    compiler = need_program("gcc")
    runtime = Path(run(compiler, "-print-file-name=libasan.so").decode().strip())
    need(runtime.is_absolute(), "libasan is not installed")
    headers = Path(sysconfig.get_path("include"))
    need((headers / "Python.h").exists(), "Python's headers are not installed")
    flags = ["-O1", "-g1", "-fsanitize=address,undefined", "-fno-sanitize-recover=all", *STRICT]
    flags += ["-shared", "-fPIC", f"-I{headers}"]
    run(compiler, *flags, *SOURCES.glob("*.c"), "-o", tmp_path / "_kernel.so")

    environment = os.environ | {
        "LD_PRELOAD": str(runtime),
        "ASAN_OPTIONS": "detect_leaks=0",  # Python does not free everything at exit
        "PYTHONMALLOC": "malloc",  # its own allocator would hide the ends of buffers
        "PYTHONPATH": str(tmp_path),
    }
    script = HERE / "sanitized_run.py"
    checked = run(sys.executable, script, input=pickle.dumps(products), env=environment)
    assert b"portable" in checked.split()
