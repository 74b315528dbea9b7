"""Builds the C modules where a compiler exists. All else is in pyproject.toml."""

import sys
from pathlib import Path

from setuptools import Extension, setup

SOURCES = Path("boxnet/coding/c")

setup(
    ext_modules=[
        Extension(
            "boxnet.coding._kernel",
            sources=sorted(path.as_posix() for path in SOURCES.glob("*.c")),
            depends=sorted(path.as_posix() for path in SOURCES.glob("*.h")),
            # Some Pythons are built with -O2, which leaves the table loops unvectorised.
            extra_compile_args=[] if sys.platform == "win32" else ["-O3"],
            optional=True,  # without it, boxnet runs on galois
        ),
        Extension(
            "boxnet.store._files",
            sources=["boxnet/store/_files.c"],
            optional=True,  # without it, the store is slower
            py_limited_api=True,
        ),
    ]
)
