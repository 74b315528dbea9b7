"""Skipping a test on a machine that lacks a part, which CI never may."""

import os
import shutil

import pytest


def need(condition, reason):
    if condition:
        return
    if os.environ.get("CI"):
        pytest.fail(f"CI must provide what this test needs: {reason}")
    pytest.skip(reason)


def need_program(name):
    path = shutil.which(name)
    need(path, f"{name} is not installed")
    return path
