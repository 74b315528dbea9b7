"""Keeping the daemons' logs out of a benchmark's tables."""

import io
import sys
from contextlib import contextmanager, redirect_stdout


@contextmanager
def logs_only_on_failure():
    logs = io.StringIO()
    try:
        with redirect_stdout(logs):
            yield
    except Exception:
        print(logs.getvalue(), file=sys.stderr)
        raise
