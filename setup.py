"""Builds the C modules where a compiler exists. All else is in pyproject.toml."""

import os
import sys
from pathlib import Path

from setuptools import Extension, setup

SOURCES = Path("boxnet/coding/c")
FOR_BOX_WHEEL = "FOR_BOX_WHEEL" in os.environ  # deploy/box_wheel.py sets it

setup(
    ext_modules=[
        Extension(
            "boxnet.coding._kernel",
            sources=sorted(path.as_posix() for path in SOURCES.glob("*.c")),
            depends=sorted(path.as_posix() for path in SOURCES.glob("*.h")),
            # Some Pythons are built with -O2, which leaves the table loops unvectorised.
            extra_compile_args=[] if sys.platform == "win32" else ["-O3"],
            optional=not FOR_BOX_WHEEL,  # without it, boxnet runs on galois
            py_limited_api=FOR_BOX_WHEEL,
        ),
        Extension(
            "boxnet.store._files",
            sources=["boxnet/store/_files.c"],
            optional=not FOR_BOX_WHEEL,  # without it, the store is slower
            py_limited_api=True,
        ),
    ]
)
