"""Running the `boxnet` command inside the test's process, which is much quicker than a new one."""

import io
import logging
from contextlib import redirect_stderr, redirect_stdout
from typing import NamedTuple

from boxnet.cli import main


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


def run_boxnet(*arguments: object) -> Outcome:
    out, err, status = io.StringIO(), io.StringIO(), 0
    loggers = [logging.getLogger(name) for name in ("", "boxnet", "tracker", "server", "swarmlab")]
    levels, handlers = [logger.level for logger in loggers], logging.root.handlers
    logging.root.handlers = []
    try:
        with redirect_stdout(out), redirect_stderr(err):
            main([str(argument) for argument in arguments])
    except SystemExit as ending:
        status = int(ending.code or 0)
    finally:
        logging.root.handlers = handlers
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
    return Outcome(status, out.getvalue(), err.getvalue())
